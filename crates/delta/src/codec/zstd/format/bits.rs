//! Bit streams. All are written from the low bit up. Entropy-coded ones end with a set bit, and are
//! read backwards from there.

use crate::bytes::Fields;

pub struct BitWriter<'a> {
    out: &'a mut Vec<u8>,
    bits: u64,
    count: u32,
}

impl<'a> BitWriter<'a> {
    pub fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, bits: 0, count: 0 }
    }

    /// Adds a `value` that fits in `count` bits. There is room for 56 bits between flushes.
    #[inline]
    pub fn put(&mut self, value: u32, count: u32) {
        self.bits |= u64::from(value) << self.count;
        self.count += count;
    }

    /// Adds the low `count` bits of `value`.
    #[inline]
    pub fn put_low(&mut self, value: u32, count: u32) {
        self.put(value & ((1 << count) - 1), count);
    }

    #[inline]
    pub fn flush(&mut self) {
        let len = self.out.len() + self.count as usize / 8;
        self.out.extend_from_slice(&self.bits.to_le_bytes());
        self.out.truncate(len);
        self.bits >>= self.count & !7;
        self.count &= 7;
    }

    /// Fills the last byte with zeros.
    pub fn pad(mut self) {
        self.flush();
        if self.count > 0 {
            self.out.push(self.bits as u8);
        }
    }

    /// Ends a stream that is to be read backwards.
    pub fn close(mut self) {
        self.flush();
        self.put(1, 1);
        self.pad();
    }
}

/// Up to 32 bits from bit `position` on, with zeros past the end.
#[inline]
pub fn bits_at(bytes: &[u8], position: usize, count: u32) -> u32 {
    let rest = || bytes.get(position / 8..).unwrap_or_default().iter();
    let word = (bytes.u64_at(position / 8))
        .unwrap_or_else(|| rest().rfold(0, |word, &byte| word << 8 | u64::from(byte)));
    (word >> (position % 8) & ((1 << count) - 1)) as u32
}

pub struct BackwardReader<'a> {
    bytes: &'a [u8],
    /// How many bits are unread. It is negative once too many have been taken.
    left: isize,
}

impl<'a> BackwardReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Option<Self> {
        let left = 8 * (bytes.len().checked_sub(1)?) + bytes.last()?.checked_ilog2()? as usize;
        Some(Self { bytes, left: left as isize })
    }

    /// The next `count` bits, or zero if there are fewer.
    #[inline]
    pub fn take(&mut self, count: u32) -> u32 {
        self.left -= count as isize;
        usize::try_from(self.left).map_or(0, |position| bits_at(self.bytes, position, count))
    }

    pub fn is_overdrawn(&self) -> bool {
        self.left < 0
    }
}
