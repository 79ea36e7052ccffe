//! 32-bit ARM, where the program counter is eight bytes ahead. An instruction's bits are drawn from
//! the highest down.

use super::decoder::{Decoder, Encoding, Registers, Site};
use super::{Bits::Blx, Bits::Run, Reference};

const IN_WORDS: Encoding = Encoding { scale: 2, ahead: 8, ..Encoding::WORD };
/// `B` and `BL`: `cond 101L imm24`. `BLX` fits this too.
pub const B: Encoding = IN_WORDS.with(0x0e00_0000, 0x0a00_0000, Run { low: 0, len: 24 });
const BL: Encoding = B.with(0xff00_0000, 0xeb00_0000, B.bits);
/// `BLX` goes to Thumb code, so it has one more low bit: `1111 101H imm24`.
pub const BLX: Encoding = Encoding { scale: 1, ..B.with(0xfe00_0000, 0xfa00_0000, Blx) };
/// `LDR Rt, [PC, #+imm]`, whose offset has no sign: `cond 01011001 1111 Rt imm12`.
const LDR_LITERAL: Encoding =
    Encoding::WORD.with(0x0fff_0000, 0x059f_0000, Run { low: 0, len: 12 });

pub struct Arm32;

impl Decoder for Arm32 {
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture] = &[object::Architecture::Arm];
    const ALIGNMENT: u32 = 4;
    const CALL: Option<Encoding> = Some(BL);

    /// Position-independent code loads a literal and adds the program counter to it. The literal
    /// lies after that code, and counts from there.
    #[inline]
    fn reference(
        site: Site,
        Registers { addresses, literals }: &mut Registers,
    ) -> Option<Reference> {
        let (Site { word, address, .. }, slots) = (site, literals.len());
        let slot = |address: u32| address as usize / 4 % slots;
        let (literal, counter) = literals[slot(address)];
        if literal == address {
            return site
                .decode(2, Encoding { ahead: counter.wrapping_sub(address), ..Encoding::WORD });
        } else if let Some(load) = site.decode(1, LDR_LITERAL) {
            let target = address.wrapping_add(8 + (word & 0xfff));
            addresses[word as usize >> 12 & 15] = Some(target);
            return Some(Reference { target, ..load });
        } else if matches!(word & 0x0fff_0ff0, 0x008f_0000 | 0x079f_0000) {
            // `ADD Rd, PC, Rm` or `LDR Rd, [PC, Rm]`, with no shift.
            let literal = addresses[word as usize & 15]?;
            literals[slot(literal)] = (literal, address.wrapping_add(8));
        }
        site.decode(0, B)
    }
}
