//! Range-codes symbols into LZMA2 chunks, inside an xz stream of one block.

use super::model::{
    History, INITIAL_PROBABILITIES, MAX_LEN, PROBABILITY_BITS, PROPERTIES, Probabilities, Symbol,
    SymbolEncoder,
};
use crate::bytes::put_varint;

/// LZMA2's limits on a chunk, less room for one more symbol.
const FULL_PLAIN_LEN: usize = (2 << 20) - MAX_LEN;
const FULL_CODED_LEN: usize = (64 << 10) - 64;
/// The stream's flags: its check is a CRC-32.
const FLAGS: [u8; 2] = [0, 1];
/// The length of the stream's header, and of the block's.
const HEADER_LEN: usize = 12;

pub struct Writer<'a> {
    bytes: &'a [u8],
    /// How many of the bytes the symbols so far cover, and how many the finished chunks do.
    pub at: usize,
    chunk_start: usize,
    pub history: History,
    pub probabilities: Probabilities,
    /// Whether the chunk began with even probabilities and no history.
    is_reset: bool,
    coder: RangeCoder,
    out: Vec<u8>,
}

impl<'a> Writer<'a> {
    /// No distance may exceed `dictionary_len`.
    pub fn new(bytes: &'a [u8], dictionary_len: usize) -> Self {
        let fits =
            |code: &u8| (2 | u64::from(code & 1)) << (code / 2 + 11) >= dictionary_len as u64;
        let dictionary = (0..40).find(fits).unwrap_or(40);
        // Its length in words less one, no sizes, and one filter: LZMA2, with one property.
        let block_header = [2, 0, 0x21, 1, dictionary, 0, 0, 0];
        Self {
            bytes,
            at: 0,
            chunk_start: 0,
            history: History::START,
            probabilities: INITIAL_PROBABILITIES,
            is_reset: true,
            coder: RangeCoder::new(),
            out: [&b"\xfd7zXZ\0"[..], &FLAGS, &crc(&FLAGS), &block_header, &crc(&block_header)]
                .concat(),
        }
    }

    pub fn write(&mut self, mut symbol: Symbol) {
        if self.at - self.chunk_start >= FULL_PLAIN_LEN || self.coder.out.len() >= FULL_CODED_LEN {
            self.end_chunk();
        }
        // A reset may have come between the choice of a repeated byte and now.
        if symbol.len == 1 && symbol.distance != self.history.distances[0] {
            symbol = Symbol::LITERAL;
        }
        let history = self.history;
        self.symbol(&history, symbol, self.bytes, self.at);
        self.history = history.after(symbol);
        self.at += symbol.len as usize;
    }

    fn end_chunk(&mut self) {
        let coded = std::mem::replace(&mut self.coder, RangeCoder::new()).finish();
        let plain = &self.bytes[self.chunk_start..self.at];
        let is_first = std::mem::replace(&mut self.chunk_start, self.at) == 0;
        let [_, high, middle, low] = (plain.len() as u32 - 1).to_be_bytes();
        if coded.len() >= plain.len() {
            self.out.extend([if is_first { 1 } else { 2 }, middle, low]);
            self.out.extend(plain);
            (self.history, self.probabilities, self.is_reset) =
                (History::START, INITIAL_PROBABILITIES, true);
            return;
        }
        let is_reset = std::mem::take(&mut self.is_reset);
        let control = 0x80 | u8::from(is_reset) << 6 | u8::from(is_first) << 5;
        self.out.extend([control | high, middle, low]);
        self.out.extend(((coded.len() - 1) as u16).to_be_bytes());
        self.out.extend(is_reset.then_some(PROPERTIES));
        self.out.extend(coded);
    }

    pub fn finish(mut self) -> Vec<u8> {
        if self.at > self.chunk_start {
            self.end_chunk();
        }
        let Self { mut out, bytes, .. } = self;
        out.push(0);
        let mut index = vec![0, 1];
        put_varint(&mut index, (out.len() - HEADER_LEN + 4) as u64);
        put_varint(&mut index, bytes.len() as u64);
        for padded in [&mut out, &mut index] {
            padded.resize(padded.len().next_multiple_of(4), 0);
        }
        let footer = [&(index.len() as u32 / 4).to_le_bytes()[..], &FLAGS].concat();
        out.extend([&crc(bytes)[..], &index, &crc(&index), &crc(&footer), &footer, b"YZ"].concat());
        out
    }
}

fn crc(bytes: &[u8]) -> [u8; 4] {
    crc32fast::hash(bytes).to_le_bytes()
}

impl SymbolEncoder for Writer<'_> {
    #[inline]
    fn bit(&mut self, index: usize, bit: bool) {
        let probability = &mut self.probabilities[index];
        let bound = (self.coder.range >> PROBABILITY_BITS) * u32::from(*probability);
        if bit {
            self.coder.narrow(bound, self.coder.range - bound);
            *probability -= *probability >> 5;
        } else {
            self.coder.narrow(0, bound);
            *probability += ((1 << PROBABILITY_BITS) - *probability) >> 5;
        }
    }

    fn direct_bits(&mut self, value: u32, count: u32) {
        for left in (0..count).rev() {
            let half = self.coder.range / 2;
            self.coder.narrow(half * (value >> left & 1), half);
        }
    }
}

/// An interval whose lower end is `out` followed by `low`.
struct RangeCoder {
    out: Vec<u8>,
    low: u32,
    range: u32,
}

impl RangeCoder {
    fn new() -> Self {
        Self { out: vec![0], low: 0, range: u32::MAX }
    }

    #[inline]
    fn narrow(&mut self, skipped: u32, range: u32) {
        let (low, mut carries) = self.low.overflowing_add(skipped);
        let mut earlier = self.out.iter_mut().rev();
        while carries && let Some(byte) = earlier.next() {
            (*byte, carries) = byte.overflowing_add(1);
        }
        (self.low, self.range) = (low, range);
        if range < 1 << 24 {
            self.out.push((low >> 24) as u8);
            (self.low, self.range) = (low << 8, range << 8);
        }
    }

    fn finish(mut self) -> Vec<u8> {
        self.out.extend(self.low.to_be_bytes());
        self.out
    }
}
