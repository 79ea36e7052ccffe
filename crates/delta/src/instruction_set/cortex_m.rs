//! Thumb-2 as microcontrollers run it: the branches of [`thumb`](super::thumb), and the loads from
//! literal pools by which such code gets its addresses. Bits are drawn as they are there.

use super::decoder::{Decoder, Encoding, Registers, Site};
use super::reference::Rule;
use super::thumb::{B_COND, B_WIDE, Thumb};
use super::{Bits::Run, Reference};

/// `BL`: `11110 S imm10`, `11 J1 1 J2 imm11`.
pub const BL: Encoding = B_WIDE.with(0xd000_f800, 0xd000_f000, B_WIDE.bits);
/// `LDR Rt, [PC, #imm]`: `01001 Rt imm8`.
const LDR_LITERAL: Encoding =
    Encoding { width: 2, scale: 2, ..Encoding::WORD.with(0xf800, 0x4800, Run { low: 0, len: 8 }) };
/// `LDR.W Rt, [PC, #+imm]`: `11111000 11011111`, `Rt imm12`.
const LDR_LITERAL_WIDE: Encoding = Encoding::WORD.with(0xffff, 0xf8df, Run { low: 16, len: 12 });

pub struct CortexM;

impl Decoder for CortexM {
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture] = &[];
    const ALIGNMENT: u32 = 2;
    const CALL: Option<Encoding> = Some(BL);
    #[cfg(feature = "generate")]
    const HAS_DENSE_BRANCHES: bool = true;

    #[inline]
    fn reference(site: Site, registers: &mut Registers) -> Option<Reference> {
        (site.decode(1, BL).or_else(|| Thumb::reference(site, registers)))
            .or_else(|| literal(site, LDR_LITERAL).or_else(|| literal(site, LDR_LITERAL_WIDE)))
    }

    /// Branches and wide instructions have the highest opcodes.
    #[inline]
    fn may_refer(site: Site) -> bool {
        site.word & 0xf000 >= B_COND.opcode || LDR_LITERAL.matches(site.word)
    }
}

/// The offset of a literal has no sign, and counts from the program counter rounded down to a word.
#[inline]
fn literal(site: Site, encoding: Encoding) -> Option<Reference> {
    let reference = site.decode(2, encoding)?;
    let [old, new] = [0, site.moved].map(|by| site.address.wrapping_add(by).wrapping_add(4) & !3);
    let target = old.wrapping_add(encoding.bits.get(site.word) << encoding.scale);
    let rule = Rule::Distance { origin_move: new.wrapping_sub(old) };
    Some(Reference { target, rule, ..reference })
}
