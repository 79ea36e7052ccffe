//! Android's sparse images, which leave out the blocks of a disk that repeat one word.
//!
//! The content is the disk up to its last raw block, so that a file system's offsets hold in it. A
//! recipe is the image without its raw blocks.

use std::io::{self, Write};

use super::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original};
use crate::buffers::tap::tap;
use crate::bytes::Fields;
use crate::error::ensure;
use crate::{Error, Result};

/// With version 1.0, and the lengths of the two kinds of header.
const MAGIC: &[u8] = b"\x3a\xff\x26\xed\x01\0\0\0\x1c\0\x0c\0";
const HEADER_LEN: usize = 28;
const CHUNK_HEADER_LEN: usize = 12;
const RAW: u16 = 0xcac1;
const FILL: u16 = 0xcac2;
const DONT_CARE: u16 = 0xcac3;
const CRC: u16 = 0xcac4;

/// A device holds the whole content. A longer or an emptier disk is searched as it lies in the image.
const MAX_CONTENT_LEN: u64 = 512 << 20;
const MAX_CONTENT_PER_BYTE: u64 = 4;
const EXT4_MAGIC_AT: usize = HEADER_LEN + CHUNK_HEADER_LEN + 0x438;

/// A run of blocks.
pub struct Chunk<'a> {
    /// Its header, with the word of a fill.
    head: &'a [u8],
    /// Where its raw blocks start in the image, if it has any.
    pub raw_at: Option<usize>,
    /// What it stands for on the disk, in bytes.
    pub len: u64,
}

/// The chunks of an image, and where they end. Without `has_blocks`, it is a recipe.
fn parse(bytes: &[u8], has_blocks: bool) -> Option<(Vec<Chunk<'_>>, usize)> {
    let block_len = bytes.u32_at(12).filter(|len| bytes.starts_with(MAGIC) && len % 4 == 0)?;
    let (mut chunks, mut at) = (Vec::new(), HEADER_LEN);
    for _ in 0..bytes.u32_at(20)? {
        let (kind, len) =
            (bytes.u16_at(at)?, u64::from(bytes.u32_at(at + 4)?) * u64::from(block_len));
        let word_len = match kind {
            RAW | DONT_CARE => 0,
            FILL | CRC => 4,
            _ => return None,
        };
        let head = bytes.slice_at(at, CHUNK_HEADER_LEN + word_len)?;
        at += head.len();
        chunks.push(Chunk { head, raw_at: (kind == RAW).then_some(at), len });
        if kind == RAW && has_blocks {
            at += bytes.slice_at(at, len.try_into().ok()?)?.len();
        }
    }
    (at <= bytes.len()).then_some((chunks, at))
}

/// The chunks that make the content: up to the last raw one.
fn with_content<'a, 'b>(chunks: &'a [Chunk<'b>]) -> &'a [Chunk<'b>] {
    &chunks[..chunks.iter().rposition(|chunk| chunk.raw_at.is_some()).map_or(0, |last| last + 1)]
}

/// The chunks of `image`, if it is a sparse image.
#[cfg(feature = "generate")]
pub fn chunks(image: &[u8]) -> Option<Vec<Chunk<'_>>> {
    Some(parse(image, true)?.0)
}

pub struct AndroidSparse;

impl Codec for AndroidSparse {
    fn name(&self) -> &'static str {
        "sparse image"
    }

    fn magics(&self) -> &'static [&'static [u8]] {
        &[MAGIC]
    }

    /// The archives in ext4 are found without its offsets, and so without holding its empty blocks.
    fn may_start(&self, bytes: &[u8]) -> bool {
        bytes.u16_at(EXT4_MAGIC_AT) != Some(0xef53)
    }

    fn measure(&self, bytes: &[u8], limit: u64) -> Decoded<Lengths> {
        let (chunks, stream) = parse(bytes, true).ok_or(DecodeError::Broken)?;
        let content = with_content(&chunks).iter().fold(0, |sum, it| it.len.saturating_add(sum));
        match content {
            _ if content
                > MAX_CONTENT_LEN.min((16 << 20) + MAX_CONTENT_PER_BYTE * stream as u64) =>
            {
                Err(DecodeError::Broken)
            }
            _ if content > limit => Err(DecodeError::TooLong),
            _ => Ok(Lengths { stream, content }),
        }
    }

    fn skims(&self) -> bool {
        true
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let lengths = self.measure(bytes, limit)?;
        let (chunks, _) = parse(bytes, true).ok_or(DecodeError::Broken)?;
        for &Chunk { head, raw_at, len } in with_content(&chunks) {
            let len = len as usize;
            if let Some(at) = raw_at {
                emit(&bytes[at..at + len]);
            } else {
                let fill = head.array_at::<4>(CHUNK_HEADER_LEN).unwrap_or_default().repeat(1024);
                (0..len).step_by(fill.len()).for_each(|at| emit(&fill[..fill.len().min(len - at)]));
            }
        }
        Ok(lengths)
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], _: &[u8], _: super::Hints) -> Option<Vec<u8>> {
        let (chunks, _) = parse(stream, true).filter(|parsed| parsed.1 == stream.len())?;
        let heads = chunks.iter().flat_map(|chunk| chunk.head);
        Some(stream[..HEADER_LEN].iter().chain(heads).copied().collect())
    }

    fn replay(
        &self,
        recipe: &[u8],
        _: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        let damaged = || Error::corrupt("a sparse image's recipe does not fit its content");
        let (chunks, _) = parse(recipe, false).ok_or_else(damaged)?;
        out.write_all(&recipe[..HEADER_LEN])?;
        let (mut chunks, mut left, mut is_raw) = (chunks.iter(), 0, false);
        feed(&mut tap(&mut io::sink(), |mut bytes| {
            while !bytes.is_empty() {
                if left == 0 {
                    let chunk = chunks.next().ok_or_else(damaged)?;
                    out.write_all(chunk.head)?;
                    (left, is_raw) = (chunk.len, chunk.raw_at.is_some());
                }
                let part;
                (part, bytes) = bytes.split_at(left.min(bytes.len() as u64) as usize);
                left -= part.len() as u64;
                out.write_all(if is_raw { part } else { &[] })?;
            }
            Ok(())
        }))?;
        ensure!(left == 0, "a sparse image's content ends within a chunk");
        Ok(chunks.try_for_each(|chunk| out.write_all(chunk.head))?)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        Cost { memory: 8 * recipe.len() as u64, nanos_per_byte: 1, ..Cost::default() }
    }
}
