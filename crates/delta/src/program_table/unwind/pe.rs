//! PE's `.pdata`: a row for each function, in order, that points at its unwind information.

use std::ops::Range;

use crate::bytes::Fields;
use crate::program_table::walker::U32;
use crate::program_table::{Field, Grammar, Part, Walker};

pub static X64: Grammar = Grammar {
    parts: &[Part::table(&[".pdata"])],
    walk: x64,
    locate: Some(|image| is_for(image, 0x8664)),
};
pub static ARM64: Grammar =
    Grammar { walk: arm64, locate: Some(|image| is_for(image, 0xaa64)), ..X64 };

const START: Field = Field::start(2);
const END: Field = Field::start(3);
const INFORMATION: Field = Field::address(4);
const IS_PACKED: Field = Field::number(5);
const PACKED: Field = Field::number(6);

/// Leaves the table to be found by its name, if the program is for this machine.
fn is_for(image: &[u8], machine: u16) -> Option<Vec<Range<u32>>> {
    let header = image.get(image.u32_at(0x3c)? as usize..)?;
    (header.u16_at(4)? == machine).then(Vec::new)
}

/// A start, an end, and the address of the information.
fn x64(walker: &mut Walker) {
    let (mut end, mut information) = (0, 0);
    while walker.has(12) {
        let start = walker.address(START, end, U32, 0);
        end = walker.end_after(END, start, walker.get(walker.at, U32));
        walker.derive(U32, end);
        information = walker.address(INFORMATION, information, U32, 0);
    }
}

/// A start, and either that address or, if one of its low two bits is set, the information itself.
fn arm64(walker: &mut Walker) {
    let (mut end, mut information) = (0, 0);
    while walker.has(8) {
        end = walker.address(START, end, U32, 0);
        if walker.flag(IS_PACKED, walker.get(walker.at, U32) & 3 != 0) {
            // Bits 2 to 12 are the function's length, in words.
            end = end.wrapping_add(walker.number(PACKED, 4) & 0x1ffc);
        } else {
            information = walker.address(INFORMATION, information, U32, 0);
        }
    }
}
