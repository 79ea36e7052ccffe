//! A series: content that is cut into blocks of one length, each compressed by itself, as in a file
//! system. Its recipe says for each block how it comes about.

use std::ops::Range;

use crate::bytes::Reader;
use crate::error::ensure;
use crate::{Error, Result};

/// The most content in a block.
pub const MAX_BLOCK_LEN: usize = 1 << 20;
/// The length of a framed block stands before it, with this bit if it is stored.
const FRAME_LEN: usize = 2;
const STORED_IN_FRAME: u16 = 0x8000;

/// How content is cut.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Shape {
    /// The content of each block but the last.
    pub block_len: usize,
    /// Whether each block follows its own length, as the metadata of squashfs does.
    pub is_framed: bool,
    /// Whether content that fills no block is a [`Tail`], and so is not written here.
    pub has_tail: bool,
}

/// One block, as it lies in the file. With no bytes, it is a hole: a whole block of zeros.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Block {
    /// Without its frame.
    pub len: u32,
    pub is_stored: bool,
}

impl Block {
    pub fn from_frame(frame: u16) -> Self {
        Self { len: (frame & !STORED_IN_FRAME).into(), is_stored: frame & STORED_IN_FRAME != 0 }
    }

    pub fn frame(self) -> [u8; FRAME_LEN] {
        (self.len as u16 | if self.is_stored { STORED_IN_FRAME } else { 0 }).to_le_bytes()
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Series {
    pub shape: Shape,
    pub blocks: Vec<Block>,
    pub tail: Option<Tail>,
}

/// The end of a file, which lies in a block that it shares with others. It is in the file's content
/// too, so that a program or an archive is seen whole.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tail {
    /// That block, and its offset less that of the series.
    pub block: Block,
    pub distance: isize,
    /// In that block's content.
    pub bytes: Range<usize>,
}

impl Series {
    /// Where each block lies, without its frame.
    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> {
        let frame_len = if self.shape.is_framed { FRAME_LEN } else { 0 };
        self.blocks.iter().scan(0, move |end, block| {
            let start = *end + frame_len;
            *end = start + block.len as usize;
            Some(start..*end)
        })
    }

    /// Where each block starts, with its frame.
    pub fn starts(&self) -> Vec<u64> {
        let ends = self.ranges().map(|range| range.end as u64);
        [0].into_iter().chain(ends).take(self.blocks.len()).collect()
    }
}

/// How a block is made of its content.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BlockRecipe<Bytes> {
    Stored,
    /// These bytes: a hole, or a block that has no recipe.
    Given(Bytes),
    /// The original's block that lies so many places further on.
    Copied(i64),
    /// By this recipe of the codec, for which the original's block in the same place is the original.
    Replayed(Bytes),
}

/// Reads the recipes of the blocks. They come in runs, and the last run has no end.
pub struct BlockRecipes<'a> {
    runs: Reader<&'a [u8]>,
    current: BlockRecipe<&'a [u8]>,
    left: u64,
}

impl<'a> BlockRecipes<'a> {
    pub fn parse(recipe: &'a [u8]) -> Result<(Shape, Self)> {
        let mut runs = Reader::new(recipe, "the recipe of a series");
        let shape = runs.u8()?;
        let power = u32::from(shape >> 2);
        ensure!(
            (1..=MAX_BLOCK_LEN.ilog2()).contains(&power),
            "a series has blocks of 2^{power} bytes"
        );
        let shape =
            Shape { block_len: 1 << power, has_tail: shape & 2 != 0, is_framed: shape & 1 != 0 };
        Ok((shape, Self { runs, current: BlockRecipe::Stored, left: 0 }))
    }

    pub fn next(&mut self) -> Result<BlockRecipe<&'a [u8]>> {
        if self.left == 0 && !self.runs.remaining().is_empty() {
            let run = self.runs.varint()?;
            self.left = run / 4 + 1;
            self.current = match run % 4 {
                0 => BlockRecipe::Stored,
                1 => BlockRecipe::Given(self.runs.counted()?),
                2 => BlockRecipe::Copied(self.runs.signed_varint()?),
                _ => BlockRecipe::Replayed(self.runs.counted()?),
            };
        }
        self.left = self.left.saturating_sub(1);
        Ok(self.current)
    }

    /// Insists that every run has been used.
    pub fn finish(mut self) -> Result<()> {
        let unused = || Error::corrupt("a series has fewer blocks than its recipe");
        self.runs.finish().ok().filter(|()| self.left == 0).ok_or_else(unused)
    }
}

/// What [`BlockRecipes`] reads.
#[cfg(feature = "generate")]
pub fn recipe(shape: Shape, blocks: &[BlockRecipe<Vec<u8>>]) -> Vec<u8> {
    use crate::bytes::{put_counted, put_signed_varint, put_varint};

    let flags = u8::from(shape.has_tail) << 1 | u8::from(shape.is_framed);
    let mut recipe = vec![(shape.block_len.ilog2() as u8) << 2 | flags];
    let mut runs = blocks.chunk_by(BlockRecipe::eq).peekable();
    while let Some(run) = runs.next() {
        let more = if runs.peek().is_some() { run.len() as u64 - 1 } else { 0 };
        let mut details = Vec::new();
        let number = match &run[0] {
            BlockRecipe::Stored => 0,
            BlockRecipe::Given(_) => 1,
            BlockRecipe::Copied(_) => 2,
            BlockRecipe::Replayed(_) => 3,
        };
        match &run[0] {
            BlockRecipe::Stored => {}
            BlockRecipe::Given(bytes) | BlockRecipe::Replayed(bytes) => {
                put_counted(&mut details, bytes)
            }
            BlockRecipe::Copied(distance) => put_signed_varint(&mut details, *distance),
        }
        put_varint(&mut recipe, 4 * more + number);
        recipe.extend(details);
    }
    recipe
}

/// The jobs that replay the blocks of one level, of which a few run at a time.
#[derive(Clone, Copy, Default)]
pub struct Jobs {
    /// What the largest takes.
    pub job_memory: u64,
    pub count: u64,
}

impl Shape {
    /// A replayed block is no longer. Neither is its recipe, its original, nor that one's content.
    pub fn max_stored_len(self) -> usize {
        2 * self.block_len + 4096
    }

    /// The job for one block, whose codec takes `memory`.
    pub fn job(self, memory: u64) -> Jobs {
        Jobs { job_memory: memory.saturating_add(5 * self.max_stored_len() as u64), count: 1 }
    }
}

impl Jobs {
    pub fn and(self, other: Self) -> Self {
        Self { job_memory: self.job_memory.max(other.job_memory), count: self.count + other.count }
    }

    /// At least what a queue of them takes. Unlike that figure, it never falls as jobs are added.
    pub fn memory(self) -> u64 {
        self.job_memory.saturating_mul(self.count.min(super::queue::MAX_JOBS))
    }
}
