//! What is found in a container.

use std::ops::Range;

use crate::codec::CodecId;

/// No head or tail is longer. A zip listing with the longest name, extra field and comment fits.
pub const MAX_FRAMING_LEN: usize = 256 << 10;

/// A type of record, by its number in a patch: from 2 to 63, and taken for good.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Kind(pub(super) u8);

impl Kind {
    pub fn number(self) -> u64 {
        self.0.into()
    }
}

/// How a body holds its content.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Stored,
    Compressed(CodecId),
    /// Encrypted, or compressed by no known codec.
    Other,
}

impl Method {
    #[cfg(feature = "generate")]
    pub const DEFLATE: Self = Self::Compressed(CodecId::DEFLATE);

    pub fn codec(self) -> Option<CodecId> {
        if let Self::Compressed(codec) = self { Some(codec) } else { None }
    }
}

/// A head, a body and a tail, one after another. Any two of them may be empty.
#[derive(Debug, Clone)]
pub struct Record {
    pub kind: Kind,
    pub start: usize,
    pub body: Range<usize>,
    pub end: usize,
    pub method: Method,
    /// The length of a compressed body's content, as the archive claims it.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub plain_len: u64,
}

impl Record {
    pub fn head<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.start..self.body.start]
    }

    pub fn tail<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.body.end..self.end]
    }
}

/// A zip entry or a gzip member, as its archive lists it.
#[cfg(feature = "generate")]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Member<'a> {
    /// Any bytes, and not always unique. Empty for a gzip member.
    pub name: &'a [u8],
    /// The stored bytes, without header or trailer.
    pub data: Range<usize>,
    pub method: Method,
    /// The content's length, as the archive claims it.
    pub plain_len: u64,
}

/// A regular file of a disk image.
#[cfg(feature = "generate")]
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct File {
    /// From the root, with no leading slash. Of several hard links, the first of the shallowest.
    pub path: Vec<u8>,
    /// As the inode claims it, holes included.
    pub len: u64,
    /// Where the content lies in the image, in file order and up to `len`. Holes, uninitialised
    /// extents and bytes that another file has are left out.
    pub bytes: Vec<Range<u64>>,
}
