//! What the codecs share whose streams are made of independent blocks.
//!
//! The recipe of such a stream ends with a list of [`Run`]s, which say where each block comes from:
//! it is compressed by a [`Method`], copied from the original, or sent verbatim. `analyse` finds
//! the runs, `runs` is their wire format, and `replay` cuts the content and redoes the blocks. A
//! codec adds its [`Compressor`], and the [`Framing`] around the blocks.

#[cfg(feature = "generate")]
mod analyse;
mod replay;
mod runs;

use std::io::{self, Write};
use std::ops::Range;

#[cfg(feature = "generate")]
pub use analyse::{Analysis, Block, is_whole};
pub use replay::{cost, replay};
#[cfg(feature = "generate")]
pub use runs::write_runs;
pub use runs::{OPEN_ENDED, Run, Runs, Step};

use super::Feed;
use crate::buffers::tap::tap;
use crate::bytes::Reader;
use crate::{Error, Result};

/// The part of a recipe that has not been read.
pub type RecipeReader<'a> = Reader<&'a [u8]>;

pub fn recipe_reader(recipe: &[u8]) -> RecipeReader<'_> {
    Reader::new(recipe, "a recipe")
}

/// All that decides the bytes of a block, beside its content.
pub trait Method: Clone + PartialEq + Send + Sync + 'static {
    /// The part that no header tells, and that an analysis searches for.
    #[cfg(feature = "generate")]
    type Setting: Copy + PartialEq + Sync;

    fn read(recipe: &mut RecipeReader) -> Result<Self>;

    #[cfg(feature = "generate")]
    fn write(&self, recipe: &mut Vec<u8>);

    /// `None` for a method that stores its content.
    #[cfg(feature = "generate")]
    fn setting(&self) -> Option<Self::Setting>;

    /// Whether the content tells where a block ends, so that a recipe need only bound its length.
    #[cfg(feature = "generate")]
    fn finds_its_border(&self) -> bool {
        false
    }

    fn nanos_per_byte(&self) -> u64;
}

/// A method that can compress a block once the content has been cut.
pub trait Compressor: Method {
    type Output: Send + 'static;

    fn compress(&self, content: &[u8]) -> Result<Self::Output>;

    /// The most memory that compressing `len` bytes takes, with the output but not the content.
    fn memory(&self, len: u64) -> u64;

    /// The rule that ends a block before it has reached the length in the recipe.
    fn border(&self) -> Option<Border> {
        None
    }

    /// Starts a block of at most `len` bytes, which arrive in pieces.
    fn encoder(&self, len: u64) -> Result<Box<dyn Encoder<Self::Output>>> {
        Ok(Box::new(Gatherer { method: self.clone(), content: buffer(len)? }))
    }

    /// The most memory that such an encoder takes.
    fn encoder_memory(&self, len: u64) -> u64 {
        self.memory(len).saturating_add(len)
    }
}

/// Sees a block's content piece by piece. If the block ends in a piece, tells after how many bytes.
pub type Border = Box<dyn FnMut(&[u8]) -> Option<usize>>;

/// Compresses one block on the caller's thread.
pub trait Encoder<Output> {
    /// May pass to `out` the start of the block, which the output then lacks.
    fn write(&mut self, content: &[u8], out: &mut dyn Write) -> Result<()>;

    fn finish(self: Box<Self>) -> Result<Output>;
}

/// The encoder of a compressor that needs a whole block at once.
struct Gatherer<M> {
    method: M,
    content: Vec<u8>,
}

impl<M: Compressor> Encoder<M::Output> for Gatherer<M> {
    fn write(&mut self, content: &[u8], _: &mut dyn Write) -> Result<()> {
        self.content.extend_from_slice(content);
        Ok(())
    }

    fn finish(self: Box<Self>) -> Result<M::Output> {
        self.method.compress(&self.content)
    }
}

/// Writes blocks in order, and keeps what the end of the stream needs to know of them.
pub trait Framing<Output> {
    fn append(&mut self, block: Output, out: &mut dyn Write) -> Result<()>;

    /// Appends the whole blocks that lie at `place` in `source`.
    fn splice(&mut self, source: &[u8], place: Range<u64>, out: &mut dyn Write) -> Result<()>;
}

/// The bytes at a `place` that a recipe names.
pub fn bytes_at(source: &[u8], place: Range<u64>) -> Result<&[u8]> {
    let ends = usize::try_from(place.start).ok().zip(usize::try_from(place.end).ok());
    let bytes = ends.and_then(|(start, end)| source.get(start..end));
    bytes.ok_or_else(|| Error::corrupt("a recipe copies blocks that are not there"))
}

/// An empty buffer with room for a number of bytes that a recipe names.
pub fn buffer(capacity: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let capacity = usize::try_from(capacity).unwrap_or(usize::MAX);
    bytes.try_reserve_exact(capacity).map_err(io::Error::from)?;
    Ok(bytes)
}

/// Hands to `take` each piece that `feed` writes.
pub fn for_each_piece(feed: Feed, take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
    feed(&mut tap(&mut io::sink(), take))
}
