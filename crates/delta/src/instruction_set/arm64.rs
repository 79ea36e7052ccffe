//! AArch64. An instruction's bits are drawn from the highest down.

use super::decoder::{Decoder, Encoding, Registers, Site};
use super::reference::Rule;
use super::{Bits::Adr, Bits::Run, Reference};

const IN_WORDS: Encoding = Encoding { scale: 2, ..Encoding::WORD };
/// `B` and `BL`: `L00101 imm26`.
pub const B: Encoding = IN_WORDS.with(0x7c00_0000, 0x1400_0000, Run { low: 0, len: 26 });
pub const BL: Encoding = B.with(0xfc00_0000, 0x9400_0000, B.bits);
/// `B.cond` and `BC.cond`: `01010100 imm19 C cond`.
pub const B_COND: Encoding = IN_WORDS.with(0xff00_0000, 0x5400_0000, Run { low: 5, len: 19 });
/// `CBZ` and `CBNZ`: `s011010N imm19 Rt`.
pub const CBZ: Encoding = B_COND.with(0x7e00_0000, 0x3400_0000, B_COND.bits);
/// `LDR` of a literal: `oo011V00 imm19 Rt`.
const LDR_LITERAL: Encoding = B_COND.with(0x3b00_0000, 0x1800_0000, B_COND.bits);
/// `TBZ` and `TBNZ`: `b011011N bbbbb imm14 Rt`.
pub const TBZ: Encoding = IN_WORDS.with(0x7e00_0000, 0x3600_0000, Run { low: 5, len: 14 });
/// `ADR`, and `ADRP` in 4 KiB pages: `P lo 10000 immhi Rd`.
const ADR: Encoding = Encoding::WORD.with(0x9f00_0000, 0x1000_0000, Adr);
const ADRP: Encoding = Encoding { opcode: 0x9000_0000, scale: 12, ..ADR };

/// How many instructions after an `ADRP` the rest of its address is looked for.
const ADRP_REACH: usize = 12;

pub struct Arm64;

impl Decoder for Arm64 {
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture] = &[object::Architecture::Aarch64];
    const ALIGNMENT: u32 = 4;
    const CALL: Option<Encoding> = Some(BL);

    #[inline]
    fn reference(site: Site, registers: &mut Registers) -> Option<Reference> {
        (site.decode(0, B).or_else(|| site.decode(1, B_COND)).or_else(|| site.decode(1, CBZ)))
            .or_else(|| site.decode(1, LDR_LITERAL).or_else(|| site.decode(1, TBZ)))
            .or_else(|| site.decode(2, ADR).or_else(|| page(site, registers)))
            .or_else(|| in_page(site, registers))
    }

    /// Bit 28 is clear in arithmetic between registers, in vector code, and in pairs on the stack.
    #[inline]
    fn may_refer(site: Site) -> bool {
        site.word & 0x1000_0000 != 0
    }
}

/// An `ADRP`. Its target is what the first instruction that uses its register makes of the page.
#[inline]
fn page(site: Site, registers: &mut Registers) -> Option<Reference> {
    let reference = site.decode(3, ADRP)?;
    let (page, register) = (reference.target & !0xfff, site.word % 32);
    registers.addresses[register as usize] = Some(page);
    let later = (1..=ADRP_REACH).map(|step| site.ahead(4 * step));
    let offset = later.filter(|later| later >> 5 & 31 == register).find_map(page_offset);
    let rule = Rule::Page { origin: site.address.wrapping_add(site.moved) };
    Some(Reference { rule, target: page + offset.map_or(0, |it| it.0), ..reference })
}

/// An instruction that adds an offset to the page in its base register.
#[inline]
fn in_page(site: Site, registers: &mut Registers) -> Option<Reference> {
    let (offset, scale) = page_offset(site.word)?;
    let base = site.word as usize >> 5 & 31;
    let page = registers.addresses[base]?;
    // An addition or a load into the same register uses the page up.
    if base == site.word as usize % 32 {
        registers.addresses[base] = None;
    }
    let reference =
        site.decode(4, Encoding { bits: Run { low: 10, len: 12 }, scale, ..IN_WORDS })?;
    Some(Reference { rule: Rule::InPage, target: page.wrapping_add(offset), ..reference })
}

/// The offset in bytes and the scale of an instruction that ends in `imm12 Rn Rt`.
#[inline]
fn page_offset(word: u32) -> Option<(u32, u8)> {
    let scale = match word {
        // `ADD` of 64 bits, unshifted: `1001000100`.
        _ if word & 0xffc0_0000 == 0x9100_0000 => 0,
        // `LDR` and `STR` of a 16-byte vector: `001111011L`.
        _ if word & 0xff80_0000 == 0x3d80_0000 => 4,
        // Any other load or store with an unsigned offset: `size 111V01 oo`.
        _ if word & 0x3b00_0000 == 0x3900_0000 => word >> 30,
        _ => return None,
    };
    Some(((word >> 10 & 0xfff) << scale, scale as u8)).filter(|it| it.0 < 1 << 12)
}
