//! The outside of a frame: its header, the headers of its blocks, and its checksum.

use twox_hash::XxHash64;

use crate::Result;
use crate::bytes::{Fields, Reader};
use crate::codec::MAX_DICTIONARY;
use crate::error::ensure;

pub const MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
/// The most content that a block holds.
pub const MAX_BLOCK_LEN: usize = 128 << 10;
pub const BLOCK_HEADER_LEN: usize = 3;
pub const MIN_WINDOW_LOG: u32 = 10;

// Bits of the frame header descriptor.
const HAS_CHECKSUM: u8 = 1 << 2;
const RESERVED: u8 = 1 << 3;
const SINGLE_SEGMENT: u8 = 1 << 5;

/// A content size field of two bytes counts from here.
const SHORT_SIZE_BASE: u64 = 256;

#[derive(Clone, Copy)]
pub struct Header {
    descriptor: u8,
    /// The window descriptor, which a frame of a single segment lacks.
    window: Option<u8>,
    /// The length of the content. [`Header::parse`] leaves zero if the frame does not declare it.
    pub content_len: u64,
}

impl Header {
    /// Reads the header of a frame that needs no dictionary.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let mut reader = Reader::new(frame.strip_prefix(MAGIC)?, "a zstd frame");
        let mut header = Self::read_descriptors(&mut reader).ok()?;
        let dictionary_id = reader.take(header.dictionary_id_len() as u64).ok()?;
        let size = reader.take(header.size_len() as u64).ok()?;
        header.content_len =
            header.size_base() + size.iter().rfold(0, |size, &byte| size << 8 | u64::from(byte));
        dictionary_id.iter().all(|&byte| byte == 0).then_some(header)
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = [MAGIC, &[self.descriptor], self.window.as_slice()].concat();
        bytes.resize(bytes.len() + self.dictionary_id_len(), 0);
        let size = self.content_len.wrapping_sub(self.size_base());
        bytes.extend(&size.to_le_bytes()[..self.size_len()]);
        bytes
    }

    /// Reads the form that a recipe has, which always states the length.
    pub fn read_short(reader: &mut Reader<&[u8]>) -> Result<Self> {
        let mut header = Self::read_descriptors(reader)?;
        header.content_len = reader.varint()?;
        ensure!(header.window_len() <= MAX_DICTIONARY, "a zstd recipe has too wide a window");
        Ok(header)
    }

    #[cfg(feature = "generate")]
    pub fn write_short(self, out: &mut Vec<u8>) {
        out.push(self.descriptor);
        out.extend(self.window);
        crate::bytes::put_varint(out, self.content_len);
    }

    fn read_descriptors(reader: &mut Reader<&[u8]>) -> Result<Self> {
        let descriptor = reader.u8()?;
        ensure!(descriptor & RESERVED == 0, "a zstd frame header has its reserved bit set");
        let window = (descriptor & SINGLE_SEGMENT == 0).then(|| reader.u8()).transpose()?;
        Ok(Self { descriptor, window, content_len: 0 })
    }

    pub fn len(self) -> usize {
        MAGIC.len() + 1 + self.window.iter().len() + self.dictionary_id_len() + self.size_len()
    }

    pub fn declares_len(self) -> bool {
        self.size_len() > 0
    }

    pub fn checksum_len(self) -> usize {
        if self.descriptor & HAS_CHECKSUM == 0 { 0 } else { 4 }
    }

    /// What ends the frame, whose content `hasher` has seen.
    pub fn checksum(self, hasher: &XxHash64) -> Vec<u8> {
        std::hash::Hasher::finish(hasher).to_le_bytes()[..self.checksum_len()].to_vec()
    }

    /// How far back a match may reach.
    pub fn window_len(self) -> u64 {
        let decode = |byte: u8| (8 + u64::from(byte & 7)) << (MIN_WINDOW_LOG - 3) << (byte >> 3);
        self.window.map_or(self.content_len, decode)
    }

    fn dictionary_id_len(self) -> usize {
        [0, 1, 2, 4][usize::from(self.descriptor & 3)]
    }

    fn size_len(self) -> usize {
        [usize::from(self.window.is_none()), 2, 4, 8][usize::from(self.descriptor >> 6)]
    }

    fn size_base(self) -> u64 {
        if self.size_len() == 2 { SHORT_SIZE_BASE } else { 0 }
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum BlockKind {
    #[default]
    Raw,
    Rle,
    Compressed,
}

/// A block as it lies in a frame.
#[derive(Clone, Copy, Default)]
pub struct RawBlock<'a> {
    pub kind: BlockKind,
    /// The length of the body, or for an RLE block that of the content.
    pub size: usize,
    pub is_last: bool,
    pub body: &'a [u8],
}

impl RawBlock<'_> {
    pub fn write(self, out: &mut Vec<u8>) {
        let header = self.size << 3 | (self.kind as usize) << 1 | usize::from(self.is_last);
        out.extend(&header.to_le_bytes()[..BLOCK_HEADER_LEN]);
        out.extend(self.body);
    }
}

/// Hops from block to block. It stops after the last, or before one that is damaged.
pub struct Blocks<'a> {
    frame: &'a [u8],
    /// Where the next block starts.
    pub at: usize,
    pub has_ended: bool,
}

impl<'a> Blocks<'a> {
    pub fn new(frame: &'a [u8], at: usize) -> Self {
        Self { frame, at, has_ended: false }
    }
}

impl<'a> Iterator for Blocks<'a> {
    type Item = RawBlock<'a>;

    fn next(&mut self) -> Option<Self::Item> {
        let [low, middle, high] = self.frame.array_at(self.at).filter(|_| !self.has_ended)?;
        let header = u32::from_le_bytes([low, middle, high, 0]) as usize;
        let kind = *[BlockKind::Raw, BlockKind::Rle, BlockKind::Compressed].get(header >> 1 & 3)?;
        let size = Some(header >> 3).filter(|&size| size <= MAX_BLOCK_LEN)?;
        let body_len = if kind == BlockKind::Rle { 1 } else { size };
        let body = self.frame.slice_at(self.at + BLOCK_HEADER_LEN, body_len)?;
        self.at += BLOCK_HEADER_LEN + body_len;
        self.has_ended = header & 1 == 1;
        Some(RawBlock { kind, size, is_last: self.has_ended, body })
    }
}
