//! The call frame instructions of an FDE, which follow its function's code from the start.

use crate::program_table::walker::{Storage, U8, U32};
use crate::program_table::{Field, Walker};

/// An opcode, with up to three bytes of operands.
const INSTRUCTION: Field = Field::number(12);
const OPERAND: Field = Field::number(13);
const LOCATION: Field = Field::key(14);

/// `DW_CFA_nop`, which pads an entry, stands for its end.
const END: u32 = 0;
/// `DW_CFA_advance_loc` has its distance in the low six bits. Opcodes 2 to 4 have it in an operand.
const ADVANCE: u32 = 0x40;
/// A shorter step is over one instruction of a prologue or an epilogue, and is no address to follow.
const MIN_ADVANCE: u32 = 8;

pub fn walk(walker: &mut Walker, mut location: u32, code_unit: u32, end: u32) {
    while walker.has(1) {
        let rest = walker.source(walker.at);
        let rest = &rest[..rest.len().min(end.saturating_sub(walker.at) as usize)];
        let known = walker.get(walker.at, U32);
        let instruction = match known & 0xff {
            _ if rest.is_empty() => END,
            opcode @ ADVANCE..0x80 if (opcode & 0x3f) * code_unit.min(64) >= MIN_ADVANCE => ADVANCE,
            _ => known & u32::MAX >> (32 - 8 * inline_len(known)),
        };
        let instruction = walker.token(INSTRUCTION, instruction);
        let mut advance = |walker: &mut Walker, steps: u32| {
            let next = location.wrapping_add(steps.wrapping_mul(code_unit));
            let next = walker.end_after(LOCATION.given(instruction), location, next);
            next.wrapping_sub(std::mem::replace(&mut location, next)) / code_unit
        };
        match instruction & 0xff {
            END => return,
            ADVANCE => {
                let steps = advance(walker, known & 0x3f);
                walker.derive(U8, ADVANCE | steps & 0x3f);
            }
            opcode @ 2..=4 => {
                walker.derive(U8, opcode);
                let storage = Storage::Bytes(1 << (opcode - 2));
                let steps = advance(walker, walker.get(walker.at, storage));
                walker.derive(storage, steps);
            }
            opcode => {
                let len = inline_len(instruction);
                walker.derive(Storage::Bytes(len), instruction);
                if opcode & 0xc0 == ADVANCE {
                    location = location.wrapping_add((opcode & 0x3f).wrapping_mul(code_unit));
                } else if len == 1 {
                    operands(walker, opcode);
                }
            }
        }
    }
}

/// How many numbers in LEB128 follow an opcode, and whether the last is the length of an expression.
fn operand_count(opcode: u32) -> (u32, bool) {
    match opcode {
        0x06..=0x08 | 0x0d | 0x0e | 0x13 | 0x2e | 0x80..0xc0 => (1, false),
        0x05 | 0x09 | 0x0c | 0x11 | 0x12 | 0x14 | 0x15 | 0x2f => (2, false),
        0x0f => (1, true),
        0x10 | 0x16 => (2, true),
        _ => (0, false),
    }
}

/// How many bytes of `word`, which starts with an opcode, are one token. The rest of an operand that
/// does not fit is taken for another instruction, which is rare enough.
fn inline_len(word: u32) -> u32 {
    let (count, has_expression) = operand_count(word & 0xff);
    let mut ends = (1..4).filter(|at| word >> (8 * at) & 0x80 == 0);
    match count {
        0 => 1,
        _ if has_expression => 1,
        _ => ends.nth(count as usize - 1).map_or(4, |last| last + 1),
    }
}

fn operands(walker: &mut Walker, opcode: u32) {
    let (count, has_expression) = operand_count(opcode);
    let last = (0..count).fold(0, |_, _| walker.leb(OPERAND.given(opcode)));
    if has_expression {
        walker.bytes(OPERAND, last);
    }
}
