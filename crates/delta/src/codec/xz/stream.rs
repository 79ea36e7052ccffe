//! What surrounds the blocks of an .xz stream: a header, and an index with a footer.
//!
//! Both follow from the check and the blocks' lengths, so a stream is read by writing them again.

use std::io::Write;
use std::ops::Range;

use super::block::{ALIGNMENT, Block, padding};
use super::check::Check;
use super::encoder::Encoded;
use crate::bytes::put_varint;
use crate::codec::blocks::{Framing, bytes_at};
use crate::codec::{DecodeError, Decoded, Lengths, MAX_DICTIONARY};
use crate::error::ensure;
use crate::{Error, Result};

pub const MAGIC: &[u8] = b"\xfd7zXZ\0";
const FOOTER_MAGIC: &[u8] = b"YZ";
/// Stands where a block's header would start.
const INDEX_INDICATOR: u8 = 0;
/// The most memory that a block takes in an index: two varints, in a growing buffer and a copy.
pub const RECORD_MEMORY: u64 = 3 * 2 * 10;

fn flags(check: Check) -> [u8; 2] {
    [0, check as u8]
}

pub fn header(check: Check) -> Vec<u8> {
    [MAGIC, &flags(check), &crc32fast::hash(&flags(check)).to_le_bytes()].concat()
}

/// The check of the stream that `bytes` start with.
pub fn check_of(bytes: &[u8]) -> Decoded<Check> {
    let check = bytes.get(MAGIC.len() + 1).and_then(|&id| Check::from_id(id).ok());
    check.filter(|&check| bytes.starts_with(&header(check))).ok_or(DecodeError::Broken)
}

/// Shows `visit` each block of the stream that `bytes` start with, after its offsets in the stream
/// and in the content.
pub fn walk<'a>(
    bytes: &'a [u8],
    limit: u64,
    mut visit: impl FnMut(Lengths, Block<'a>) -> Decoded<()>,
) -> Decoded<Lengths> {
    let check = check_of(bytes)?;
    let mut index = Index::new(check, u64::MAX);
    let mut at = Lengths { stream: header(check).len(), content: 0 };
    while bytes.get(at.stream) != Some(&INDEX_INDICATOR) {
        let block = Block::parse(&bytes[at.stream..], check).ok_or(DecodeError::Broken)?;
        if u64::from(block.header.dict_size()) > MAX_DICTIONARY {
            return Err(DecodeError::TooWide);
        }
        if block.content_len > limit - at.content {
            return Err(DecodeError::TooLong);
        }
        index.push(block.unpadded_len() as u64, block.content_len).or(Err(DecodeError::Broken))?;
        let end =
            Lengths { stream: at.stream + block.len(), content: at.content + block.content_len };
        visit(std::mem::replace(&mut at, end), block)?;
    }
    let end = index.with_footer();
    if !bytes[at.stream..].starts_with(&end) {
        return Err(DecodeError::Broken);
    }
    Ok(Lengths { stream: at.stream + end.len(), ..at })
}

/// The lengths of the blocks so far.
pub struct Index {
    check: Check,
    records: Vec<u8>,
    count: u64,
    max_count: u64,
}

impl Index {
    pub fn new(check: Check, max_count: u64) -> Self {
        Self { check, records: Vec::new(), count: 0, max_count }
    }

    fn push(&mut self, unpadded_len: u64, content_len: u64) -> Result<()> {
        ensure!(self.count < self.max_count, "an xz stream has more blocks than its recipe");
        self.count += 1;
        put_varint(&mut self.records, unpadded_len);
        put_varint(&mut self.records, content_len);
        Ok(())
    }

    /// All that follows the last block.
    pub fn with_footer(self) -> Vec<u8> {
        let mut bytes = vec![INDEX_INDICATOR];
        put_varint(&mut bytes, self.count);
        bytes.extend(self.records);
        bytes.extend(padding(bytes.len() as u64));
        let backward_size = (bytes.len() / ALIGNMENT) as u32;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());

        let fields = [&backward_size.to_le_bytes()[..], &flags(self.check)].concat();
        bytes.extend([&crc32fast::hash(&fields).to_le_bytes()[..], &fields, FOOTER_MAGIC].concat());
        bytes
    }
}

impl Framing<Encoded> for Index {
    fn append(&mut self, block: Encoded, out: &mut dyn Write) -> Result<()> {
        self.push(block.unpadded_len, block.content_len)?;
        Ok(out.write_all(&block.bytes)?)
    }

    fn splice(&mut self, source: &[u8], place: Range<u64>, out: &mut dyn Write) -> Result<()> {
        let blocks = bytes_at(source, place)?;
        let mut rest = blocks;
        while !rest.is_empty() {
            let block = Block::parse(rest, self.check);
            let block = block.ok_or_else(|| Error::corrupt("a recipe copies no whole xz block"))?;
            self.push(block.unpadded_len() as u64, block.content_len)?;
            rest = &rest[block.len()..];
        }
        Ok(out.write_all(blocks)?)
    }
}
