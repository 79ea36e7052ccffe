//! The bits of a bzip2 stream, which run from a byte's top, and whose blocks start at any of them.

use std::io::Write;
use std::ops::Range;

use crate::Result;
use crate::codec::blocks::Framing;
use crate::error::ensure;

/// "BZh" and the level.
pub const HEADER_BITS: u64 = 32;
/// Each is followed by a CRC: that of the block, or the blocks' combined.
pub const BLOCK_MAGIC: u64 = 0x3141_5926_5359;
pub const END_MAGIC: u64 = 0x1772_4538_5090;
pub const MAGIC_BITS: u64 = 48;
const CRC_BITS: u64 = 32;
/// The most bits that are read or written at once.
const WORD_BITS: u64 = 56;
const BUFFER_LEN: usize = 32 << 10;

/// The `count` bits from bit `at`, with zeros for what is not there.
pub fn bits_at(bytes: &[u8], at: u64, count: u64) -> u64 {
    let rest = bytes.get((at / 8) as usize..).unwrap_or_default();
    let word = rest
        .first_chunk()
        .copied()
        .unwrap_or_else(|| std::array::from_fn(|index| rest.get(index).copied().unwrap_or(0)));
    u64::from_be_bytes(word) << (at % 8) >> (64 - count)
}

/// Where the blocks of a whole `stream` lie, if its end is padded with zeros.
pub fn blocks_place(stream: &[u8]) -> Option<Range<u64>> {
    let padding_free = (8 * stream.len() as u64).checked_sub(MAGIC_BITS + CRC_BITS)?;
    let mut ends = (padding_free.saturating_sub(7).max(HEADER_BITS)..=padding_free).rev();
    let end = ends.find(|&end| bits_at(stream, end, MAGIC_BITS) == END_MAGIC)?;
    (bits_at(stream, end + MAGIC_BITS + CRC_BITS, 8) == 0).then_some(HEADER_BITS..end)
}

/// Where blocks start within `place`. Their data holds the magic by chance once in 32 TiB.
pub fn block_starts(bytes: &[u8], place: Range<u64>) -> impl Iterator<Item = u64> {
    // Whatever the magic's first bit, the next byte lies within it, and rules out most places.
    let mut is_second_byte = [false; 256];
    (0..8)
        .for_each(|shift| is_second_byte[usize::from((BLOCK_MAGIC >> (32 + shift)) as u8)] = true);
    let is_candidate = move |&at: &u64| {
        bytes.get(at as usize + 1).is_some_and(|&byte| is_second_byte[usize::from(byte)])
    };
    let candidates = (place.start / 8..place.end / 8).filter(is_candidate);
    let bits = candidates.flat_map(|at| 8 * at..8 * at + 8);
    bits.filter(move |at| place.contains(at) && bits_at(bytes, *at, MAGIC_BITS) == BLOCK_MAGIC)
}

/// Adds to a stream's `combined` CRC the one that follows the magic at bit `at`.
pub fn combine_crc(combined: u32, bytes: &[u8], at: u64) -> u32 {
    combined.rotate_left(1) ^ bits_at(bytes, at + MAGIC_BITS, CRC_BITS) as u32
}

/// The bits at `place`, moved to the start of a byte and padded with zeros.
#[cfg(feature = "generate")]
pub fn aligned(bytes: &[u8], place: Range<u64>) -> Vec<u8> {
    let mut writer = BitWriter::default();
    writer.copy(bytes, place);
    writer.pad();
    writer.bytes
}

#[derive(Default)]
struct BitWriter {
    bytes: Vec<u8>,
    /// Its low `pending_bits` are not yet a whole byte.
    pending: u64,
    pending_bits: u64,
}

impl BitWriter {
    fn put(&mut self, value: u64, count: u64) {
        self.pending = self.pending << count | value;
        let total = self.pending_bits + count;
        self.pending_bits = total % 8;
        let whole = (self.pending >> self.pending_bits).to_be_bytes();
        self.bytes.extend_from_slice(&whole[8 - total as usize / 8..]);
    }

    fn copy(&mut self, source: &[u8], place: Range<u64>) {
        for at in place.clone().step_by(WORD_BITS as usize) {
            let count = WORD_BITS.min(place.end - at);
            self.put(bits_at(source, at, count), count);
        }
    }

    fn pad(&mut self) {
        self.put(0, (8 - self.pending_bits) % 8);
    }
}

/// A stream of one block, and where that lies.
pub struct Lone {
    pub stream: Vec<u8>,
    pub place: Range<u64>,
}

/// Joins blocks bit to bit, and combines their CRCs.
#[derive(Default)]
pub struct Splicer {
    writer: BitWriter,
    crc: u32,
}

impl Splicer {
    pub fn finish(mut self, out: &mut dyn Write) -> Result<()> {
        self.writer.put(END_MAGIC, MAGIC_BITS);
        self.writer.put(self.crc.into(), CRC_BITS);
        self.writer.pad();
        Ok(out.write_all(&self.writer.bytes)?)
    }
}

impl Framing<Lone> for Splicer {
    fn append(&mut self, block: Lone, out: &mut dyn Write) -> Result<()> {
        self.splice(&block.stream, block.place, out)
    }

    fn splice(&mut self, source: &[u8], place: Range<u64>, out: &mut dyn Write) -> Result<()> {
        ensure!(place.end <= 8 * source.len() as u64, "a recipe copies blocks that are not there");
        for start in block_starts(source, place.clone()) {
            self.crc = combine_crc(self.crc, source, start);
        }
        for start in place.clone().step_by(8 * BUFFER_LEN) {
            self.writer.copy(source, start..place.end.min(start + 8 * BUFFER_LEN as u64));
            out.write_all(&self.writer.bytes)?;
            self.writer.bytes.clear();
        }
        Ok(())
    }
}
