//! The syntax of RISC-V, in halfwords. One whose low two bits are set starts an instruction of two,
//! `… rs2 rs1 funct3 rd opcode`, and any other is a compressed instruction.

use super::{MAX_OPERANDS, Operand, Unit};
use crate::coding::hash;

/// A reading that starts in the wrong half has nearly always found its step after this many bytes.
pub const LEAD: usize = 12;

/// The first half of the instruction, if the second is next.
#[derive(Clone, Copy, Default)]
pub struct State(Option<u16>);

/// What an instruction does, by its first half.
#[inline]
fn opcode_of(half: u32) -> u32 {
    half & if half & 3 == 3 { 0x707f } else { 0xe003 }
}

impl State {
    #[inline]
    pub fn unit(self) -> Unit {
        Unit { len: 2, kind: self.0.is_some().into() }
    }

    #[inline]
    pub fn opcode(self, word: u32) -> u32 {
        opcode_of(self.0.map_or(word, u32::from))
    }

    #[inline]
    pub fn whole(self, word: u32) -> Operand {
        let is_whole = self.0.is_none() && word & 3 != 3;
        let name = self.0.map_or(if is_whole { word & 0xffff } else { word }, |first| {
            hash(first.into(), word & 0xffff)
        });
        Operand { mask: 0xffff, name }
    }

    #[inline]
    pub fn operands(self, word: u32) -> [Operand; MAX_OPERANDS] {
        let register = |low: u32| Operand { mask: 31 << low, name: word >> low & 31 };
        // Compressed instructions have three bits for one of the registers 8 to 15.
        let short = |low: u32| Operand { mask: 7 << low, name: 32 + (word >> low & 7) };
        let constant = |mask: u32| Operand { mask, name: hash(word & mask, self.opcode(word)) };
        let none = Operand::default();
        let Some(first) = self.0.map(u32::from) else {
            return match opcode_of(word) {
                // `C.LDSP` and `C.SDSP`, `C.MV` and `C.ADD`, and `C.ADDI4SPN`.
                0x6002 => [register(7), constant(0x107c), none, none],
                0xe002 => [register(2), constant(0x1f80), none, none],
                0x8002 => [register(7), register(2), none, none],
                0x0000 => [short(2), constant(0x1fe0), none, none],
                // The other loads and stores, and then arithmetic and branches.
                opcode if opcode & 3 == 0 => [short(2), short(7), constant(0x1c60), none],
                0x8001 | 0xc001 | 0xe001 => [short(7), none, none, none],
                // A store and a branch have low bits of their offset in place of `rd`.
                opcode if opcode & 0x3f == 0x23 => [constant(0x0f80), none, none, none],
                _ => [register(7), none, none, none],
            };
        };
        // The lowest bit of `rs1` lies in the first half.
        let base = Operand { mask: 15, name: 64 + ((word & 15) << 1 | first >> 15) };
        match first & 0x7f {
            0x23 | 0x33 | 0x3b | 0x63 => [base, register(4), constant(0xfe00), none],
            _ => [base, constant(0xfff0), none, none],
        }
    }

    #[inline]
    pub fn read(&mut self, word: u32) -> Option<u32> {
        let opcode = self.opcode(word);
        self.0 = (self.0.is_none() && word & 3 == 3).then_some(word as u16);
        self.0.is_none().then_some(opcode)
    }
}
