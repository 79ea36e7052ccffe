//! Codecs: the compressions that a native patch can undo and redo, bit for bit.
//!
//! A new one is a module that implements [`Codec`], and a line in [`CODECS`]. `docs/extending.md`
//! has the steps, and `zlib` is a short example.

pub mod android_sparse;
mod blocks;
mod bzip2;
pub mod deflate;
mod fingerprint;
mod lz4;
pub mod png;
pub mod queue;
#[cfg(all(test, feature = "generate"))]
mod round_trip;
pub mod series;
pub mod stream;
mod xz;
pub mod zlib;
mod zstd;

use std::io::Write;
use std::ops::Deref;

use crate::revision::Revision;
use crate::{Error, Result};

/// Every codec, with the revision that brought it. A patch names one by its place here.
static CODECS: &[(Revision, &dyn Codec)] = &[
    (Revision::One, &deflate::Deflate),
    (Revision::Two, &zlib::Zlib),
    (Revision::Two, &png::ImageData),
    (Revision::Two, &xz::Xz),
    (Revision::Two, &xz::Lzma),
    (Revision::Two, &bzip2::Bzip2),
    (Revision::Two, &lz4::Frame),
    (Revision::Two, &lz4::Legacy),
    (Revision::Two, &lz4::Block),
    (Revision::Two, &lz4::Clusters),
    (Revision::Two, &zstd::Zstd),
    (Revision::Two, &android_sparse::AndroidSparse),
];

/// A compression format, and the compressors that write it.
pub trait Codec: Sync {
    /// What `explain` calls it.
    fn name(&self) -> &'static str;

    /// How streams start, if they can be found without a container around them.
    fn magics(&self) -> &'static [&'static [u8]] {
        &[]
    }

    /// Whether `bytes`, which start with a magic, pass a test that takes a bounded time. A short
    /// magic needs one, since a search soon gives up on a codec whose streams turn out broken.
    fn may_start(&self, _bytes: &[u8]) -> bool {
        true
    }

    /// Its number in the header of a zip entry.
    fn zip_method(&self) -> Option<u16> {
        None
    }

    /// Finds the end of the stream that `bytes` start with, if it holds at most `limit` bytes. This
    /// is asked of every chance occurrence of the magic, and of streams that will stay closed, so a
    /// codec that can skip from block to block should. The content may then be overstated.
    fn measure(&self, bytes: &[u8], limit: u64) -> Decoded<Lengths> {
        self.decode(bytes, limit, &mut |_| ())
    }

    /// Whether [`measure`](Self::measure) does skip, so that its time does not follow the content.
    fn skims(&self) -> bool {
        false
    }

    /// Decodes the stream that `bytes` start with, and hands up to `limit` bytes to `emit`.
    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths>;

    /// The most memory that decoding `stream` takes, beyond a small buffer.
    #[cfg(feature = "generate")]
    fn decoder_memory(&self, _stream: &[u8]) -> u64 {
        0
    }

    /// The recipe from which [`replay`](Self::replay) makes `stream` of `content`, if there is one.
    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>>;

    /// Writes to `out` the stream of `recipe`, whose content `feed` writes. `original` is the one
    /// that the analysis had.
    fn replay(
        &self,
        recipe: &[u8],
        original: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()>;

    /// What replaying `recipe` takes. That may be any bytes.
    fn cost(&self, recipe: &[u8]) -> Cost;

    /// The tokens of `stream` as up to `limit` bytes, for a stream that has no short recipe.
    fn puff(&self, _stream: &[u8], _limit: usize) -> Option<Vec<u8>> {
        None
    }

    /// Undoes [`puff`](Self::puff).
    fn huff(&self, _puffed: &[u8]) -> Result<Vec<u8>> {
        Err(Error::corrupt("it puffs a stream that has no puff form"))
    }
}

/// Writes the content of a stream, in pieces of any length. It is called once.
pub type Feed<'a> = &'a mut dyn FnMut(&mut dyn Write) -> Result<()>;

/// The stream of the old file, in the same codec, that a new one descends from. A recipe may copy
/// its blocks instead of compressing them again, or predict from its matches.
#[derive(Clone, Copy)]
pub struct Original<'a> {
    pub stream: &'a [u8],
    pub content: &'a [u8],
}

/// What an analysis has beside its stream.
#[cfg(feature = "generate")]
#[derive(Clone, Copy)]
pub struct Hints<'a> {
    pub effort: crate::Effort,
    /// The recipe of an earlier stream of this codec, whose settings are the first to try.
    pub last: Option<&'a [u8]>,
    pub original: Option<Original<'a>>,
    /// Once it is cancelled, the analysis should give up.
    pub monitor: crate::options::Monitor<'a>,
}

/// What a replay takes of a device.
#[derive(Clone, Copy, Default)]
pub struct Cost {
    /// The most bytes of memory, over all its threads.
    pub memory: u64,
    /// About how many nanoseconds of one desktop core each byte of content takes.
    pub nanos_per_byte: u64,
    /// How many bytes of content take none, since their blocks are copied from the original.
    pub copied: u64,
    /// The nanoseconds that its blocks take, however short they are.
    pub setup: u64,
}

impl Cost {
    /// The nanoseconds that `len` bytes of content take.
    pub fn work(self, len: u64) -> u64 {
        len.saturating_sub(self.copied)
            .saturating_mul(self.nanos_per_byte)
            .saturating_add(self.setup)
    }
}

pub type Decoded<T> = Result<T, DecodeError>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DecodeError {
    /// The bytes are not a whole stream.
    Broken,
    /// The content is longer than the limit.
    TooLong,
    /// It needs a dictionary of more than [`MAX_DICTIONARY`] bytes.
    TooWide,
    /// This machine has no room for its dictionary.
    OutOfMemory,
}

/// The longest dictionary or window that a decoder sets aside: twice that of `xz -9`.
pub const MAX_DICTIONARY: u64 = 128 << 20;

/// Where a stream ends, and how much it holds.
#[derive(Clone, Copy)]
pub struct Lengths {
    pub stream: usize,
    pub content: u64,
}

/// One of [`CODECS`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct CodecId(u8);

impl CodecId {
    pub const DEFLATE: Self = Self(0);
    pub const ZLIB: Self = Self(1);
    pub const PNG: Self = Self(2);
    pub const XZ: Self = Self(3);
    pub const LZMA: Self = Self(4);
    pub const LZ4_BLOCK: Self = Self(8);
    pub const LZ4_CLUSTERS: Self = Self(9);
    pub const ZSTD: Self = Self(10);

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

    /// Whether `bytes` seem to start with one of its streams.
    pub fn starts(self, bytes: &[u8]) -> bool {
        self.magics().iter().any(|magic| bytes.starts_with(magic)) && self.may_start(bytes)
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
