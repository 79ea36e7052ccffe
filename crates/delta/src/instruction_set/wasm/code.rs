//! WebAssembly's code. It is not parsed, because a stretch may start anywhere: a number counts as
//! an operand if the bytes before it look like an opcode.

use std::ops::Range;

use super::{FUNCTIONS, GO_FIRST_ENTRY, I32_CONST, LEAST_POINTER, Leb, MEMORY, TABLE, Window};
use crate::instruction_set::decoder::{Decoder, Registers, Site};
use crate::instruction_set::{Bits, Reference};

const CALL: u8 = 0x10;
const I64_CONST: u8 = 0x42;
/// Go's return addresses: an entry of the table, and below it 16 bits for the place.
const GO_ADDRESSES: Range<u64> = (GO_FIRST_ENTRY as u64) << 16..1 << 32;
/// How many instructions back an opcode is told from an operand. More are seldom needed.
const LOOK_BACK: usize = 8;

pub struct WasmCode;

impl Decoder for WasmCode {
    #[cfg(feature = "generate")]
    const ARCHITECTURES: &[object::Architecture] = &[];
    const ALIGNMENT: u32 = 1;

    #[inline]
    fn reference(site: Site, _: &mut Registers) -> Option<Reference> {
        let operand @ Leb { value, len } = Self::may_refer(site).then(|| Leb::at(site))??;
        match &site.code[..site.at] {
            [before @ .., CALL] if value < u64::from(TABLE) && ends_instruction(before) => {
                // A byte with its top bit set is a rare opcode, or the start of a number.
                let is_doubtful = before.last().is_some_and(|&last| last >= 0x80);
                operand.reference(if is_doubtful { 2 } else { 1 }, FUNCTIONS)
            }
            [.., CALL] => None,
            _ if value < LEAST_POINTER => None,
            [.., I64_CONST] if GO_ADDRESSES.contains(&value) => {
                Some(super::absolute(3, 4, Bits::LebFrom16, TABLE + (value >> 16) as u32))
            }
            // A constant has a sign, in the highest of its bits.
            [.., I32_CONST | I64_CONST] if value >> (7 * len - 1) == 1 => None,
            [.., I32_CONST | I64_CONST] => operand.reference(if len > 2 { 0 } else { 4 }, MEMORY),
            _ => operand.reference(5, MEMORY),
        }
    }

    #[inline]
    fn may_refer(site: Site) -> bool {
        may_be_operand(super::window(site))
    }

    #[inline]
    fn search(code: &[u8], range: Range<usize>) -> Option<usize> {
        super::search(code, range, may_be_operand)
    }
}

/// Whether it may be the index of a `call`, a constant of 1,024 or more, or an offset of three
/// bytes in a load or a store. This uses `&` and `|`, so that it compiles to vector code.
#[inline(always)]
fn may_be_operand([second_last, last, first, second, ..]: Window) -> bool {
    let is_constant = ((last == I32_CONST) | (last == I64_CONST)) & (second >= 8);
    let is_offset = is_memory_access(second_last, last) & (second >= 0x80);
    (last == CALL) | (first >= 0x80) & (is_constant | is_offset)
}

/// A load or a store is its opcode, the logarithm of its alignment, and an offset.
#[inline(always)]
fn is_memory_access(opcode: u8, alignment: u8) -> bool {
    (0x28..=0x3e).contains(&opcode) & (alignment <= 3)
}

/// Whether an opcode is likely to follow `code`. It is not if `code` ends in an instruction that
/// still lacks its operand, which in turn depends on what is before that.
#[inline]
fn ends_instruction(mut code: &[u8]) -> bool {
    let mut ends = true;
    for _ in 0..LOOK_BACK {
        code = match *code {
            [ref before @ .., opcode, alignment] if is_memory_access(opcode, alignment) => before,
            [ref before @ .., opcode] if has_operand(opcode) => before,
            _ => break,
        };
        ends = !ends;
    }
    ends
}

/// `br`, `br_if`, the calls, the uses of locals and globals, and the integer constants.
#[inline]
fn has_operand(opcode: u8) -> bool {
    matches!(opcode, 0x0c | 0x0d | CALL | 0x11 | 0x20..=0x24 | I32_CONST | I64_CONST)
}
