//! Compresses an independent block, and wraps it as its format does.

use std::io::Write;
use std::ops::Range;

use twox_hash::XxHash32;

use super::compress::{Checked, MAX_BLOCK_LEN, TABLES_MEMORY, bound};
use super::level::Level;
#[cfg(feature = "generate")]
use super::search::candidates;
#[cfg(feature = "generate")]
use crate::codec::Hints;
use crate::codec::blocks::{self, Compressor, Framing, Method, RecipeReader, buffer, bytes_at};
#[cfg(feature = "generate")]
use crate::codec::blocks::{Analysis, Block, Runs, write_runs};
use crate::codec::{Feed, Original};
use crate::error::ensure;
use crate::{Error, Result};

/// The bytes of a block's length, and of a checksum.
pub const WORD_LEN: usize = 4;
/// In the length of a frame's block, says that its content is stored.
pub const STORED: u32 = 1 << 31;

/// What surrounds a block.
#[derive(Clone, Copy, PartialEq)]
pub enum Wrapping {
    Bare,
    /// Its length before it.
    Legacy,
    /// Its length before it, and stored unless it shrinks.
    Frame,
    FrameWithChecksum,
}

impl Wrapping {
    const ALL: [Self; 4] = [Self::Bare, Self::Legacy, Self::Frame, Self::FrameWithChecksum];

    /// The wrapped block of `content`. `compress` appends it, if it fits in the room given.
    pub fn wrap(
        self,
        content: &[u8],
        compress: impl FnOnce(usize, &mut Vec<u8>) -> bool,
    ) -> Result<Vec<u8>> {
        let len = content.len() as u64;
        ensure!(len <= MAX_BLOCK_LEN, "a recipe overfills an LZ4 block");
        let may_store = matches!(self, Self::Frame | Self::FrameWithChecksum);
        let start = if self == Self::Bare { 0 } else { WORD_LEN };
        let mut bytes = buffer(bound(len) + 2 * WORD_LEN as u64)?;
        bytes.resize(start, 0);

        let room = if may_store { len.saturating_sub(1) } else { bound(len) };
        let is_stored = !compress(room as usize, &mut bytes);
        if is_stored {
            ensure!(may_store, "a recipe stores an LZ4 block outside a frame");
            bytes.extend_from_slice(content);
        }
        let word = (bytes.len() - start) as u32 | if is_stored { STORED } else { 0 };
        bytes[..start].copy_from_slice(&word.to_le_bytes()[..start]);
        if self == Self::FrameWithChecksum {
            bytes.extend(XxHash32::oneshot(0, &bytes[start..]).to_le_bytes());
        }
        Ok(bytes)
    }

    /// The sequences in a `wrapped` block, unless it is stored.
    #[cfg(feature = "generate")]
    pub fn unwrap(self, wrapped: &[u8]) -> Option<&[u8]> {
        if self == Self::Bare {
            return Some(wrapped);
        }
        let (&word, rest) = wrapped.split_first_chunk()?;
        let word = u32::from_le_bytes(word);
        rest.get(..word as usize).filter(|_| word & STORED == 0)
    }
}

#[derive(Clone, PartialEq)]
pub struct BlockMethod {
    pub wrapping: Wrapping,
    /// Without one, the content is stored.
    pub level: Option<Level>,
}

impl Method for BlockMethod {
    #[cfg(feature = "generate")]
    type Setting = Level;

    fn read(recipe: &mut RecipeReader) -> Result<Self> {
        let wrapping = Wrapping::ALL.get(usize::from(recipe.u8()?));
        let wrapping =
            *wrapping.ok_or_else(|| Error::corrupt("a recipe has an unknown LZ4 format"))?;
        Ok(Self { wrapping, level: Level::read(recipe)? })
    }

    #[cfg(feature = "generate")]
    fn write(&self, recipe: &mut Vec<u8>) {
        recipe.push(self.wrapping as u8);
        Level::write(self.level, recipe);
    }

    #[cfg(feature = "generate")]
    fn setting(&self) -> Option<Level> {
        self.level
    }

    fn nanos_per_byte(&self) -> u64 {
        Level::nanos_per_byte(self.level)
    }
}

impl Compressor for BlockMethod {
    type Output = Vec<u8>;

    fn compress(&self, content: &[u8]) -> Result<Vec<u8>> {
        let level = self.level.map(Checked::new).transpose()?;
        self.wrapping
            .wrap(content, |room, out| level.is_some_and(|it| it.compress(content, room, out)))
    }

    fn memory(&self, len: u64) -> u64 {
        bound(len).saturating_add(TABLES_MEMORY)
    }
}

/// No LZ4 format has an index, so blocks just follow one another.
struct Concatenation;

impl Framing<Vec<u8>> for Concatenation {
    fn append(&mut self, block: Vec<u8>, out: &mut dyn Write) -> Result<()> {
        Ok(out.write_all(&block)?)
    }

    fn splice(&mut self, source: &[u8], place: Range<u64>, out: &mut dyn Write) -> Result<()> {
        Ok(out.write_all(bytes_at(source, place)?)?)
    }
}

/// Writes the blocks that `runs` make of the content.
pub fn replay(
    runs: &[u8],
    original: Option<Original>,
    out: &mut dyn Write,
    feed: Feed,
) -> Result<()> {
    blocks::replay::<BlockMethod>(runs, original, &mut Concatenation, out, feed)
}

/// The runs of a stream whose blocks `blocks_of` finds. `hints.last` has been cut to its runs.
#[cfg(feature = "generate")]
pub fn analyse(
    wrapping: Wrapping,
    blocks_of: for<'a> fn(&'a [u8], &[u8]) -> Option<Vec<Block<'a>>>,
    stream: &[u8],
    content: &[u8],
    hints: Hints,
) -> Option<Vec<u8>> {
    let blocks = blocks_of(stream, content)?;
    let originals = hints.original.and_then(|it| blocks_of(it.stream, it.content));
    let analysis = Analysis {
        blocks: &blocks,
        originals: &originals.unwrap_or_default(),
        hint: hints.last.and_then(|last| Runs::<BlockMethod>::new(last).last_setting()),
        memory: blocks.first().map_or(0, |block| bound(block.content.len() as u64)),
        monitor: hints.monitor,
    };
    let runs = analysis.runs(|at, hint| {
        let (wrapped, content) = (&*blocks[at].bytes, &content[blocks[at].content.clone()]);
        let fit = |level| {
            let method = BlockMethod { wrapping, level };
            hints.monitor.check().ok()?;
            (method.compress(content).ok()? == wrapped).then_some(method)
        };
        match wrapping.unwrap(wrapped) {
            Some(block) => candidates(content, block, hint).map(Some).find_map(fit),
            // The level of its neighbours mostly stores it too, and keeps the run whole.
            None => fit(hint).or_else(|| fit(None)),
        }
    })?;
    let mut recipe = Vec::new();
    write_runs(&runs, &mut recipe);
    Some(recipe)
}
