//! The syntax of machine code: where its instructions start, and which bits are their operands.
//!
//! The context models follow it a byte at a time. It may start anywhere and be wrong for a while,
//! which only costs space.

mod arm32;
mod arm64;
mod riscv;
mod x86;

use super::InstructionSet;

/// How many kinds of [`Unit`] there are, and how many operands one may have.
pub const KINDS: usize = 8;
pub const MAX_OPERANDS: usize = 4;

/// Up to four bytes of an instruction that mean one thing, such as a displacement.
#[derive(Clone, Copy, Default)]
pub struct Unit {
    pub len: u32,
    /// Below [`KINDS`].
    pub kind: u32,
}

/// Some bits of a unit that tend to change alike wherever they stand, such as a register.
#[derive(Clone, Copy, Default)]
pub struct Operand {
    /// Empty if there is no such operand.
    pub mask: u32,
    /// What tells it from others, its value included.
    pub name: u32,
}

/// How far an instruction has been read.
#[derive(Clone, Copy)]
pub enum Syntax {
    X86(x86::State),
    Arm32,
    Arm64,
    RiscV(riscv::State),
}

impl Syntax {
    /// At the start of an instruction, if the set has a syntax.
    pub fn of(set: InstructionSet) -> Option<Self> {
        match set {
            InstructionSet::X86 => Some(Self::X86(x86::State::default())),
            InstructionSet::Arm32 => Some(Self::Arm32),
            InstructionSet::Arm64 => Some(Self::Arm64),
            InstructionSet::RiscV => Some(Self::RiscV(riscv::State::default())),
            _ => None,
        }
    }

    /// How many bytes before `address` to start reading, so as to be in step there.
    pub fn lead(self, address: u32) -> usize {
        match self {
            Self::X86(_) => x86::LEAD,
            Self::Arm32 | Self::Arm64 => 8 + address as usize % 4,
            Self::RiscV(_) => riscv::LEAD + address as usize % 2,
        }
    }

    #[inline]
    pub fn unit(&self) -> Unit {
        match self {
            Self::X86(state) => state.unit(),
            Self::Arm32 | Self::Arm64 => Unit { len: 4, kind: 0 },
            Self::RiscV(state) => state.unit(),
        }
    }

    /// The operands of the next unit, whose bytes start `word`.
    #[inline]
    pub fn operands(&self, word: u32) -> [Operand; MAX_OPERANDS] {
        match self {
            Self::X86(state) => state.operands(word),
            Self::Arm32 => arm32::operands(word),
            Self::Arm64 => arm64::operands(word),
            Self::RiscV(state) => state.operands(word),
        }
    }

    /// All of that unit, as one operand.
    #[inline]
    pub fn whole(&self, word: u32) -> Operand {
        match self {
            Self::X86(state) => state.whole(word),
            Self::Arm32 | Self::Arm64 => Operand { mask: u32::MAX, name: word },
            Self::RiscV(state) => state.whole(word),
        }
    }

    /// What the instruction does, as far as is known once that unit starts.
    #[inline]
    pub fn opcode(&self, word: u32) -> u32 {
        match self {
            Self::X86(state) => state.opcode(),
            Self::Arm32 => word >> 20,
            Self::Arm64 => word >> 22,
            Self::RiscV(state) => state.opcode(word),
        }
    }

    /// Reads the next unit. If that was its instruction's last, returns the opcode, without registers.
    #[inline]
    pub fn read(&mut self, word: u32) -> Option<u32> {
        match self {
            Self::X86(state) => state.read(word),
            Self::Arm32 | Self::Arm64 => Some(self.opcode(word)),
            Self::RiscV(state) => state.read(word),
        }
    }
}
