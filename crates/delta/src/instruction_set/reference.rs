//! A reference: up to four bytes that hold an address or an index, and what they become when that
//! target moves.

use super::Bits;

/// How a reference's value follows from its target.
#[derive(Debug, Clone, Copy)]
pub enum Rule {
    /// It is the distance from an origin, which moves by this much.
    Distance {
        origin_move: u32,
    },
    /// It is the distance in 4 KiB pages from this new address.
    Page {
        origin: u32,
    },
    /// It is the place within a 4 KiB page.
    InPage,
    /// It is the upper 20 bits of the distance from this new address, or else the lower 12, which
    /// have a sign.
    Upper {
        origin: u32,
    },
    Lower {
        origin: u32,
    },
}

impl Rule {
    /// The value of an [`Upper`](Self::Upper) reference, which makes up for the lower bits' sign.
    #[inline]
    pub fn upper_part(distance: u32) -> u32 {
        distance.wrapping_add(0x800) >> 12
    }
}

/// What a target is: an address, or an index into the DEX table of a given number.
pub type Space = u8;
pub const ADDRESS: Space = Space::MAX;

/// The subtypes of what is no instruction. Context models mix them into their hashes.
pub const RELATIVE: u8 = 6;
pub const RELOCATION: u8 = 7;
pub const ANCHORED: u8 = 8;
pub const DEX: u8 = 16;

#[derive(Debug, Clone, Copy)]
pub struct Reference {
    /// Tells apart references that behave differently: 0 to 5 in an instruction set, and else from
    /// [`RELATIVE`] on.
    pub subtype: u8,
    /// In bytes.
    pub width: u8,
    pub bits: Bits,
    /// The value counts in units of `1 << scale`.
    pub scale: u8,
    pub rule: Rule,
    pub space: Space,
    /// What the old value points at.
    pub target: u32,
}

impl Reference {
    /// Whether nothing but its value suggests that it is a reference.
    pub fn is_plain(&self) -> bool {
        matches!(self.subtype, RELATIVE | ANCHORED..DEX)
    }

    /// The reference's bytes within a word.
    #[inline]
    pub fn mask(&self) -> u32 {
        u32::MAX >> (32 - 8 * self.width)
    }

    /// The new value, if the target moves by `shift`. Only its low bits count.
    #[inline]
    fn value_after(&self, old: u32, shift: u32) -> u32 {
        let target = self.target.wrapping_add(shift);
        match self.rule {
            Rule::Distance { origin_move } => self
                .bits
                .get(old)
                .wrapping_add_signed(shift.wrapping_sub(origin_move) as i32 >> self.scale),
            Rule::Page { origin } => (target >> 12).wrapping_sub(origin >> 12),
            Rule::InPage => (target & 0xfff) >> self.scale,
            Rule::Upper { origin } => Rule::upper_part(target.wrapping_sub(origin)),
            Rule::Lower { origin } => self.bits.signed(target.wrapping_sub(origin)) as u32,
        }
    }

    /// The word `old`, after the target has moved by `shift` and the value is off by `error`.
    #[inline]
    pub fn predict(&self, old: u32, shift: u32, error: i32) -> u32 {
        self.bits.set(old, self.value_after(old, shift).wrapping_add_signed(error))
    }

    /// How far the value in `new` is from the prediction, if the reference's other bits are the
    /// same.
    pub fn error(&self, old: u32, shift: u32, new: u32) -> Option<i32> {
        let (value, predicted) = (self.bits.get(new), self.value_after(old, shift));
        // The low part of an address does not wrap, so that its error is the target's.
        let error = match self.rule {
            Rule::InPage => value.wrapping_sub(predicted) as i32,
            Rule::Lower { .. } => self.bits.signed(value) - predicted as i32,
            _ => self.bits.signed(value.wrapping_sub(predicted)),
        };
        ((self.predict(old, shift, error) ^ new) & self.mask() == 0).then_some(error)
    }
}
