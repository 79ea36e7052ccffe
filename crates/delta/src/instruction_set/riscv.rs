//! RISC-V, with its compressed instructions. An instruction's bits are drawn from the highest down.

use super::Bits::{Riscv, Run};
use super::Reference;
use super::decoder::{Decoder, Encoding, Registers, Retarget, Site};
use super::immediate::Immediate;
use super::reference::{ADDRESS, Rule};
use crate::bytes::{Fields, word_before};

const WIDE: Encoding = Encoding { scale: 1, ..Encoding::WORD };
const COMPRESSED: Encoding = Encoding { width: 2, ..WIDE };
/// `JAL`: `imm20 rd 1101111`.
const JAL: Encoding = WIDE.with(0x7f, 0x6f, Riscv(Immediate::J));
/// `BEQ` and its kin: `imm7 rs2 rs1 funct3 imm5 1100011`.
const BRANCH: Encoding = WIDE.with(0x7f, 0x63, Riscv(Immediate::B));
/// `C.J`: `101 imm11 01`. RV32's `C.JAL` is left out, because RV64 reads it as `C.ADDIW`.
const C_J: Encoding = COMPRESSED.with(0xe003, 0xa001, Riscv(Immediate::CJ));
/// `C.BEQZ` and `C.BNEZ`: `11N imm3 rs1 imm5 01`.
const C_BRANCH: Encoding = COMPRESSED.with(0xc003, 0xc001, Riscv(Immediate::CB));
/// `AUIPC`: `imm20 rd 0010111`.
const AUIPC: Encoding =
    Encoding { scale: 12, ..Encoding::WORD.with(0x7f, 0x17, Run { low: 12, len: 20 }) };
/// `JALR`, `ADDI` and loads: `imm12 rs1 funct3 rd opcode`.
const I_TYPE: Encoding = Encoding { bits: Run { low: 20, len: 12 }, ..Encoding::WORD };
/// Stores: `imm7 rs2 rs1 funct3 imm5 opcode`.
const S_TYPE: Encoding = Encoding { bits: Riscv(Immediate::S), ..Encoding::WORD };

/// How many bytes after an `AUIPC` its partner is looked for. More find few more, and take longer.
const AUIPC_REACH: usize = 40;
/// How many halfwords back the start of an instruction is looked for. More are seldom needed.
const LOOK_BACK: usize = 8;

pub struct RiscV;

impl Decoder for RiscV {
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture] =
        &[object::Architecture::Riscv32, object::Architecture::Riscv64];
    const ALIGNMENT: u32 = 2;
    const CALL: Option<Encoding> = Some(JAL);
    #[cfg(feature = "generate")]
    const HAS_DENSE_BRANCHES: bool = true;

    #[inline]
    fn reference(site: Site, registers: &mut Registers) -> Option<Reference> {
        if !Self::may_refer(site) || !starts_instruction(site) {
            return None;
        }
        (site.decode(1, JAL).or_else(|| site.decode(2, BRANCH)))
            .or_else(|| site.decode(3, C_J).or_else(|| site.decode(3, C_BRANCH)))
            .or_else(|| upper(site, registers).or_else(|| lower(site, registers)))
    }

    #[inline]
    fn may_refer(site: Site) -> bool {
        let is = |encoding: Encoding| encoding.matches(site.word);
        let follows_auipc = AUIPC.matches(word_before(site.code, site.at));
        // Most loads and stores count from the stack or the frame pointer, which hold no `AUIPC`.
        let may_be_partner =
            partner_encoding(site.word).is_some() & !matches!(rs1(site.word), 0 | 2 | 8);
        is(JAL) | is(BRANCH) | is(C_J) | is(C_BRANCH) | is(AUIPC) | follows_auipc | may_be_partner
    }

    /// Also rewrites each `AUIPC` with its partner. No opcode or register changes, so this can be
    /// undone.
    fn rewrite_calls(code: &mut [u8], address: u32, retarget: impl Retarget) {
        let put = |code: &mut [u8], at: usize, word: u32| {
            code[at..at + 4].copy_from_slice(&word.to_le_bytes());
        };
        let mut at = (address % 2) as usize;
        while let Some(word) = code.u32_at(at) {
            let origin = address.wrapping_add(at as u32);
            if let Some(pair) = Pair::at(code, at) {
                let [auipc, partner] = pair.with(retarget(origin, pair.displacement()));
                put(code, at, auipc);
                put(code, at + pair.distance, partner);
            } else if JAL.matches(word) {
                let value = retarget(origin, JAL.displacement(word)) >> JAL.scale;
                put(code, at, JAL.bits.set(word, value));
            }
            at += width(word);
        }
    }
}

/// The bytes of an instruction that starts with these bits.
#[inline]
fn width(bits: u32) -> usize {
    if bits & 3 == 3 { 4 } else { 2 }
}

#[inline]
fn rd(word: u32) -> usize {
    word as usize >> 7 & 31
}

#[inline]
fn rs1(word: u32) -> usize {
    word as usize >> 15 & 31
}

/// A halfword that could not start a wide instruction ends one, of either width. From there on,
/// those that could are first and second halves by turns.
#[inline]
fn starts_instruction(site: Site) -> bool {
    let before = site.code[..site.at].rchunks_exact(2).take(LOOK_BACK);
    before.take_while(|half| width(half[0].into()) == 4).count() % 2 == 0
}

/// The encoding of an instruction that adds 12 bits to its `rs1`.
#[inline]
fn partner_encoding(word: u32) -> Option<Encoding> {
    match word & 0x7f {
        // `JALR`, `ADDI`, and loads of integers and of floats.
        0x67 | 0x13 | 0x03 | 0x07 => Some(I_TYPE),
        0x23 | 0x27 => Some(S_TYPE),
        _ => None,
    }
}

/// An `AUIPC` and its *partner*: the first instruction that adds the low 12 bits of a displacement
/// to its register.
#[derive(Clone, Copy)]
struct Pair {
    auipc: u32,
    partner: u32,
    /// The partner's, and how many bytes after the `AUIPC` it starts.
    encoding: Encoding,
    distance: usize,
}

impl Pair {
    /// The pair whose `AUIPC` starts at `at`. No two share a partner.
    #[inline]
    fn at(code: &[u8], at: usize) -> Option<Self> {
        let auipc = code.u32_at(at).filter(|&word| AUIPC.matches(word))?;
        let mut distance = 4;
        while distance <= AUIPC_REACH {
            let word = code.u32_at(at + distance)?;
            if let Some(encoding) = partner_encoding(word).filter(|_| rs1(word) == rd(auipc)) {
                return Some(Self { auipc, partner: word, encoding, distance });
            } else if AUIPC.matches(word) && rd(word) == rd(auipc) {
                break;
            }
            distance += width(word);
        }
        None
    }

    #[inline]
    fn displacement(self) -> u32 {
        AUIPC.displacement(self.auipc).wrapping_add(self.encoding.displacement(self.partner))
    }

    /// Both words, for another displacement.
    fn with(self, displacement: u32) -> [u32; 2] {
        let upper = AUIPC.bits.set(self.auipc, Rule::upper_part(displacement));
        [upper, self.encoding.bits.set(self.partner, displacement)]
    }

    /// The reference in one of the two, if the `AUIPC` lies at `address`.
    #[inline]
    fn reference(self, subtype: u8, of: Encoding, rule: Rule, address: u32) -> Reference {
        let (Encoding { width, bits, scale, .. }, space) = (of, ADDRESS);
        let target = address.wrapping_add(self.displacement());
        Reference { subtype, width, bits, scale, rule, space, target }
    }
}

#[inline]
fn upper(site: Site, registers: &mut Registers) -> Option<Reference> {
    let pair = Pair::at(site.code, site.at)?;
    registers.addresses[rd(site.word)] = Some(site.address);
    let rule = Rule::Upper { origin: site.address.wrapping_add(site.moved) };
    Some(pair.reference(4, AUIPC, rule, site.address))
}

#[inline]
fn lower(site: Site, registers: &Registers) -> Option<Reference> {
    partner_encoding(site.word)?;
    let seen = registers.addresses[rs1(site.word)].map(|it| site.address.wrapping_sub(it) as usize);
    // A stretch may start between the two.
    let distance = seen.filter(|&it| it <= AUIPC_REACH).unwrap_or(4);
    let pair = Pair::at(site.code, site.at.checked_sub(distance)?)?;
    let address = site.address.wrapping_sub(distance as u32);
    let rule = Rule::Lower { origin: address.wrapping_add(site.moved) };
    (pair.distance == distance).then(|| pair.reference(5, pair.encoding, rule, address))
}
