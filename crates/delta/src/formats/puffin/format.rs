//! The header: the magic, a big-endian length, and the message of `proto/puffin.proto`.

use std::ops::Range;

use prost::Message;

use crate::bytes::Reader;
use crate::codec::deflate::bits::BitOffset;
use crate::compression::Compressor;
use crate::error::ensure;
use crate::{Error, Format, Result};

mod proto {
    include!(concat!(env!("OUT_DIR"), "/puffin.rs"));
}
pub use proto::header::Body;

pub const MAGIC: &[u8] = b"PUF1";
const VERSION: i32 = 1;
/// Keeps every sum of offsets far from overflow.
const MAX_OFFSET: u64 = 1 << 56;

/// A run of deflate blocks, and where its puff form lies in the puff stream.
#[derive(Debug, Clone)]
pub struct Run {
    pub deflate: Range<BitOffset>,
    pub puff: Range<u64>,
}

/// The bits of a file between two runs.
pub struct Verbatim(pub Range<BitOffset>);

impl Verbatim {
    /// The bytes of the file that stand for it in the puff stream.
    pub fn bytes(&self) -> Range<usize> {
        if self.0.is_empty() { 0..0 } else { BitOffset::bytes_of(&self.0) }
    }

    /// What the puff stream holds for `byte`, which is at offset `at` of the file.
    pub fn own_bits(&self, at: usize, mut byte: u8) -> u8 {
        if at == self.0.end.floor() {
            byte &= (1 << self.0.end.phase()) - 1;
        }
        if at == self.0.start.floor() { byte >> self.0.start.phase() } else { byte }
    }
}

/// How a file relates to its puff stream.
#[derive(Default)]
pub struct PuffMap {
    /// In order and apart.
    pub runs: Vec<Run>,
    pub puff_len: u64,
    pub file_len: u64,
}

impl PuffMap {
    /// What lies before run `index`, or after the last, and where it starts in the puff stream.
    pub fn verbatim(&self, index: usize) -> (Verbatim, u64) {
        let before = index.checked_sub(1).map(|index| &self.runs[index]);
        let start = before.map_or(BitOffset(0), |run| run.deflate.end);
        let end =
            self.runs.get(index).map_or(BitOffset(self.file_len * 8), |run| run.deflate.start);
        (Verbatim(start..end), before.map_or(0, |run| run.puff.end))
    }

    fn from_proto(side: proto::Side, name: &str) -> Result<Self> {
        ensure!(side.deflates.len() == side.puffs.len(), "the {name} extents are not in pairs");
        let bits = |extent: &proto::Extent| {
            ensure!(
                extent.offset.max(extent.length) < MAX_OFFSET,
                "an extent of the {name} file overflows"
            );
            ensure!(extent.length > 0, "an extent of the {name} file is empty");
            Ok(BitOffset(extent.offset)..BitOffset(extent.offset + extent.length))
        };
        let mut map = Self { puff_len: side.puff_length, ..Self::default() };
        let (mut deflate_end, mut puff_end) = (BitOffset(0), 0);
        for (deflate, puff) in side.deflates.iter().zip(&side.puffs) {
            let (deflate, puff) = (bits(deflate)?, bits(puff)?);
            let puff = puff.start.0 / 8..puff.end.0 / 8;
            ensure!(
                deflate.start >= deflate_end && puff.start >= puff_end,
                "the {name} extents overlap"
            );
            ensure!(
                puff.start - puff_end == Verbatim(deflate_end..deflate.start).bytes().len() as u64,
                "the {name} deflate and puff extents disagree"
            );
            (deflate_end, puff_end) = (deflate.end, puff.end);
            map.runs.push(Run { deflate, puff });
        }
        ensure!(map.puff_len < MAX_OFFSET, "the {name} puff stream's length overflows");
        ensure!(
            puff_end + u64::from(deflate_end.phase() > 0) <= map.puff_len,
            "an extent runs past the end of the {name} puff stream"
        );
        map.file_len = deflate_end.0 / 8 + (map.puff_len - puff_end);
        Ok(map)
    }

    #[cfg(feature = "generate")]
    fn to_proto(&self) -> proto::Side {
        let extent = |start: u64, end: u64| proto::Extent { offset: start, length: end - start };
        proto::Side {
            deflates: self
                .runs
                .iter()
                .map(|it| extent(it.deflate.start.0, it.deflate.end.0))
                .collect(),
            puffs: self.runs.iter().map(|it| extent(it.puff.start * 8, it.puff.end * 8)).collect(),
            puff_length: self.puff_len,
        }
    }
}

pub struct Patch<'a> {
    pub old: PuffMap,
    pub new: PuffMap,
    pub body_type: Body,
    pub body: &'a [u8],
}

impl<'a> Patch<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let mut reader = Reader::new(bytes, "the Puffin patch");
        ensure!(reader.take(4)? == MAGIC, "the Puffin magic is missing");
        let len = reader.u32_be()?;
        let header = proto::Header::decode(reader.take(len.into())?)
            .map_err(|error| Error::corrupt(format!("the Puffin header is broken: {error}")))?;
        let (VERSION, Ok(body_type)) = (header.version, Body::try_from(header.body)) else {
            let proto::Header { version, body, .. } = header;
            return Err(Error::unsupported(format!(
                "Puffin version {version} with body type {body}"
            )));
        };
        Ok(Self {
            old: PuffMap::from_proto(header.old.unwrap_or_default(), "old")?,
            new: PuffMap::from_proto(header.new.unwrap_or_default(), "new")?,
            body_type,
            body: reader.remaining(),
        })
    }

    /// The Zucchini patch inside a body of that type, if it has at most `limit` bytes.
    pub fn zucchini_body(&self, limit: u64) -> Result<Vec<u8>> {
        Reader::new(Compressor::Brotli.decoder(self.body)?, "the Zucchini body").rest(limit)
    }

    #[cfg(feature = "generate")]
    pub fn to_bytes(&self) -> Vec<u8> {
        let (old, new) = (Some(self.old.to_proto()), Some(self.new.to_proto()));
        let header = proto::Header { version: VERSION, old, new, body: self.body_type.into() }
            .encode_to_vec();
        [MAGIC, &(header.len() as u32).to_be_bytes(), &header, self.body].concat()
    }
}

/// Which of the two Puffin formats `patch` is in. A damaged header counts as the first.
pub fn format_of(patch: &[u8]) -> Format {
    match Patch::parse(patch) {
        Ok(Patch { body_type: Body::Zucchini, .. }) => Format::PuffinZucchini,
        _ => Format::Puffin,
    }
}
