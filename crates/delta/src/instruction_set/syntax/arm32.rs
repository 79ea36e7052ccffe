//! The operands of 32-bit ARM. Most instructions are `cond opcode Rn Rd`, and then twelve bits of a
//! constant or ending in `Rm`.

use super::{MAX_OPERANDS, Operand};
use crate::coding::hash;

#[inline]
pub fn operands(word: u32) -> [Operand; MAX_OPERANDS] {
    let register = |low: u32| Operand { mask: 15 << low, name: word >> low & 15 };
    // A constant belongs to its base register.
    let constant = Operand { mask: 0xfff, name: hash(word & 0xf_0fff, 0) };
    let none = Operand::default();
    // Bits 25 to 27 tell the groups of instructions apart.
    match word >> 25 & 7 {
        0b000 | 0b011 => [register(16), register(12), register(0), none],
        0b001 | 0b010 | 0b110 => [register(16), register(12), constant, none],
        _ => [none; _],
    }
}
