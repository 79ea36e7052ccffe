//! An image's files, in whole blocks.
//!
//! A file system's own blocks may be smaller than a payload's. Then a file starts, breaks off and
//! ends within blocks, which it shares with its neighbours.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use crate::Content;
use crate::codec::png;
use crate::container;
use crate::formats::crau::extents::Extents;
use crate::formats::crau::format::BLOCK_LEN;
use crate::ranges::complement;
use crate::revision::Revision;

/// The smallest block of a file system. Bytes that start elsewhere lie inside an inode.
const MIN_ALIGNMENT: u64 = 1024;

pub struct File {
    path: Vec<u8>,
    /// Where its content lies, in the file's order.
    bytes: Vec<Range<u64>>,
    /// All that hold any of that, in the same order, and never none.
    pub blocks: Vec<u64>,
    pub kind: FileKind,
}

pub struct Files {
    /// In the order of their first bytes.
    pub list: Vec<File>,
    /// For each block, its file. Of several that share it, the first has it.
    owners: Vec<Option<u32>>,
    /// Each block that a file shares and does not own, with that file.
    sharers: BTreeSet<(u64, usize)>,
    /// Whether any file starts or goes on in the middle of a block.
    pub has_small_blocks: bool,
}

impl Files {
    pub fn of(image: &[u8]) -> Self {
        let found = container::files(image, Revision::One).into_iter();
        let mut list: Vec<_> = found.filter_map(|file| File::new(image, file)).collect();
        list.sort_by_key(|file| file.bytes[0].start);
        let mut owners = vec![None; image.len().div_ceil(BLOCK_LEN as usize)];
        let mut sharers = BTreeSet::new();
        for (index, file) in list.iter().enumerate() {
            for &block in &file.blocks {
                if *owners[block as usize].get_or_insert(index as u32) != index as u32 {
                    sharers.insert((block, index));
                }
            }
        }
        let has_small_blocks =
            list.iter().flat_map(|file| &file.bytes).any(|range| range.start % BLOCK_LEN != 0);
        Self { list, owners, sharers, has_small_blocks }
    }

    /// All the bytes of the gathered `extents`, as ranges in which no file is interrupted by
    /// another's bytes. Files far longer than `extents` are left as they lie.
    pub fn reading_order(&self, extents: &Extents) -> Vec<Range<usize>> {
        let mut order = Vec::new();
        if self.has_small_blocks {
            let offsets: HashMap<_, _> =
                extents.blocks().zip((0..).step_by(BLOCK_LEN as usize)).collect();
            let fits = |file: &&File| file.blocks.len() as u64 <= 2 * extents.count();
            let mut files: Vec<_> = self.files_in(extents).filter(fits).collect();
            // A stream that is cut short seems to run on into what follows, and hides that.
            files.sort_by_cached_key(|file| !file.blocks.iter().all(|it| offsets.contains_key(it)));
            order.extend(files.iter().flat_map(|file| file.pieces_among(&offsets)));
        }
        order.extend(complement(order.iter().cloned(), extents.byte_len() as usize));
        order
    }

    fn files_in(&self, extents: &Extents) -> impl Iterator<Item = &File> {
        let sharers = |block| self.sharers.range((block, 0)..(block + 1, 0)).map(|it| it.1);
        let files = extents.blocks().flat_map(|it| self.owner(it).into_iter().chain(sharers(it)));
        BTreeSet::from_iter(files).into_iter().map(|index| &self.list[index])
    }

    pub fn owner(&self, block: u64) -> Option<usize> {
        self.owners.get(block as usize)?.map(|file| file as usize)
    }

    /// The blocks of no file.
    pub fn loose_blocks(&self) -> Vec<u64> {
        (0..self.owners.len() as u64).filter(|&block| self.owner(block).is_none()).collect()
    }

    /// For each file, the old one with its path, or else with its path but for the numbers in it.
    pub fn same_named_in(&self, old: &Self) -> Vec<Option<usize>> {
        let unnumbered = |file: &File| -> Vec<u8> {
            file.path.iter().copied().filter(|byte| !byte.is_ascii_digit()).collect()
        };
        let exact: HashMap<_, _> = old.list.iter().map(|file| &file.path).zip(0..).collect();
        let rough: HashMap<_, _> = old.list.iter().map(unnumbered).zip(0..).collect();
        let old_file = |file: &File| exact.get(&file.path).or_else(|| rough.get(&unnumbered(file)));
        self.list.iter().map(|file| old_file(file).copied()).collect()
    }
}

impl File {
    fn new(image: &[u8], container::File { path, mut bytes, .. }: container::File) -> Option<Self> {
        bytes.retain(|it| it.start % MIN_ALIGNMENT == 0 && !it.is_empty());
        let start = bytes.first()?.start as usize;
        let kind = FileKind::of(&image[start..image.len().min(start + BLOCK_LEN as usize)]);
        let mut seen = HashSet::new();
        let blocks = bytes.iter().flat_map(blocks_of).filter(|&it| seen.insert(it)).collect();
        Some(Self { path, bytes, blocks, kind })
    }

    /// Where its content lies among gathered blocks, given the offset of each.
    fn pieces_among(&self, offsets: &HashMap<u64, usize>) -> Vec<Range<usize>> {
        let mut pieces = Vec::<Range<usize>>::new();
        for (range, block) in self.bytes.iter().flat_map(|it| blocks_of(it).map(move |at| (it, at)))
        {
            let (Some(offset), first) = (offsets.get(&block), block * BLOCK_LEN) else { continue };
            let [start, end] = [range.start, range.end]
                .map(|at| offset + (at.clamp(first, first + BLOCK_LEN) - first) as usize);
            match pieces.last_mut() {
                Some(last) if last.end == start => last.end = end,
                _ => pieces.push(start..end),
            }
        }
        pieces
    }
}

fn blocks_of(bytes: &Range<u64>) -> Range<u64> {
    bytes.start / BLOCK_LEN..bytes.end.div_ceil(BLOCK_LEN)
}

/// Files of one kind suit one kind of delta.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FileKind {
    Plain,
    Archive,
    Executable,
}

impl FileKind {
    fn of(head: &[u8]) -> Self {
        match Content::of(head, &[]) {
            Content::Zip | Content::Gzip => Self::Archive,
            Content::Zlib if head.starts_with(png::MAGIC) => Self::Archive,
            Content::Executable => Self::Executable,
            _ => Self::Plain,
        }
    }
}
