//! What is found in a container.

use std::ops::Range;

use crate::bytes::Fields;
use crate::codec::CodecId;
use crate::codec::series::Series;
use crate::codec::stream::Stream;

/// No head or tail is longer. A zip listing with the longest name, extra field and comment fits.
pub const MAX_FRAMING_LEN: usize = 256 << 10;

/// Only the end of a longer path in a file system is kept.
const MAX_PATH_LEN: usize = 200;

/// The path of `name` in the directory `parent`, which is empty for the root.
pub fn child_path(parent: &[u8], name: &[u8]) -> Box<[u8]> {
    let path = [parent, if parent.is_empty() { b"" } else { b"/" }, name].concat();
    path[path.len().saturating_sub(MAX_PATH_LEN)..].into()
}

/// Sorts `records`, and drops each that overlaps an earlier one.
pub fn in_order_and_apart(mut records: Vec<Record>) -> Vec<Record> {
    records.sort_by_key(|record| record.start);
    let mut end = 0;
    records.retain(|record| {
        let is_apart = end <= record.start && record.start < record.end;
        end = if is_apart { record.end } else { end };
        is_apart
    });
    records
}

/// A type of record, by its number in a patch: from 2 to 63, and taken for good.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Kind(pub(super) u8);

impl Kind {
    pub fn number(self) -> u64 {
        self.0.into()
    }
}

/// What the records of a kind consist of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Build {
    /// A head, a body and a tail.
    Framed,
    /// A body alone, as in a file system. Nothing waits for its length, so it can be made while
    /// later ones are. Only such a body may be a series.
    Extent,
    /// An extent that holds metadata, which its predictor masks. It is not searched.
    Table,
}

/// How a body holds its content.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Stored,
    Compressed(CodecId),
    /// Encrypted, or compressed by no known codec.
    Other,
    /// Compressed in a way that has this name, and no codec.
    Foreign(&'static str),
}

impl Method {
    #[cfg(feature = "generate")]
    pub const DEFLATE: Self = Self::Compressed(CodecId::DEFLATE);

    pub fn codec(self) -> Option<CodecId> {
        if let Self::Compressed(codec) = self { Some(codec) } else { None }
    }
}

/// A head, a body and a tail, one after another. Any two of them may be empty.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub kind: Kind,
    pub start: usize,
    pub body: Range<usize>,
    pub end: usize,
    pub method: Method,
    /// The length of a compressed body's content, as the archive claims it, or a bound on that.
    pub plain_len: u64,
    /// The blocks of a compressed body that is not one stream.
    pub series: Option<Box<Series>>,
    /// In a file system, which keeps names apart from bodies.
    pub path: Option<Box<[u8]>>,
    /// The records of its content, if the container lists them. Otherwise that is searched.
    pub members: Box<[Record]>,
}

impl Record {
    /// A stored body, with no head and no tail.
    pub fn extent(kind: Kind, body: Range<usize>) -> Self {
        let Range { start, end } = body;
        Self {
            kind,
            start,
            body,
            end,
            method: Method::Stored,
            plain_len: 0,
            series: None,
            path: None,
            members: Box::default(),
        }
    }

    /// The same record, in a level that has `distance` more bytes before it.
    pub fn moved(self, distance: isize) -> Self {
        let [start, body_start, body_end, end] =
            [self.start, self.body.start, self.body.end, self.end]
                .map(|at| at.wrapping_add_signed(distance));
        Self { start, body: body_start..body_end, end, ..self }
    }

    /// Its body, if that is compressed by a codec.
    pub fn stream<'a>(&'a self, bytes: &'a [u8]) -> Option<Stream<'a>> {
        let (codec, series) = (self.method.codec()?, self.series.as_deref());
        let tail_block = series.and_then(|series| series.tail.as_ref()).and_then(|tail| {
            bytes.slice_at(
                self.body.start.checked_add_signed(tail.distance)?,
                tail.block.len as usize,
            )
        });
        Some(Stream { codec, bytes: &bytes[self.body.clone()], series, tail_block })
    }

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
    /// Whether its image has records too, which are found only while the image is in one piece.
    pub is_among_records: bool,
}
