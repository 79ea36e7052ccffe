//! The layout of an LZ4 frame: a descriptor, blocks after their lengths, an end mark, a checksum.

use std::ops::Range;

use twox_hash::XxHash32;

use crate::bytes::Fields;
#[cfg(feature = "generate")]
use crate::bytes::put_varint;
use crate::codec::blocks::RecipeReader;
use crate::codec::lz4::block::{STORED, WORD_LEN, Wrapping};
use crate::codec::lz4::sequences;
use crate::codec::{DecodeError, Decoded, Lengths};
use crate::{Error, Result};

pub const MAGIC: &[u8] = &[0x04, 0x22, 0x4d, 0x18];
pub const END_MARK: [u8; WORD_LEN] = [0; WORD_LEN];

/// The flags. The one that is left out names a dictionary, without which there is no content.
const VERSION_1: u8 = 0x40;
const INDEPENDENT: u8 = 0x20;
const BLOCK_CHECKSUMS: u8 = 0x10;
const CONTENT_LEN: u8 = 0x08;
const CONTENT_CHECKSUM: u8 = 0x04;
/// For blocks of at most 64 KiB, 256 KiB, 1 MiB and 4 MiB.
const BLOCK_CODES: [u8; 4] = [0x40, 0x50, 0x60, 0x70];

/// The header of a frame.
#[derive(Clone, Copy)]
pub struct Descriptor {
    flags: u8,
    block_code: u8,
    content_len: Option<u64>,
}

impl Descriptor {
    fn new(flags: u8, block_code: u8, content_len: Option<u64>) -> Option<Self> {
        let options = INDEPENDENT | BLOCK_CHECKSUMS | CONTENT_LEN | CONTENT_CHECKSUM;
        let is_known = flags & !options == VERSION_1 && BLOCK_CODES.contains(&block_code);
        is_known.then_some(Self { flags, block_code, content_len })
    }

    /// The descriptor of the frame that `bytes` start with.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let [flags, block_code] = bytes.array_at(MAGIC.len())?;
        let content_len = bytes.u64_at(MAGIC.len() + 2).filter(|_| flags & CONTENT_LEN != 0);
        Self::new(flags, block_code, content_len).filter(|it| bytes.starts_with(&it.bytes()))
    }

    /// As a frame starts.
    pub fn bytes(self) -> Vec<u8> {
        let mut fields = vec![self.flags, self.block_code];
        fields.extend(self.content_len.iter().flat_map(|len| len.to_le_bytes()));
        [MAGIC, &fields, &[(XxHash32::oneshot(0, &fields) >> 8) as u8]].concat()
    }

    pub fn read(recipe: &mut RecipeReader) -> Result<Self> {
        let [flags, block_code] = recipe.array()?;
        let content_len = if flags & CONTENT_LEN != 0 { Some(recipe.varint()?) } else { None };
        let descriptor = Self::new(flags, block_code, content_len);
        descriptor.ok_or_else(|| Error::corrupt("a recipe has an unknown LZ4 frame"))
    }

    #[cfg(feature = "generate")]
    pub fn write(self, recipe: &mut Vec<u8>) {
        recipe.extend([self.flags, self.block_code]);
        self.content_len.inspect(|&len| put_varint(recipe, len));
    }

    pub fn is_linked(self) -> bool {
        self.flags & INDEPENDENT == 0
    }

    pub fn wrapping(self) -> Wrapping {
        if self.flags & BLOCK_CHECKSUMS == 0 {
            Wrapping::Frame
        } else {
            Wrapping::FrameWithChecksum
        }
    }

    pub fn max_block_len(self) -> usize {
        1 << (8 + 2 * (self.block_code >> 4))
    }

    /// What hashes the content, if the frame ends with its checksum.
    pub fn hasher(self) -> Option<XxHash32> {
        (self.flags & CONTENT_CHECKSUM != 0).then(XxHash32::default)
    }
}

/// A block of a frame.
pub struct FrameBlock<'a> {
    /// With its length and its checksum.
    pub place: Range<usize>,
    pub content: Range<u64>,
    pub data: &'a [u8],
    pub is_stored: bool,
}

/// Shows `visit` each block of the frame that `bytes` start with. Checks all but the checksum of
/// the content, which is the frame's last word.
pub fn walk<'a>(
    bytes: &'a [u8],
    limit: u64,
    mut visit: impl FnMut(FrameBlock<'a>),
) -> Decoded<Lengths> {
    let descriptor = Descriptor::parse(bytes).ok_or(DecodeError::Broken)?;
    let mut at = Lengths { stream: descriptor.bytes().len(), content: 0 };
    while bytes.array_at(at.stream) != Some(END_MARK) {
        let block = block_at(bytes, at, descriptor).ok_or(DecodeError::Broken)?;
        if block.content.end > limit {
            return Err(DecodeError::TooLong);
        }
        at = Lengths { stream: block.place.end, content: block.content.end };
        visit(block);
    }
    at.stream += END_MARK.len() + descriptor.hasher().map_or(0, |_| WORD_LEN);
    let is_whole =
        at.stream <= bytes.len() && descriptor.content_len.is_none_or(|len| len == at.content);
    if is_whole { Ok(at) } else { Err(DecodeError::Broken) }
}

fn block_at(bytes: &[u8], at: Lengths, descriptor: Descriptor) -> Option<FrameBlock<'_>> {
    let (word, max_len) = (bytes.u32_at(at.stream)?, descriptor.max_block_len());
    let (is_stored, len) = (word & STORED != 0, (word & !STORED) as usize);
    let data = bytes.slice_at(at.stream + WORD_LEN, len).filter(|_| len <= max_len)?;
    let mut place = at.stream..at.stream + WORD_LEN + len;
    if descriptor.wrapping() == Wrapping::FrameWithChecksum {
        bytes.u32_at(place.end).filter(|&checksum| checksum == XxHash32::oneshot(0, data))?;
        place.end += WORD_LEN;
    }
    let history_len = if descriptor.is_linked() { at.content } else { 0 };
    let content_len = if is_stored { len as u64 } else { sequences::measure(data, history_len)? };
    let content = at.content..at.content + content_len;
    (content_len <= max_len as u64).then_some(FrameBlock { place, content, data, is_stored })
}
