//! Where a reference's value lies among the bits of its bytes.

use super::immediate::Immediate;

/// Where a reference's value lies in the little-endian word that starts with the reference.
#[derive(Debug, Clone, Copy)]
pub enum Bits {
    /// `len` bits from bit `low` up.
    Run {
        low: u8,
        len: u8,
    },
    /// The 21 bits of AArch64's `ADR` and `ADRP`, whose lowest two lie apart.
    Adr,
    /// The 25 bits of ARM's `BLX`, whose lowest lies above the others.
    Blx,
    /// The 24 bits of Thumb-2's `BL` and `B.W`: `S`, `J1` and `J2` each as "equals `S`", `imm10`,
    /// `imm11`.
    ThumbBranch,
    /// The 20 bits of Thumb-2's wide conditional branch: `S`, `J2`, `J1`, `imm6`, `imm11`.
    ThumbCondition,
    /// A LEB128 number that keeps its length in bytes.
    Leb(u8),
    /// Bits 16 to 27 of a LEB128 number of at least four bytes.
    LebFrom16,
    Riscv(Immediate),
}

impl Bits {
    pub const WORD: Self = Self::Run { low: 0, len: 32 };

    #[inline(always)]
    fn len(self) -> u32 {
        match self {
            Self::Run { len, .. } => len.into(),
            Self::Adr => 21,
            Self::Blx => 25,
            Self::ThumbBranch => 24,
            Self::ThumbCondition => 20,
            Self::Leb(bytes) => 7 * u32::from(bytes),
            Self::LebFrom16 => 12,
            Self::Riscv(immediate) => immediate.len(),
        }
    }

    #[inline(always)]
    pub fn get(self, word: u32) -> u32 {
        let value = match self {
            Self::Run { low, .. } => word >> low,
            Self::Adr => word >> 29 & 3 | word >> 3 & !3,
            Self::Blx => word << 1 | word >> 24 & 1,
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
            Self::LebFrom16 => word >> 18 & 0x1f | word >> 24 << 5,
            Self::Riscv(immediate) => immediate.get(word),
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
            Self::Blx => (value & 1) << 24 | value >> 1,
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
            Self::LebFrom16 => (value & 0x1f) << 18 | value >> 5 << 24,
            Self::Riscv(immediate) => immediate.spread(value),
        }
    }

    /// `word` without the value's bits.
    #[inline]
    pub fn clear(self, word: u32) -> u32 {
        word & !self.spread(u32::MAX)
    }

    #[inline]
    pub fn set(self, word: u32, value: u32) -> u32 {
        self.clear(word) | self.spread(value)
    }

    /// Takes the low bits of `value` for a signed number.
    #[inline]
    pub fn signed(self, value: u32) -> i32 {
        let spare = 32 - self.len();
        (value << spare) as i32 >> spare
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
            Bits::Blx,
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
    fn riscv_immediates_read_as_a_disassembler_reads_them() {
        for (immediate, word, value) in [
            (Immediate::S, 0xe374_3423, -472),
            (Immediate::B, 0xeb1d_cae3, -332 / 2),
            (Immediate::J, 0x15b0_006f, 2394 / 2),
            (Immediate::CB, 0xfd49, -102 / 2),
            (Immediate::CJ, 0xaf39, 1822 / 2),
        ] {
            let bits = Bits::Riscv(immediate);
            assert_eq!(bits.signed(bits.get(word)), value, "{bits:?}");
            assert_eq!(bits.set(bits.clear(word), value as u32), word, "{bits:?}");
        }
    }

    #[test]
    fn a_thumb_call_to_itself_is_two_halfwords_back() {
        assert_eq!(Bits::ThumbBranch.signed(Bits::ThumbBranch.get(0xfffe_f7ff)), -2);
    }
}
