//! Bits in deflate's order: the least significant of each byte first.

use std::ops::Range;

/// An offset in bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct BitOffset(pub u64);

impl BitOffset {
    pub fn of_byte(byte: usize) -> Self {
        Self(byte as u64 * 8)
    }

    /// The byte that holds this bit.
    pub fn floor(self) -> usize {
        (self.0 / 8) as usize
    }

    /// The first byte that starts at or after this bit.
    pub fn ceil(self) -> usize {
        self.0.div_ceil(8) as usize
    }

    /// How many bits of its byte lie before this one.
    pub fn phase(self) -> u32 {
        (self.0 % 8) as u32
    }

    /// The bytes that hold any of `bits`.
    pub fn bytes_of(bits: &Range<Self>) -> Range<usize> {
        bits.start.floor()..bits.end.ceil()
    }
}

/// Reads zeros past the end, so that a decoder need check for the end only once per symbol.
pub struct BitReader<'a> {
    bytes: &'a [u8],
    at: BitOffset,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8], at: BitOffset) -> Self {
        Self { bytes, at }
    }

    pub fn offset(&self) -> BitOffset {
        self.at
    }

    #[inline]
    pub fn is_past_end(&self) -> bool {
        self.at > BitOffset::of_byte(self.bytes.len())
    }

    /// At least the next 57 bits, which is enough for any token.
    #[inline]
    pub fn peek(&self) -> u64 {
        let rest = self.bytes.get(self.at.floor()..).unwrap_or_default();
        let word = match rest.first_chunk() {
            Some(word) => u64::from_le_bytes(*word),
            None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
        };
        word >> self.at.phase()
    }

    #[inline]
    pub fn skip(&mut self, count: u32) {
        self.at.0 += u64::from(count);
    }

    /// The next `count` bits, at most 16.
    #[inline]
    pub fn take(&mut self, count: u32) -> u16 {
        let bits = self.peek() & ((1 << count) - 1);
        self.skip(count);
        bits as u16
    }

    /// The bits up to the next byte boundary.
    pub fn take_padding(&mut self) -> u8 {
        self.take((8 - self.at.phase()) % 8) as u8
    }

    /// The next `len` bytes, from a byte boundary.
    pub fn take_bytes(&mut self, len: usize) -> Option<&'a [u8]> {
        let bytes = self.bytes.get(self.at.floor()..)?.get(..len)?;
        self.at.0 += len as u64 * 8;
        Some(bytes)
    }
}

#[derive(Default)]
pub struct BitWriter {
    /// The whole bytes that have not been drained.
    bytes: Vec<u8>,
    drained: u64,
    partial: u64,
    phase: u32,
}

impl BitWriter {
    pub fn offset(&self) -> BitOffset {
        BitOffset((self.drained + self.bytes.len() as u64) * 8 + u64::from(self.phase))
    }

    /// Appends `count` bits, at most 56. The other bits of `bits` are zero.
    #[inline]
    pub fn put(&mut self, bits: u64, count: u32) {
        let (word, total) = (self.partial | bits << self.phase, self.phase + count);
        let len = self.bytes.len() + total as usize / 8;
        self.bytes.extend_from_slice(&word.to_le_bytes());
        self.bytes.truncate(len);
        (self.partial, self.phase) = (word >> (total & !7), total % 8);
    }

    /// Like [`put`](Self::put) for the bits that each of `items` stands for, but quicker.
    #[inline]
    pub fn put_all<T>(&mut self, items: &[T], mut code: impl FnMut(&T) -> (u64, u32)) {
        const BATCH: usize = 128;
        let mut buffer = [0; 7 * BATCH + 8];
        let (mut partial, mut phase) = (self.partial, self.phase);
        for batch in items.chunks(BATCH) {
            let mut len = 0;
            for item in batch {
                let (bits, count) = code(item);
                let (word, total) = (partial | bits << phase, phase + count);
                buffer[len..len + 8].copy_from_slice(&word.to_le_bytes());
                len += total as usize / 8;
                (partial, phase) = (word >> (total & !7), total % 8);
            }
            self.bytes.extend_from_slice(&buffer[..len]);
        }
        (self.partial, self.phase) = (partial, phase);
    }

    /// Fills up to the next byte boundary with the low bits of `padding`.
    pub fn put_padding(&mut self, padding: u8) {
        let count = (8 - self.phase) % 8;
        self.put(u64::from(padding) & ((1 << count) - 1), count);
    }

    /// Appends `bytes` at a byte boundary.
    pub fn put_bytes(&mut self, bytes: &[u8]) {
        debug_assert!(self.phase == 0 || bytes.is_empty());
        self.bytes.extend_from_slice(bytes);
    }

    /// Hands the whole bytes so far to `sink`, and forgets them.
    pub fn drain<T>(&mut self, sink: impl FnOnce(&[u8]) -> T) -> T {
        let result = sink(&self.bytes);
        self.drained += self.bytes.len() as u64;
        self.bytes.clear();
        result
    }
}
