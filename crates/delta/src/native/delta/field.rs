//! A field of up to four bytes that holds an address or an index, and what a move makes of it.

/// Where a field's value lies in the little-endian word that starts with the field.
#[derive(Debug, Clone, Copy)]
pub enum Bits {
    /// `len` bits from bit `low` up.
    Run { low: u8, len: u8 },
    /// The 21 bits of AArch64's `ADR` and `ADRP`, whose lowest two lie apart.
    Adr,
    /// The 24 bits of Thumb-2's `BL` and `B.W`.
    ThumbBranch,
    /// The 20 bits of Thumb-2's wide conditional branch.
    ThumbCondition,
    /// A LEB128 number that keeps its length in bytes.
    Leb(u8),
}

impl Bits {
    pub const WORD: Self = Self::Run { low: 0, len: 32 };

    fn len(self) -> u32 {
        match self {
            Self::Run { len, .. } => len.into(),
            Self::Adr => 21,
            Self::ThumbBranch => 24,
            Self::ThumbCondition => 20,
            Self::Leb(bytes) => 7 * u32::from(bytes),
        }
    }

    #[inline]
    pub fn get(self, word: u32) -> u32 {
        let value = match self {
            Self::Run { low, .. } => word >> low,
            Self::Adr => word >> 29 & 3 | word >> 3 & !3,
            Self::ThumbBranch => {
                let sign = word >> 10 & 1;
                let (first, second) = (!(word >> 29 ^ sign) & 1, !(word >> 27 ^ sign) & 1);
                sign << 23 | first << 22 | second << 21 | (word & 0x3ff) << 11 | word >> 16 & 0x7ff
            }
            Self::ThumbCondition => {
                let high = (word >> 10 & 1) << 2 | (word >> 27 & 1) << 1 | word >> 29 & 1;
                high << 17 | (word & 0x3f) << 11 | word >> 16 & 0x7ff
            }
            Self::Leb(_) => (0..4).map(|byte| (word >> (8 * byte) & 0x7f) << (7 * byte)).sum(),
        };
        value & u32::MAX >> (32 - self.len())
    }

    /// The value's bits in their places, among zeros.
    #[inline]
    fn spread(self, value: u32) -> u32 {
        let value = value & u32::MAX >> (32 - self.len());
        match self {
            Self::Run { low, .. } => value << low,
            Self::Adr => (value & 3) << 29 | (value & !3) << 3,
            Self::ThumbBranch => {
                let sign = value >> 23;
                let (first, second) = (!(value >> 22 ^ sign) & 1, !(value >> 21 ^ sign) & 1);
                first << 29
                    | second << 27
                    | (value & 0x7ff) << 16
                    | sign << 10
                    | value >> 11 & 0x3ff
            }
            Self::ThumbCondition => {
                let high = (value >> 19) << 10 | (value >> 18 & 1) << 27 | (value >> 17 & 1) << 29;
                high | value >> 11 & 0x3f | (value & 0x7ff) << 16
            }
            Self::Leb(_) => (0..4).map(|byte| (value >> (7 * byte) & 0x7f) << (8 * byte)).sum(),
        }
    }

    #[inline]
    pub fn set(self, word: u32, value: u32) -> u32 {
        word & !self.spread(u32::MAX) | self.spread(value)
    }

    /// Takes the low bits of `value` for a signed number.
    #[inline]
    pub fn signed(self, value: u32) -> i32 {
        let spare = 32 - self.len();
        (value << spare) as i32 >> spare
    }
}

/// How a field's value follows from its target.
#[derive(Debug, Clone, Copy)]
pub enum Rule {
    /// It is the distance from an origin, which moves by this much.
    Distance { origin_move: u32 },
    /// It is the distance in 4 KiB pages from this new address.
    Page { origin: u32 },
    /// It is the place within a 4 KiB page.
    InPage,
}

/// What a target is: an address, or an index into the DEX table of a given number.
pub type Space = u8;
pub const ADDRESS: Space = Space::MAX;

pub const RELATIVE: u8 = 6;
pub const ANCHORED: u8 = 8;
pub const DEX: u8 = 16;

#[derive(Debug, Clone, Copy)]
pub struct Field {
    /// Tells apart fields that behave differently: up to 5 for instructions, [`RELATIVE`] and
    /// [`ANCHORED`] on for plain words, 7 for relocations, and [`DEX`] on.
    pub sort: u8,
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

impl Field {
    /// Whether nothing but its value suggests that it is a field.
    pub fn is_plain(&self) -> bool {
        matches!(self.sort, RELATIVE | ANCHORED..DEX)
    }

    /// The field's bytes within a word.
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
        }
    }

    /// The word `old`, after the target has moved by `shift` and the value is off by `error`.
    #[inline]
    pub fn predict(&self, old: u32, shift: u32, error: i32) -> u32 {
        self.bits.set(old, self.value_after(old, shift).wrapping_add_signed(error))
    }

    /// How far the value in `new` is from the prediction, if the field's other bits are the same.
    pub fn error(&self, old: u32, shift: u32, new: u32) -> Option<i32> {
        let difference = self.bits.get(new).wrapping_sub(self.value_after(old, shift));
        let error = if let Rule::InPage = self.rule {
            difference as i32
        } else {
            self.bits.signed(difference)
        };
        ((self.predict(old, shift, error) ^ new) & self.mask() == 0).then_some(error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_reads_back_and_spares_the_other_bits() {
        for bits in [
            Bits::WORD,
            Bits::Run { low: 5, len: 19 },
            Bits::Adr,
            Bits::ThumbBranch,
            Bits::ThumbCondition,
            Bits::Leb(3),
        ] {
            for word in [0, u32::MAX, 0x1234_5678, 0xfedc_ba98] {
                for value in [0, 1, -1, 77_777, -65_432] {
                    let changed = bits.set(word, value as u32);
                    assert_eq!(bits.signed(bits.get(changed)), value, "{bits:?}");
                    assert_eq!(bits.set(changed, bits.get(word)), word, "{bits:?}");
                }
            }
        }
    }

    #[test]
    fn a_thumb_call_to_itself_is_two_halfwords_back() {
        assert_eq!(Bits::ThumbBranch.signed(Bits::ThumbBranch.get(0xfffe_f7ff)), -2);
    }
}
