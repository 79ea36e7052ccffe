//! `.debug_line`: for each unit a header, and a program that steps through its code and its source.

use crate::program_table::walker::{Storage, U8, U32};
use crate::program_table::{Field, Grammar, Part, Walker};

pub static LINES: Grammar = Grammar {
    parts: &[Part::table(&[".debug_line"]), Part::origin(&[".debug_line_str"])],
    walk,
    locate: None,
};
const STRINGS: usize = 1;

const HEADER: Field = Field::number(2);
const HEADER_BYTE: Field = Field::number(3);
const PATH: Field = Field::key(4);
/// A standard opcode, [`END`], or [`ROW`] with what a special opcode does.
const OPCODE: Field = Field::number(5);
const LOCATION: Field = Field::key(6);
const SEQUENCE: Field = Field::start(7);
const EXTENDED: Field = Field::number(8);
/// The first of sixteen fields, by the opcode.
const OPERAND: u16 = 16;

const END: u32 = 31;
/// Its lowest bit says whether the address advances, and the bits above it are the line's step.
const ROW: u32 = 32;

// `DW_LNS_` and `DW_LNE_`.
const EXTENDED_OPCODE: u32 = 0;
const ADVANCE_PC: u32 = 2;
const CONST_ADD_PC: u32 = 8;
const FIXED_ADVANCE_PC: u32 = 9;
const SET_ADDRESS: u32 = 2;
/// Those with one operand in LEB128: the line, the file, the column and the instruction set.
const WITH_OPERAND: [u32; 4] = [3, 4, 5, 12];

/// What a header says of special opcodes, and the address that its program has reached.
struct Program {
    code_unit: u32,
    line_range: u32,
    opcode_base: u32,
    address: u32,
}

fn walk(walker: &mut Walker) {
    let (mut address, mut path) = (0, walker.part(STRINGS).start);
    while walker.has(16) {
        let start = walker.at;
        let known_end = start.wrapping_add(4).wrapping_add(walker.get(start, U32));
        walker.skip(4);
        let version = walker.number(HEADER, 2);
        walker.bytes(HEADER_BYTE, if version >= 5 { 2 } else { 0 });
        let header_len = walker.number(HEADER.given(1u8), 4);
        let header_end = walker.at.wrapping_add(header_len);
        let code_unit = walker.number(HEADER_BYTE, 1).max(1);
        walker.bytes(HEADER_BYTE, if version >= 4 { 3 } else { 2 });
        let [line_range, opcode_base] = [(); 2].map(|()| walker.number(HEADER_BYTE, 1).max(1));
        walker.bytes(HEADER_BYTE, opcode_base - 1);
        if version >= 5 {
            (0..2).for_each(|_| paths(walker, &mut path));
        }
        walker.bytes(HEADER_BYTE, header_end.saturating_sub(walker.at));

        let mut program = Program { code_unit, line_range, opcode_base, address };
        while walker.has(1) && program.step(walker, known_end) {}
        address = program.address;
        walker.put(start, U32, walker.at.wrapping_sub(start).wrapping_sub(4));
    }
}

/// The folders or the files of version 5: the forms of an entry, and then the entries.
fn paths(walker: &mut Walker, last: &mut u32) {
    let count = walker.number(HEADER_BYTE, 1).min(8);
    let forms = Vec::from_iter((0..count).map(|_| [(); 2].map(|()| walker.leb(HEADER_BYTE))[1]));
    for _ in 0..walker.leb(HEADER.given(2u8)) {
        if forms.is_empty() || !walker.has(1) {
            break;
        }
        for form in &forms {
            // `DW_FORM_line_strp`, `string` and `data16`.
            match form {
                0x1f => *last = walker.address(PATH, *last, U32, walker.part(STRINGS).start),
                0x08 => while walker.has(1) && walker.number(HEADER_BYTE, 1) != 0 {},
                0x1e => walker.bytes(HEADER_BYTE, 16),
                _ => _ = walker.leb(HEADER_BYTE),
            }
        }
    }
}

impl Program {
    /// Walks one opcode, unless the program has ended.
    fn step(&mut self, walker: &mut Walker, known_end: u32) -> bool {
        let known = walker.get(walker.at, U8);
        let special = known.checked_sub(self.opcode_base);
        let steps = special.map_or(0, |it| it / self.line_range);
        let row = special.map(|it| ROW + 2 * (it % self.line_range) + u32::from(steps > 0));
        let opcode =
            walker.token(OPCODE, if walker.at < known_end { row.unwrap_or(known) } else { END });
        if opcode == END {
            return false;
        } else if let Some(row) = opcode.checked_sub(ROW) {
            let steps = if row & 1 == 1 { self.advance(walker, ROW, steps) } else { 0 };
            let special = steps.wrapping_mul(self.line_range).wrapping_add(row / 2);
            walker.derive(U8, special.wrapping_add(self.opcode_base));
            return true;
        }

        walker.derive(U8, opcode);
        match opcode {
            EXTENDED_OPCODE => self.extended(walker),
            ADVANCE_PC | FIXED_ADVANCE_PC => {
                let storage = if opcode == ADVANCE_PC { Storage::Leb } else { Storage::Bytes(2) };
                let steps = self.advance(walker, opcode, walker.get(walker.at, storage));
                walker.derive(storage, steps);
            }
            CONST_ADD_PC => {
                let steps = (255 - self.opcode_base) / self.line_range;
                self.address = self.address.wrapping_add(steps * self.code_unit);
            }
            _ if WITH_OPERAND.contains(&opcode) => {
                _ = walker.leb(Field::number(OPERAND + opcode as u16))
            }
            _ => {}
        }
        true
    }

    /// Codes an advance by the address that it reaches.
    fn advance(&mut self, walker: &mut Walker, opcode: u32, steps: u32) -> u32 {
        let known = self.address.wrapping_add(steps.wrapping_mul(self.code_unit));
        let next = walker.token_after(LOCATION.given(opcode), self.address.wrapping_add(1), known);
        next.wrapping_sub(std::mem::replace(&mut self.address, next)) / self.code_unit
    }

    /// A length, and that many bytes, of which the first is the opcode.
    fn extended(&mut self, walker: &mut Walker) {
        let [len, opcode, ..] = walker.number(EXTENDED, 2).to_le_bytes().map(u32::from);
        if opcode == SET_ADDRESS && len == 1 + walker.word_len() {
            self.address = walker.address(SEQUENCE, self.address, Storage::Pointer, 0);
        } else {
            walker.bytes(Field::number(OPERAND).given(opcode), len.saturating_sub(1));
        }
    }
}
