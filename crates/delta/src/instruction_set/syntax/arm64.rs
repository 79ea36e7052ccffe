//! The operands of AArch64. Most instructions end in `Rn Rd`, of five bits each, and have `Rm` at
//! bit 16 or a constant from bit 10.

use super::{MAX_OPERANDS, Operand};
use crate::coding::hash;

#[inline]
pub fn operands(word: u32) -> [Operand; MAX_OPERANDS] {
    let register = |low: u32| Operand { mask: 31 << low, name: word >> low & 31 };
    // An offset belongs to its base register, and to the size of what is moved.
    let offset = |mask: u32| Operand { mask, name: hash(word & (mask | 31 << 5), word >> 26) };
    let none = Operand::default();
    // Bits 25 to 29 tell the groups of instructions apart.
    match word >> 25 & 31 {
        // Between registers.
        group if group & 7 == 0b101 => [register(0), register(5), register(16), none],
        // Loads and stores of a pair: `imm7 Rt2 Rn Rt`.
        group if group & 0b11100 == 0b10100 => {
            [register(0), register(5), register(10), offset(0x7f << 15)]
        }
        // Other loads and stores, and arithmetic with a constant.
        0b11100 | 0b11110 => [register(0), register(5), offset(0xfff << 10), none],
        group if group & 15 == 0b1000 && word >> 24 & 1 == 1 => {
            [register(0), register(5), offset(0xfff << 10), none]
        }
        // `B` and `BL` have no register.
        group if group & 14 == 0b1010 && group >> 4 == 0 => [none; _],
        _ => [register(0), none, none, none],
    }
}
