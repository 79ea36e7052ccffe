//! The part of the content that is at hand.

use crate::bytes::Fields;

/// How far back any guess looks: a stored block is this long at most.
pub const HISTORY: usize = 1 << 16;
/// How far ahead any guess looks.
pub const LOOKAHEAD: usize = 8 << 10;

/// Holds [`HISTORY`] before the current position and [`LOOKAHEAD`] after it, unless the content
/// starts or ends sooner. So guesses do not depend on how the content arrives.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub bytes: &'a [u8],
    /// The position of the first byte in the content.
    pub start: u64,
}

impl<'a> View<'a> {
    #[inline]
    pub fn end(self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    #[inline]
    pub fn index(self, at: u64) -> usize {
        (at - self.start) as usize
    }

    #[inline]
    pub fn byte(self, at: u64) -> u8 {
        self.bytes[self.index(at)]
    }

    #[inline]
    pub fn slice(self, at: u64, len: usize) -> &'a [u8] {
        &self.bytes[self.index(at)..][..len]
    }

    /// Four bytes, little-endian, with zeros past the end.
    #[inline]
    pub fn word(self, at: u64) -> u32 {
        let index = self.index(at);
        self.bytes.u32_at(index).unwrap_or_else(|| {
            self.bytes[index..].iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte))
        })
    }
}
