//! The list that ends a recipe: where each block comes from, in runs of like blocks.
//!
//! A run opens with a varint, whose low two bits are its kind and whose other bits are a number:
//!
//! | kind | number | then |
//! | --- | --- | --- |
//! | compress | blocks | the method, and the length of a block |
//! | compress as before | blocks | the length of a block |
//! | copy | bytes of content | the start and the length of a place in the original |
//! | verbatim | bytes of content | the length of the place, and counted bytes |

use std::ops::Range;

use super::{Method, RecipeReader, recipe_reader};
#[cfg(feature = "generate")]
use crate::bytes::{put_counted, put_varint};
use crate::codec::{Cost, Original};
use crate::error::ensure;
use crate::{Error, Result};

const KIND_BITS: u32 = 2;
const COMPRESS: u64 = 0;
#[cfg_attr(not(feature = "generate"), expect(dead_code))]
const COMPRESS_AS_BEFORE: u64 = 1;
const COPY: u64 = 2;
const VERBATIM: u64 = 3;

/// The count of a run that lasts as long as there is content.
pub const OPEN_ENDED: u64 = 0;
/// About what it takes to set a compressor up, which is what tiny blocks cost.
const NANOS_PER_BLOCK: u64 = 100_000;

#[derive(Clone)]
pub enum Run<'a, M> {
    /// Each block ends after `len` bytes, at the method's border, or with the content.
    Compress {
        method: M,
        count: u64,
        len: u64,
    },
    Splice(Splice<'a>),
}

/// Blocks whose bytes are at hand, so that their content is skipped.
#[derive(Clone)]
pub struct Splice<'a> {
    /// Without these, the blocks lie in the original.
    pub verbatim: Option<&'a [u8]>,
    /// In the codec's unit: bits for bzip2, and bytes for the others.
    pub place: Range<u64>,
    pub content_len: u64,
}

impl<'a> Splice<'a> {
    /// The bytes in which its place lies.
    pub fn source(&self, original: Option<Original<'a>>) -> Result<&'a [u8]> {
        let source = self.verbatim.or(original.map(|original| original.stream));
        source.ok_or_else(|| Error::corrupt("a recipe copies from a stream that has no original"))
    }
}

/// A splice, or one block of a run.
pub enum Step<'a, M> {
    Compress { method: M, len: u64 },
    Splice(Splice<'a>),
}

/// Reads runs as they are needed, so that a long list takes no memory.
pub struct Runs<'a, M> {
    recipe: RecipeReader<'a>,
    last_method: Option<M>,
    /// What [`next_step`](Self::next_step) has left of a run.
    unfinished: Option<Run<'a, M>>,
}

impl<'a, M: Method> Runs<'a, M> {
    pub fn new(runs: &'a [u8]) -> Self {
        Self { recipe: recipe_reader(runs), last_method: None, unfinished: None }
    }

    pub fn next_step(&mut self) -> Result<Option<Step<'a, M>>> {
        let run = if self.unfinished.is_some() { self.unfinished.take() } else { self.next_run()? };
        Ok(run.map(|run| match run {
            Run::Splice(splice) => Step::Splice(splice),
            Run::Compress { method, count, len } => {
                if count != 1 {
                    let count = if count == OPEN_ENDED { count } else { count - 1 };
                    self.unfinished = Some(Run::Compress { method: method.clone(), count, len });
                }
                Step::Compress { method, len }
            }
        }))
    }

    /// The runs before the first damaged one, at which a replay fails.
    pub fn sound(mut self) -> impl Iterator<Item = Run<'a, M>> {
        std::iter::from_fn(move || self.next_run().ok().flatten())
    }

    /// What replaying the runs takes, given its `memory`.
    pub fn cost(self, memory: u64) -> Cost {
        let mut cost = Cost { memory, ..Cost::default() };
        for run in self.sound() {
            match run {
                Run::Compress { method, count, len } => {
                    cost.nanos_per_byte = cost.nanos_per_byte.max(method.nanos_per_byte());
                    if count == OPEN_ENDED {
                        cost.nanos_per_byte += NANOS_PER_BLOCK / len;
                    }
                    cost.setup = cost.setup.saturating_add(count.saturating_mul(NANOS_PER_BLOCK));
                }
                Run::Splice(splice) => cost.copied = cost.copied.saturating_add(splice.content_len),
            }
        }
        cost
    }

    /// The setting that the stream ended with, which is the likeliest for the next.
    #[cfg(feature = "generate")]
    pub fn last_setting(self) -> Option<M::Setting> {
        let settings = self.sound().filter_map(|run| match run {
            Run::Compress { method, .. } => method.setting(),
            Run::Splice(_) => None,
        });
        settings.last()
    }

    fn next_run(&mut self) -> Result<Option<Run<'a, M>>> {
        let recipe = &mut self.recipe;
        if recipe.remaining().is_empty() {
            return Ok(None);
        }
        let head = recipe.varint()?;
        let (number, kind) = (head >> KIND_BITS, head % (1 << KIND_BITS));
        if let COPY | VERBATIM = kind {
            let start = if kind == COPY { recipe.varint()? } else { 0 };
            let place = start..start.saturating_add(recipe.varint()?);
            let verbatim = if kind == VERBATIM { Some(recipe.counted()?) } else { None };
            return Ok(Some(Run::Splice(Splice { verbatim, place, content_len: number })));
        }
        if kind == COMPRESS {
            self.last_method = Some(M::read(recipe)?);
        }
        let method = self.last_method.clone();
        let method = method.ok_or_else(|| Error::corrupt("a recipe lacks its first method"))?;
        let len = recipe.varint()?;
        ensure!(len > 0, "a recipe compresses empty blocks");
        Ok(Some(Run::Compress { method, count: number, len }))
    }
}

#[cfg(feature = "generate")]
pub fn write_runs<M: Method>(runs: &[Run<M>], recipe: &mut Vec<u8>) {
    let mut last_method = None;
    for run in runs {
        match run {
            Run::Compress { method, count, len } => {
                if last_method.replace(method) == Some(method) {
                    put_varint(recipe, count << KIND_BITS | COMPRESS_AS_BEFORE);
                } else {
                    put_varint(recipe, count << KIND_BITS | COMPRESS);
                    method.write(recipe);
                }
                put_varint(recipe, *len);
            }
            Run::Splice(Splice { verbatim: None, place, content_len }) => {
                put_varint(recipe, content_len << KIND_BITS | COPY);
                put_varint(recipe, place.start);
                put_varint(recipe, place.end - place.start);
            }
            Run::Splice(Splice { verbatim: Some(bytes), place, content_len }) => {
                put_varint(recipe, content_len << KIND_BITS | VERBATIM);
                put_varint(recipe, place.end);
                put_counted(recipe, bytes);
            }
        }
    }
}
