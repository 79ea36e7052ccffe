//! The ARM branches that Zucchini takes. A body is the whole instruction.

use crate::bytes::word_at;
use crate::instruction_set::{Encoding, arm32, arm64, thumb};

/// The types, each named after its instruction set and the bits that it has for a displacement.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Branch {
    Arm24,
    Thumb8,
    Thumb11,
    Thumb20,
    Thumb24,
    Wide14,
    Wide19,
    Wide26,
}

use Branch::*;

/// The bit of a long Thumb branch that is clear in `BLX`, which goes to aligned ARM code.
const STAYS_IN_THUMB: u32 = 1 << 28;

impl Branch {
    /// The address that `body` branches to when it is loaded at `from`.
    #[inline(always)]
    pub fn read(self, body: &[u8], from: u32) -> Option<u32> {
        let (word, encoding) = self.load(body)?;
        Some(self.origin(from, word, encoding)?.wrapping_add(encoding.displacement(word)))
    }

    /// Changes nothing if `to` is misaligned or too far.
    pub fn write(self, body: &mut [u8], from: u32, to: u32) -> Option<()> {
        let (word, encoding) = self.load(body)?;
        let displacement = to.wrapping_sub(self.origin(from, word, encoding)?);
        let word = encoding.bits.set(word, displacement >> encoding.scale);
        let fits = encoding.displacement(word) == displacement && self.takes(word).is_some();
        fits.then(|| store(body, word, encoding.width.into()))
    }

    #[cfg(feature = "generate")]
    pub fn blank(self, body: &mut [u8]) -> Option<()> {
        self.load(body).map(|(word, it)| store(body, it.bits.clear(word), it.width.into()))
    }

    #[inline(always)]
    fn load(self, body: &[u8]) -> Option<(u32, Encoding)> {
        let word = word_at(body, 0);
        Some((word, self.takes(word).filter(|it| usize::from(it.width) <= body.len())?))
    }

    /// The encoding of `word`, if it is a branch of this type.
    #[inline(always)]
    fn takes(self, word: u32) -> Option<Encoding> {
        let (encoding, is_allowed) = match self {
            Arm24 if arm32::BLX.matches(word) => (arm32::BLX, true),
            Arm24 => (arm32::B, true),
            // The condition 15 is another instruction.
            Thumb8 => (thumb::B_COND, word >> 8 & 15 != 15),
            Thumb11 => (thumb::B, true),
            Thumb20 => (thumb::B_COND_WIDE, word >> 6 & 15 != 15),
            // `BLX` has the link bit, and an even displacement.
            Thumb24 => (thumb::B_WIDE, word & STAYS_IN_THUMB != 0 || word & 0x4001_0000 == 1 << 30),
            Wide14 => (arm64::TBZ, true),
            Wide19 if arm64::CBZ.matches(word) => (arm64::CBZ, true),
            // Bit 4 makes it `BC.cond`.
            Wide19 => (arm64::B_COND, word & 0x10 == 0),
            Wide26 => (arm64::B, true),
        };
        (encoding.matches(word) && is_allowed).then_some(encoding)
    }

    /// The address that a displacement counts from, or `None` if no instruction can lie at `from`.
    #[inline(always)]
    fn origin(self, from: u32, word: u32, encoding: Encoding) -> Option<u32> {
        let alignment = if matches!(self, Thumb8 | Thumb11 | Thumb20 | Thumb24) { 2 } else { 4 };
        let dropped = if self == Thumb24 && word & STAYS_IN_THUMB == 0 { 3 } else { 0 };
        from.is_multiple_of(alignment).then(|| from.wrapping_add(encoding.ahead) & !dropped)
    }
}

fn store(body: &mut [u8], word: u32, width: usize) {
    body[..width].copy_from_slice(&word.to_le_bytes()[..width]);
}
