//! The blocks of a frame in which each may refer to those before it, so that they are redone in
//! turn, by one compressor.

use std::io::Write;

use super::layout::Descriptor;
#[cfg(feature = "generate")]
use crate::bytes::put_varint;
#[cfg(feature = "generate")]
use crate::codec::blocks::Block;
use crate::codec::blocks::{for_each_piece, recipe_reader};
use crate::codec::lz4::compress::{Checked, TABLES_MEMORY, bound};
#[cfg(feature = "generate")]
use crate::codec::lz4::fast::WIDE_TABLE_LEN;
use crate::codec::lz4::level::Level;
#[cfg(feature = "generate")]
use crate::codec::lz4::search::{all_levels, candidates};
use crate::codec::lz4::sequences::HISTORY_LEN;
use crate::codec::{Cost, Feed};
#[cfg(feature = "generate")]
use crate::options::Monitor;
use crate::{Error, Result};

/// How much content the threaded `lz4` gives each of its jobs.
const JOB_LEN: u64 = 4 << 20;
/// The least block that `lz4 -B` takes.
const MIN_BLOCK_LEN: usize = 32;
/// Trials that fail may compress the content twice over, and this much more.
#[cfg(feature = "generate")]
const SPARE_WORK: usize = 16 << 20;

/// How the caller of liblz4 held the content, which changes the matches that are found.
#[derive(Clone, Copy, PartialEq)]
enum Linking {
    /// Each block apart from its history: `lz4` up to 1.9, and any caller of a block at a time.
    Apart,
    /// All in one piece, or in pieces shorter than a block.
    Adjoining,
    /// Adjoining, with a fresh compressor for each job: `lz4` 1.10.
    Jobs,
}

impl Linking {
    const ALL: [Self; 3] = [Self::Apart, Self::Adjoining, Self::Jobs];
}

/// All that decides the blocks of a linked frame.
#[derive(Clone, Copy)]
pub struct Linked {
    descriptor: Descriptor,
    level: Level,
    linking: Linking,
    /// Of every block but the last.
    block_len: usize,
}

impl Linked {
    pub fn read(descriptor: Descriptor, recipe: &[u8]) -> Result<Self> {
        let mut recipe = recipe_reader(recipe);
        let (level, linking) =
            (Level::read(&mut recipe)?, Linking::ALL.get(usize::from(recipe.u8()?)));
        let block_len = usize::try_from(recipe.varint()?).ok();
        let block_len =
            block_len.filter(|len| (MIN_BLOCK_LEN..=descriptor.max_block_len()).contains(len));
        recipe.finish()?;
        let (Some(level), Some(&linking), Some(block_len)) = (level, linking, block_len) else {
            return Err(Error::corrupt("a recipe links LZ4 blocks in an unknown way"));
        };
        Ok(Self { descriptor, level, linking, block_len })
    }

    pub fn replay(self, out: &mut dyn Write, feed: Feed) -> Result<()> {
        let (mut compress, mut block) = (self.compressor()?, Vec::with_capacity(self.block_len));
        for_each_piece(feed, |mut piece| {
            while let Some(filling) = piece.split_off(..self.block_len - block.len()) {
                block.extend_from_slice(filling);
                out.write_all(&compress(&block)?)?;
                block.clear();
            }
            block.extend_from_slice(piece);
            Ok(())
        })?;
        if !block.is_empty() {
            out.write_all(&compress(&block)?)?;
        }
        Ok(())
    }

    pub fn cost(self) -> Cost {
        // A block is held as it arrives, beside its history, and compressed. The history is moved
        // after each.
        let memory = 3 * bound(self.block_len as u64) + HISTORY_LEN as u64 + TABLES_MEMORY;
        let moving = (HISTORY_LEN / self.block_len / 16) as u64;
        Cost {
            memory,
            nanos_per_byte: Level::nanos_per_byte(Some(self.level)) + moving,
            ..Cost::default()
        }
    }

    /// Turns the content of each block, in order, into the wrapped block.
    fn compressor(self) -> Result<impl FnMut(&[u8]) -> Result<Vec<u8>>> {
        let (mut stream, mut done) = (Checked::new(self.level)?.stream(self.block_len), 0u64);
        Ok(move |content: &[u8]| {
            if self.linking == Linking::Jobs && done > 0 && done.is_multiple_of(JOB_LEN) {
                stream.restart();
            }
            done += content.len() as u64;
            let adjoins = self.linking != Linking::Apart;
            let compress = |room, out: &mut _| stream.compress(content, adjoins, room, out);
            self.descriptor.wrapping().wrap(content, compress)
        })
    }
}

#[cfg(feature = "generate")]
impl Linked {
    /// What was seen to give all the `blocks` of `content`.
    pub fn find(
        descriptor: Descriptor,
        blocks: &[Block],
        content: &[u8],
        last: Option<Self>,
        monitor: Monitor,
    ) -> Option<Self> {
        let block_len = match blocks {
            [first, _, ..] => first.content.len(),
            _ => descriptor.max_block_len(),
        };
        let lens = blocks.iter().map(|block| block.content.len());
        if block_len < MIN_BLOCK_LEN || !lens.eq(content.chunks(block_len).map(<[u8]>::len)) {
            return None;
        }
        let mut linkings = Linking::ALL;
        linkings.sort_by_key(|&linking| Some(linking) != last.map(|last| last.linking));
        let mut wasted = 0;
        for level in levels(descriptor, blocks.first(), content, last.map(|last| last.level)) {
            for linking in linkings {
                let linked = Self { descriptor, level, linking, block_len };
                let mut compress = linked.compressor().ok()?;
                let misfit = blocks.iter().find(|block| {
                    let wrapped =
                        monitor.check().and_then(|()| compress(&content[block.content.clone()]));
                    !wrapped.is_ok_and(|wrapped| wrapped == *block.bytes)
                });
                let Some(misfit) = misfit else { return Some(linked) };
                wasted += misfit.content.end;
                if wasted / 2 > content.len() + SPARE_WORK / 2 || monitor.check().is_err() {
                    return None;
                }
                // The first block has no history, so it is the level that is wrong.
                if misfit.content.start == 0 {
                    break;
                }
            }
        }
        None
    }

    pub fn write(self, recipe: &mut Vec<u8>) {
        Level::write(Some(self.level), recipe);
        recipe.push(self.linking as u8);
        put_varint(recipe, self.block_len as u64);
    }
}

/// The levels that may have made the `first` block, the `hint` first.
#[cfg(feature = "generate")]
fn levels<'a>(
    descriptor: Descriptor,
    first: Option<&'a Block>,
    content: &'a [u8],
    hint: Option<Level>,
) -> Box<dyn Iterator<Item = Level> + 'a> {
    // Screening compresses it as a lone block, which is only the same if it is long.
    if let Some(first) = first.filter(|first| first.content.len() >= WIDE_TABLE_LEN)
        && let Some(block) = descriptor.wrapping().unwrap(&first.bytes)
    {
        return Box::new(candidates(&content[first.content.clone()], block, hint));
    }
    Box::new(hint.into_iter().chain(all_levels().filter(move |&level| Some(level) != hint)))
}
