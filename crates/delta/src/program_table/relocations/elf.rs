//! ELF's dynamic relocations. Each is a place, a type with a symbol, and in `RELA` an addend.
//!
//! Most are pointers in `.data.rel.ro`, which holds the addend too, or else zero. So that section
//! is walked with them.

use crate::program_table::walker::{Storage, U32};
use crate::program_table::{Field, Grammar, Part, Usage, Walker};

const DATA: Part = Part { names: &[".data.rel.ro"], usage: Usage::Data };
pub static RELA: Grammar = Grammar {
    parts: &[Part::table(&[".rela.dyn"]), DATA],
    walk: |it| walk(it, true),
    locate: None,
};
pub static RELA_PLT: Grammar = Grammar { parts: &[Part::table(&[".rela.plt"])], ..RELA };
pub static REL: Grammar = Grammar {
    parts: &[Part::table(&[".rel.dyn"]), DATA],
    walk: |it| walk(it, false),
    locate: None,
};

const PLACE: Field = Field::start(2);
const TYPE: Field = Field::number(3);
const SYMBOL: Field = Field::number(4);
const POINTER: Field = Field::key(5);
const ADDEND: Field = Field::number(6);
/// Whether the place holds the addend.
const IS_APPLIED: Field = Field::number(7);
const DATA_LEN: Field = Field::number(8);
/// The first of eight fields, by the word's distance from the place.
const DATA_WORD: u16 = 9;

fn walk(walker: &mut Walker, has_addends: bool) {
    let word_len = walker.word_len();
    let row_len = word_len * (2 + u32::from(has_addends));
    let plain = if word_len == 8 { Storage::Wide } else { U32 };
    let (mut next_place, mut pointer) = (0, 0);
    while walker.has(row_len) {
        let known_next = walker.get(walker.at.wrapping_add(row_len), Storage::Pointer);
        let place = walker.address(PLACE, next_place, Storage::Pointer, 0);
        let kind = walker.number(TYPE, if word_len == 8 { 4 } else { 1 });
        let symbol = walker.number(SYMBOL.given(kind), if word_len == 8 { 4 } else { 3 });

        next_place = place.wrapping_add(word_len);
        let is_in_data = walker.is_fresh(place);
        if symbol != 0 {
            if has_addends {
                let addend = walker.token(ADDEND, walker.get(walker.at, plain));
                walker.derive(plain, addend);
            }
            continue;
        } else if has_addends {
            pointer = walker.address(POINTER, pointer, Storage::Pointer, 0);
        } else if is_in_data {
            pointer = walker.token_after(POINTER, pointer, walker.get(place, Storage::Pointer));
        }
        if is_in_data {
            match !has_addends || walker.flag(IS_APPLIED, walker.get(place, U32) != 0) {
                true => walker.put(place, Storage::Pointer, pointer),
                false => walker.put(place, plain, 0),
            };
            next_place = walker.visit(next_place, |walker| data(walker, known_next));
        }
    }
}

/// The words between one place and the next.
fn data(walker: &mut Walker, next_place: u32) {
    /// A longer run is a table of its own.
    const MAX_LEN: u32 = 1 << 16;
    let known = Some(next_place.wrapping_sub(walker.at)).filter(|&len| len < MAX_LEN);
    for word in 0..walker.token(DATA_LEN, known.unwrap_or(0) / 4) {
        if !walker.has(4) {
            break;
        }
        walker.number(Field::number(DATA_WORD + (word % 8) as u16), 4);
    }
}
