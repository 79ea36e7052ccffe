//! Codecs: the compressions that a native patch can undo and redo, bit for bit.
//!
//! A new one is a module that implements [`Codec`], and a line in [`CODECS`]. `docs/extending.md`
//! has the steps, and `run_length` is a whole example.

pub mod deflate;
#[cfg(test)]
pub mod run_length;

use std::io::Write;
use std::ops::Deref;

use crate::revision::Revision;
use crate::{Error, Result};

/// Every codec, with the revision that brought it. A patch names one by its place here.
static CODECS: &[(Revision, &dyn Codec)] = &[
    (Revision::One, &deflate::Deflate),
    #[cfg(test)]
    (Revision::Two, &run_length::RunLength),
];

/// A compression format, and the compressors that write it.
pub trait Codec: Sync {
    /// How a stream starts, if it can be found without a container around it.
    fn magic(&self) -> Option<&'static [u8]> {
        None
    }

    /// Its number in the header of a zip entry.
    fn zip_method(&self) -> Option<u16> {
        None
    }

    /// Decodes the stream that `bytes` start with, and hands up to `limit` bytes to `emit`.
    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths>;

    /// The most memory that decoding takes, beyond a small buffer. A stream that asks for more,
    /// such as for its dictionary, counts as broken.
    #[cfg(feature = "generate")]
    fn decoder_memory(&self) -> u64 {
        0
    }

    /// The recipe from which [`replay`](Self::replay) makes `stream` of `content`, if there is one.
    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], effort: crate::Effort) -> Option<Vec<u8>>;

    /// Writes to `out` the stream of `recipe`, whose content `feed` writes.
    fn replay(&self, recipe: &[u8], out: &mut dyn Write, feed: Feed) -> Result<()>;

    /// The most memory that replaying `recipe` takes, in bytes.
    fn memory(&self, recipe: &[u8]) -> u64;

    /// The time that replaying a byte takes, where deflate's is 1.
    fn work(&self) -> u64;

    /// The tokens of `stream` as up to `limit` bytes, for a stream that has no short recipe.
    fn puff(&self, _stream: &[u8], _limit: usize) -> Option<Vec<u8>> {
        None
    }

    /// Undoes [`puff`](Self::puff).
    fn huff(&self, _puffed: &[u8]) -> Result<Vec<u8>> {
        Err(Error::corrupt("it puffs a stream that has no puff form"))
    }
}

/// Writes the content of a stream.
pub type Feed<'a> = &'a mut dyn FnMut(&mut dyn Write) -> Result<()>;

pub type Decoded<T> = Result<T, DecodeError>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecodeError {
    /// The bytes are not a whole stream.
    Broken,
    /// The content is longer than the limit.
    TooLong,
}

/// Where a stream ends, and how much it holds.
#[derive(Clone, Copy)]
pub struct Lengths {
    pub stream: usize,
    pub content: u64,
}

/// One of [`CODECS`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct CodecId(u8);

impl CodecId {
    pub const DEFLATE: Self = Self(0);

    /// Those that an applier of `revision` has.
    pub fn all(revision: Revision) -> impl Iterator<Item = Self> {
        (0..CODECS.len() as u8).map(Self).filter(move |codec| codec.since() <= revision)
    }

    pub fn number(self) -> u64 {
        self.0.into()
    }

    pub fn since(self) -> Revision {
        CODECS[usize::from(self.0)].0
    }

    /// The content of the stream that `bytes` start with. Memory follows the real content.
    pub fn content(self, bytes: &[u8], limit: u64) -> Decoded<Vec<u8>> {
        let mut content = Vec::new();
        self.decode(bytes, limit, &mut |chunk| content.extend_from_slice(chunk))?;
        content.shrink_to_fit();
        Ok(content)
    }
}

impl Deref for CodecId {
    type Target = dyn Codec;

    fn deref(&self) -> &Self::Target {
        CODECS[usize::from(self.0)].1
    }
}
