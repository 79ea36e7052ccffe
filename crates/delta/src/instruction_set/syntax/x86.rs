//! The syntax of x86 and x64: prefixes, an opcode, and perhaps a ModRM byte, a SIB byte, a
//! displacement and an immediate.

use super::{MAX_OPERANDS, Operand, Unit};
use crate::coding::hash;

/// A reading that starts in the wrong place has nearly always found its step after this many bytes.
pub const LEAD: usize = 20;

/// What comes next. It is also the kind of that unit.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    First,
    /// After a prefix or an escape.
    Opcode,
    /// The bytes of a VEX or EVEX prefix.
    Vector,
    ModRm,
    Sib,
    Displacement,
    Immediate,
    /// The displacement of a jump or a call.
    Branch,
}

#[derive(Clone, Copy, Default)]
pub struct State {
    stage: Stage,
    rex: u8,
    /// The last other prefix.
    prefix: u8,
    /// 0 for opcodes of one byte, and 1 to 3 for those after `0F`, `0F 38` and `0F 3A`.
    map: u8,
    opcode: u8,
    modrm: u8,
    /// The register that a displacement is added to.
    base: u8,
    displacement_len: u8,
    immediate_len: u8,
}

const OPERAND_SIZE: u8 = 0x66;
const REX_W: u8 = 8;

impl State {
    #[inline]
    pub fn unit(&self) -> Unit {
        let len = match self.stage {
            Stage::Vector | Stage::Displacement => self.displacement_len,
            Stage::Immediate | Stage::Branch => self.immediate_len.min(4),
            _ => 1,
        };
        Unit { len: len.into(), kind: self.stage as u32 }
    }

    #[inline]
    pub fn opcode(&self) -> u32 {
        u32::from_le_bytes([self.opcode, self.modrm, self.rex << 2 | self.map, self.prefix])
    }

    /// A prefix or an opcode is told from others by the two bytes that follow it, too.
    #[inline]
    pub fn whole(&self, word: u32) -> Operand {
        let mask = u32::MAX >> (32 - 8 * self.unit().len);
        let telling =
            if matches!(self.stage, Stage::First | Stage::Opcode) { 0xff_ffff } else { mask };
        Operand { mask, name: hash(hash(self.opcode(), self.stage as u32), word & telling) }
    }

    #[inline]
    pub fn operands(&self, word: u32) -> [Operand; MAX_OPERANDS] {
        // A register's fourth bit is in the REX prefix.
        let register = |low: u32, rex_bit: u8| Operand {
            mask: 7 << low,
            name: word >> low & 7 | u32::from(self.rex >> rex_bit & 1) << 3,
        };
        let mask = u32::MAX >> (32 - 8 * self.unit().len);
        let constant = |context: u32| Operand { mask, name: hash(word & mask, context) };
        let (first, second) = match self.stage {
            Stage::ModRm => (register(3, 2), register(0, 0)),
            Stage::Sib => (register(3, 1), register(0, 0)),
            Stage::Displacement => (constant(self.base.into()), Operand::default()),
            Stage::Immediate => (constant(0x100 | u32::from(self.opcode)), Operand::default()),
            // A REX prefix changes with the registers of the ModRM byte.
            Stage::First if word & 0xf0 == 0x40 => {
                let bit = |mask: u32, field: u32| Operand {
                    mask,
                    name: hash(word & (mask | field << 16), 0x200 | mask),
                };
                (bit(4, 0x38), bit(1, 0x07))
            }
            _ => Default::default(),
        };
        [first, second, Operand::default(), Operand::default()]
    }

    #[inline]
    pub fn read(&mut self, word: u32) -> Option<u32> {
        let byte = word as u8;
        let next = match self.stage {
            Stage::First | Stage::Opcode => self.read_opcode(byte),
            Stage::Vector => {
                self.map = if self.displacement_len == 1 { 1 } else { (byte & 3).max(1) };
                Some(Stage::Opcode)
            }
            Stage::ModRm => self.read_modrm(byte),
            Stage::Sib => {
                self.base = byte & 7 | self.rex << 3 & 8;
                if self.modrm < 0x40 && byte & 7 == 5 {
                    self.displacement_len = 4;
                }
                self.after_address()
            }
            Stage::Displacement => (self.immediate_len > 0).then_some(Stage::Immediate),
            Stage::Immediate | Stage::Branch => {
                self.immediate_len = self.immediate_len.saturating_sub(4);
                (self.immediate_len > 0).then_some(Stage::Immediate)
            }
        };
        match next {
            Some(stage) => self.stage = stage,
            // The opcode, its map, and the mode of the ModRM byte.
            None => return Some(std::mem::take(self).opcode() & 0x0003_c0ff),
        }
        None
    }

    #[inline]
    fn read_opcode(&mut self, byte: u8) -> Option<Stage> {
        match (self.map, byte) {
            (0, 0x40..=0x4f) => self.rex = byte & 15 | 16,
            (0, 0x26 | 0x2e | 0x36 | 0x3e | 0x64..=0x67 | 0xf0 | 0xf2 | 0xf3) => self.prefix = byte,
            (0, 0x0f) => self.map = 1,
            (1, 0x38) => self.map = 2,
            (1, 0x3a) => self.map = 3,
            (0, 0xc5 | 0xc4 | 0x62) => {
                self.prefix = byte;
                self.displacement_len = if byte == 0x62 { 3 } else { 0xc6 - byte };
                return Some(Stage::Vector);
            }
            _ => {
                let (next, immediate_len) = self.shape(byte);
                (self.opcode, self.immediate_len) = (byte, immediate_len);
                return next;
            }
        }
        Some(Stage::Opcode)
    }

    /// What follows an opcode, and the length of its immediate.
    #[inline]
    fn shape(&self, opcode: u8) -> (Option<Stage>, u8) {
        let full = if self.prefix == OPERAND_SIZE { 2 } else { 4 };
        let (modrm, immediate, branch) =
            (Some(Stage::ModRm), Some(Stage::Immediate), Some(Stage::Branch));
        match (self.map, opcode) {
            // The eight arithmetic operations have six forms each.
            (0, 0x00..=0x3f) => match opcode & 7 {
                0..=3 => (modrm, 0),
                4 => (immediate, 1),
                5 => (immediate, full),
                _ => (None, 0),
            },
            (0, 0x63 | 0x84..=0x8f | 0xd0..=0xd3 | 0xd8..=0xdf | 0xf6 | 0xf7 | 0xfe | 0xff) => {
                (modrm, 0)
            }
            (0, 0x6b | 0x80 | 0x82 | 0x83 | 0xc0 | 0xc1 | 0xc6) => (modrm, 1),
            (0, 0x69 | 0x81 | 0xc7) => (modrm, full),
            (0, 0x6a | 0xa8 | 0xb0..=0xb7 | 0xcd) => (immediate, 1),
            (0, 0xb8..=0xbf) if self.rex & REX_W != 0 => (immediate, 8),
            (0, 0x68 | 0xa0..=0xa3 | 0xa9 | 0xb8..=0xbf) => (immediate, full),
            (0, 0xc2) => (immediate, 2),
            (0, 0x70..=0x7f | 0xe0..=0xe3 | 0xeb) => (branch, 1),
            (0, 0xe8 | 0xe9) | (1, 0x80..=0x8f) => (branch, 4),
            (0, _) | (1, 0x05..=0x0b | 0x30..=0x37 | 0x77 | 0xa0..=0xa2 | 0xc8..=0xcf) => (None, 0),
            (1, 0x70..=0x73 | 0xa4 | 0xac | 0xba | 0xc2 | 0xc4..=0xc6) | (3, _) => (modrm, 1),
            _ => (modrm, 0),
        }
    }

    /// It is `mod reg r/m`, of two, three and three bits.
    #[inline]
    fn read_modrm(&mut self, modrm: u8) -> Option<Stage> {
        let (mode, base) = (modrm >> 6, modrm & 7);
        (self.modrm, self.base) = (modrm, base | self.rex << 3 & 8);
        // Of the operations that share `F6` and `F7`, only `test` has an immediate.
        if self.map == 0 && self.opcode & 0xfe == 0xf6 && modrm & 0x30 == 0 {
            self.immediate_len = if self.opcode == 0xf6 { 1 } else { 4 };
        }
        self.displacement_len = match (mode, base) {
            (1, _) => 1,
            (2, _) | (0, 5) => 4,
            _ => 0,
        };
        if mode != 3 && base == 4 { Some(Stage::Sib) } else { self.after_address() }
    }

    #[inline]
    fn after_address(&self) -> Option<Stage> {
        match (self.displacement_len, self.immediate_len) {
            (0, 0) => None,
            (0, _) => Some(Stage::Immediate),
            _ => Some(Stage::Displacement),
        }
    }
}
