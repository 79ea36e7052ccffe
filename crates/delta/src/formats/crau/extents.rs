//! Lists of blocks.

use std::ops::Range;

use super::format::{BLOCK_LEN, Extent, Identity, SPARSE_HOLE};
use crate::Result;
use crate::error::ensure;

/// Blocks in a given order, as runs of neighbours.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Extents {
    runs: Vec<Range<u64>>,
    count: u64,
}

impl Extents {
    /// The extents of a manifest, which must lie within an image of `image_blocks`.
    pub fn read(wire: &[Extent], image_blocks: u64) -> Result<Self> {
        Self::collect(wire.iter().map(|extent| within(extent, image_blocks)), image_blocks)
    }

    /// The same, where an extent may also be a hole. A hole is put beyond the end of every image,
    /// where reading gives zeros and what is written is dropped.
    pub fn read_sparse(wire: &[Extent], image_blocks: u64) -> Result<Self> {
        const NOWHERE: u64 = Identity::MAX_LEN / BLOCK_LEN;
        let runs = wire.iter().map(|extent| match extent.start_block() {
            SPARSE_HOLE => Ok(NOWHERE..NOWHERE.saturating_add(extent.num_blocks())),
            _ => within(extent, image_blocks),
        });
        Self::collect(runs, image_blocks)
    }

    fn collect(runs: impl Iterator<Item = Result<Range<u64>>>, image_blocks: u64) -> Result<Self> {
        let mut extents = Self::default();
        for run in runs {
            let (run, room) = (run?, image_blocks.max(1 << 40) - extents.count);
            ensure!(run.end - run.start <= room, "an operation is endless");
            extents.push(run);
        }
        Ok(extents)
    }

    pub fn push(&mut self, run: Range<u64>) {
        self.count += run.end - run.start;
        match self.runs.last_mut() {
            _ if run.is_empty() => {}
            Some(last) if last.end == run.start => last.end = run.end,
            _ => self.runs.push(run),
        }
    }

    pub fn runs(&self) -> &[Range<u64>] {
        &self.runs
    }

    /// The number of blocks.
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn byte_len(&self) -> u64 {
        self.count * BLOCK_LEN
    }

    pub fn byte_ranges(&self) -> impl Iterator<Item = Range<u64>> + '_ {
        self.runs.iter().map(|run| run.start * BLOCK_LEN..run.end * BLOCK_LEN)
    }
}

fn within(extent: &Extent, image_blocks: u64) -> Result<Range<u64>> {
    let (start, count) = (extent.start_block(), extent.num_blocks());
    ensure!(
        start <= image_blocks && count <= image_blocks - start,
        "{count} blocks from block {start} lie outside an image of {image_blocks} blocks"
    );
    Ok(start..start + count)
}

#[cfg(feature = "generate")]
impl Extents {
    pub fn blocks(&self) -> impl Iterator<Item = u64> + '_ {
        self.runs.iter().cloned().flatten()
    }

    pub fn to_wire(&self) -> Vec<Extent> {
        let extent = |run: &Range<u64>| Extent {
            start_block: Some(run.start),
            num_blocks: Some(run.end - run.start),
        };
        self.runs.iter().map(extent).collect()
    }

    /// These blocks of `image`. Zeros fill a block that the image ends in.
    pub fn gather<'a>(&self, image: &'a [u8]) -> std::borrow::Cow<'a, [u8]> {
        let mut ranges = self.byte_ranges().map(|it| it.start as usize..it.end as usize);
        if self.runs.len() == 1
            && let Some(bytes) = ranges.next().and_then(|only| image.get(only))
        {
            return bytes.into();
        }
        let mut bytes = Vec::with_capacity(self.byte_len() as usize);
        for range in self.byte_ranges() {
            let end = bytes.len() + (range.end - range.start) as usize;
            let [from, to] = [range.start, range.end].map(|at| image.len().min(at as usize));
            bytes.extend_from_slice(&image[from..to]);
            bytes.resize(end, 0);
        }
        bytes.into()
    }
}

impl Extend<u64> for Extents {
    fn extend<I: IntoIterator<Item = u64>>(&mut self, blocks: I) {
        blocks.into_iter().for_each(|block| self.push(block..block + 1));
    }
}

impl FromIterator<u64> for Extents {
    fn from_iter<I: IntoIterator<Item = u64>>(blocks: I) -> Self {
        let mut extents = Self::default();
        extents.extend(blocks);
        extents
    }
}
