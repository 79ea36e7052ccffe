//! Thumb-2, where the program counter is four bytes ahead. Each half of an instruction is drawn
//! from its highest bit down. In a mask, the first half is the lower one.

use super::decoder::{Decoder, Encoding, Registers, Site};
use super::{Bits, Bits::Run, Reference};

const WIDE: Encoding = Encoding { scale: 1, ahead: 4, ..Encoding::WORD };
const NARROW: Encoding = Encoding { width: 2, ..WIDE };
/// A conditional `B`: `1101 cond imm8`. The conditions 14 and 15 are `UDF` and `SVC`.
pub const B_COND: Encoding = NARROW.with(0xf000, 0xd000, Run { low: 0, len: 8 });
/// `B`: `11100 imm11`.
pub const B: Encoding = NARROW.with(0xf800, 0xe000, Run { low: 0, len: 11 });
/// A conditional `B.W`: `11110 S cond imm6`, `10 J1 0 J2 imm11`.
pub const B_COND_WIDE: Encoding = WIDE.with(0xd000_f800, 0x8000_f000, Bits::ThumbCondition);
/// `B.W`, `BL` and `BLX`: `11110 S imm10`, `1 L J1 T J2 imm11`. A conditional `B.W` fits this too.
pub const B_WIDE: Encoding = WIDE.with(0x8000_f800, 0x8000_f000, Bits::ThumbBranch);

pub struct Thumb;

impl Decoder for Thumb {
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture] = &[object::Architecture::Arm];
    const ALIGNMENT: u32 = 2;

    #[inline]
    fn reference(site: Site, _: &mut Registers) -> Option<Reference> {
        (site.decode(4, B_COND).filter(|_| site.word >> 8 & 15 < 14).or_else(|| site.decode(4, B)))
            .or_else(|| site.decode(5, B_COND_WIDE).or_else(|| site.decode(5, B_WIDE)))
    }
}
