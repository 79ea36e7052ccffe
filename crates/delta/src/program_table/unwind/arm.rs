//! 32-bit ARM's `.ARM.exidx`: for each function, in order, its start and how to unwind it.

use crate::program_table::walker::U32;
use crate::program_table::{Field, Grammar, Part, Walker};

pub static INDEX: Grammar = Grammar { parts: &[Part::table(&[".ARM.exidx"])], walk, locate: None };

const START: Field = Field::start(2);
/// The second word if it holds the instructions itself, or else zero.
const INLINE: Field = Field::number(3);
const ENTRY: Field = Field::address(4);

const CANNOT_UNWIND: u32 = 1;

fn walk(walker: &mut Walker) {
    let (mut start, mut entry) = (0, 0);
    while walker.has(8) {
        start = distance(walker, START, start + 2) & i32::MAX as u32;
        let known =
            Some(walker.get(walker.at, U32)).filter(|&it| it == CANNOT_UNWIND || it >> 31 == 1);
        match walker.token(INLINE, known.unwrap_or(0)) {
            0 => entry = distance(walker, ENTRY, entry),
            inline => walker.derive(U32, inline),
        }
    }
}

/// An address, as a distance of 31 bits from the field.
fn distance(walker: &mut Walker, field: Field, base: u32) -> u32 {
    let known = walker.at.wrapping_add_signed((walker.get(walker.at, U32) << 1) as i32 >> 1);
    let address = walker.token_after(field, base, known);
    walker.derive(U32, address.wrapping_sub(walker.at) & i32::MAX as u32);
    address
}
