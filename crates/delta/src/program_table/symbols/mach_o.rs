//! The symbols of 64-bit Mach-O, and its list of the starts of functions. Neither is a section.

use std::ops::Range;

use crate::bytes::Fields;
use crate::program_table::walker::{Storage, U32};
use crate::program_table::{Field, Grammar, Part, Walker};

pub static SYMBOLS: Grammar = Grammar {
    parts: &[Part::table(&["symbols"]), Part::origin(&[])],
    walk: symbols,
    locate: Some(|image| {
        let command = command(image, SYMBOLS_COMMAND)?;
        Some(vec![place(image, command, 8, SYMBOL_LEN)?, place(image, command, 16, 1)?])
    }),
};
const NAMES: usize = 1;

pub static FUNCTION_STARTS: Grammar = Grammar {
    parts: &[Part::table(&["function starts"])],
    walk: function_starts,
    locate: Some(|image| Some(vec![place(image, command(image, FUNCTION_STARTS_COMMAND)?, 8, 1)?])),
};

const NAME: Field = Field::start(2);
/// Its type, its section and its flags.
const KIND: Field = Field::number(3);
const ADDRESS: Field = Field::key(4);
const VALUE: Field = Field::number(5);
const HAS_FUNCTION: Field = Field::number(6);
const START: Field = Field::start(7);

/// `LC_SYMTAB` and `LC_FUNCTION_STARTS`.
const SYMBOLS_COMMAND: u32 = 0x02;
const FUNCTION_STARTS_COMMAND: u32 = 0x26;
const SYMBOL_LEN: u32 = 16;

/// The load command of this kind. Each starts with its kind and its length.
fn command(image: &[u8], kind: u32) -> Option<&[u8]> {
    let image = image.strip_prefix(b"\xcf\xfa\xed\xfe")?;
    let mut commands = image.slice_at(28, image.u32_at(16)? as usize)?;
    std::iter::from_fn(|| commands.split_off(..commands.u32_at(4)?.max(8) as usize))
        .find(|command| command.u32_at(0) == Some(kind))
}

/// What an offset and a count at `at` of a command stand for.
fn place(image: &[u8], command: &[u8], at: usize, item_len: u32) -> Option<Range<u32>> {
    let start = command.u32_at(at)?;
    let end = start.checked_add(command.u32_at(at + 4)?.checked_mul(item_len)?)?;
    (end as usize <= image.len()).then_some(start..end)
}

fn symbols(walker: &mut Walker) {
    let (mut name, mut address) = (0, 0);
    while walker.has(SYMBOL_LEN) {
        name = walker.address(NAME, name, U32, walker.part(NAMES).start);
        let kind = walker.number(KIND, 4);
        if kind & 0xff00 != 0 {
            address = walker.address(ADDRESS.given(kind), address, Storage::Pointer, 0);
        } else {
            let value = walker.token(VALUE.given(kind), walker.get(walker.at, U32));
            walker.derive(Storage::Wide, value);
        }
    }
}

/// Each is its distance from the last, and a zero ends them.
fn function_starts(walker: &mut Walker) {
    let mut last = 0u32;
    while walker.has(1) && walker.flag(HAS_FUNCTION, walker.get(walker.at, Storage::Leb) != 0) {
        last = walker.address(START, last.wrapping_add(1), Storage::Leb, last);
    }
}
