//! The layout of a block of an .xz stream: a header, LZMA2 chunks, padding and a check.

use std::ops::Range;

use super::check::Check;
use super::raw;
use super::settings::{Chain, DEFAULT_PROPERTIES, Filter, Format, Options};
use crate::Result;
use crate::bytes::{Fields, put_varint};
use crate::codec::blocks::{RecipeReader, recipe_reader};
use crate::codec::{DecodeError, Decoded};
use crate::error::ensure;

/// Every part of a stream is padded with zeros to a multiple of this.
pub const ALIGNMENT: usize = 4;

/// The flags of a header. The low bits count the filters before LZMA2.
const FILTER_COUNT: u8 = 0x03;
const HAS_DATA_LEN: u8 = 0x40;
const HAS_CONTENT_LEN: u8 = 0x80;
/// LZMA2's id, and the length of its properties.
const LZMA2_FILTER: [u8; 2] = [0x21, 1];
/// The code of the longest dictionary, 4 GiB less a byte.
const MAX_DICT_CODE: u8 = 40;

/// The control bytes that open a chunk. Those of LZMA also hold the top of the content's length.
pub const END: u8 = 0x00;
pub const FIRST_STORED: u8 = 0x01;
pub const STORED: u8 = 0x02;
const LZMA: u8 = 0x80;
const LZMA_WITH_PROPERTIES: u8 = 0xc0;

/// A block's header, but for the lengths that it may state.
#[derive(Debug, Clone, PartialEq)]
pub struct Header {
    /// An encoder that states lengths leaves room for the longest, so the padding varies.
    len_code: u8,
    flags: u8,
    pub filters: Vec<Filter>,
    dict_code: u8,
}

impl Header {
    /// Reads the fields of a header. In a recipe they lack the lengths.
    pub fn read(fields: &mut RecipeReader, has_lengths: bool) -> Result<Self> {
        let [len_code, flags] = fields.array()?;
        let length_flags = flags & (HAS_DATA_LEN | HAS_CONTENT_LEN);
        ensure!(flags & !FILTER_COUNT == length_flags, "an xz block has unknown flags");
        for _ in 0..if has_lengths { length_flags.count_ones() } else { 0 } {
            fields.varint()?;
        }
        let filters = (0..flags & FILTER_COUNT).map(|_| Filter::read(fields));
        let filters = filters.collect::<Result<_>>()?;
        let (last, dict_code) = (fields.array()?, fields.u8()?);
        ensure!(last == LZMA2_FILTER && dict_code <= MAX_DICT_CODE, "an xz block lacks LZMA2");
        Ok(Self { len_code, flags, filters, dict_code })
    }

    pub fn write(&self, lengths: &[u64], out: &mut Vec<u8>) {
        out.extend([self.len_code, self.flags]);
        lengths.iter().for_each(|&len| put_varint(out, len));
        self.filters.iter().for_each(|filter| filter.write(out));
        out.extend(LZMA2_FILTER);
        out.push(self.dict_code);
    }

    /// The header of a block with those lengths, as a stream has it.
    pub fn bytes(&self, data_len: u64, content_len: u64) -> Result<Vec<u8>> {
        let lengths = [(HAS_DATA_LEN, data_len), (HAS_CONTENT_LEN, content_len)].into_iter();
        let stated = lengths.filter_map(|(flag, len)| (self.flags & flag != 0).then_some(len));
        let mut bytes = Vec::new();
        self.write(&stated.collect::<Vec<_>>(), &mut bytes);
        let crc_at = self.len() - size_of::<u32>();
        ensure!(bytes.len() <= crc_at, "the fields of an xz block overflow its header");
        bytes.resize(crc_at, 0);
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        Ok(bytes)
    }

    pub fn len(&self) -> usize {
        (usize::from(self.len_code) + 1) * ALIGNMENT
    }

    pub fn states_lengths(&self) -> bool {
        self.flags & (HAS_DATA_LEN | HAS_CONTENT_LEN) != 0
    }

    /// The codes count 4 KiB, 6 KiB, 8 KiB, 12 KiB and so on.
    pub fn dict_size(&self) -> u32 {
        let size = (2 + u64::from(self.dict_code % 2)) << (11 + self.dict_code / 2);
        size.try_into().unwrap_or(u32::MAX)
    }
}

/// A block whose header is sound, and whose chunks follow one another to an end.
pub struct Block<'a> {
    pub header: Header,
    pub data: &'a [u8],
    pub check: &'a [u8],
    pub content_len: u64,
    /// Those of the first chunk that is compressed.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub properties: Option<u8>,
    /// Where the range coder's bytes lie in `data`, if the very first chunk is compressed.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub first_chunk: Option<Range<usize>>,
}

impl<'a> Block<'a> {
    /// The block that `bytes` start with. Hops from chunk to chunk, and decodes nothing.
    pub fn parse(bytes: &'a [u8], check: Check) -> Option<Self> {
        let header = Header::read(&mut recipe_reader(bytes), true).ok()?;
        let (header_bytes, data) = bytes.split_at_checked(header.len())?;
        let length_at = |at| Some(usize::from(u16::from_be_bytes(data.array_at(at)?)) + 1);
        let (mut at, mut content_len, mut properties, mut first_chunk) = (0, 0, None, None);
        loop {
            let control = *data.get(at)?;
            match control {
                END => break,
                FIRST_STORED | STORED => {
                    let len = length_at(at + 1)?;
                    content_len += len as u64;
                    at += 3 + len;
                }
                LZMA.. => {
                    content_len += (u64::from(control & 0x1f) << 16) + length_at(at + 1)? as u64;
                    let has_properties = control >= LZMA_WITH_PROPERTIES;
                    if has_properties {
                        properties.get_or_insert(*data.get(at + 5)?);
                    }
                    let start = at + 5 + usize::from(has_properties);
                    let end = start + length_at(at + 3)?;
                    if at == 0 {
                        first_chunk = Some(start..end);
                    }
                    at = end;
                }
                _ => return None,
            }
        }
        let (data, rest) = data.split_at(at + 1);
        let (padding, rest) = rest.split_at_checked(padding(data.len() as u64).len())?;
        let check = rest.get(..check.len())?;
        let is_sound = header.bytes(data.len() as u64, content_len).ok()? == header_bytes
            && padding.iter().all(|&byte| byte == 0);
        is_sound.then_some(Self { header, data, check, content_len, properties, first_chunk })
    }

    /// Its length as the index has it.
    pub fn unpadded_len(&self) -> usize {
        self.header.len() + self.data.len() + self.check.len()
    }

    pub fn len(&self) -> usize {
        self.unpadded_len().next_multiple_of(ALIGNMENT)
    }

    pub fn decode(&self, check: Check, emit: &mut dyn FnMut(&[u8])) -> Decoded<()> {
        let options =
            Options::decoding(self.header.dict_size(), DEFAULT_PROPERTIES, self.content_len);
        let chain = Chain { filters: &self.header.filters, format: Format::Lzma2, options };
        let mut hasher = check.hasher();
        raw::decode(chain, self.data, self.content_len, &mut |content| {
            hasher.update(content);
            emit(content);
        })?;
        if hasher.finish() == self.check { Ok(()) } else { Err(DecodeError::Broken) }
    }
}

/// The zeros that follow `len` bytes.
pub fn padding(len: u64) -> &'static [u8] {
    &[0; ALIGNMENT][..len.wrapping_neg() as usize % ALIGNMENT]
}
