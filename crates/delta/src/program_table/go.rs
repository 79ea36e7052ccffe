//! The function table of Go 1.20 and later, which ends its `pclntab`: the start of each function
//! and the offset of its record, and then those records.

use std::ops::Range;

use super::walker::{Packing, U32};
use super::{Field, Grammar, Part, Walker};
use crate::bytes::Fields;

pub static FUNCTIONS: Grammar = Grammar {
    parts: &[
        Part::table(&["Go functions"]),
        Part::origin(&[]),
        Part::origin(&[]),
        Part::origin(&[".text", "__text"]),
    ],
    walk,
    locate: Some(locate),
};
const NAMES: usize = 1;
/// The tables that give a value for each address in a function, such as its line.
const VALUE_TABLES: usize = 2;
const CODE: usize = 3;

const COUNT: Field = Field::number(2);
const START: Field = Field::start(3);
const PLACE: Field = Field::number(4);
const NAME: Field = Field::key(5);
const HAS_VALUE_TABLE: Field = Field::number(6);
/// The first of several fields each, by the place in the record.
const NUMBER: u16 = 8;
const VALUE_TABLE: u16 = 16;
const FUNCTION_DATA: u16 = 32;

/// A record's fixed part, which ends with the number of its offsets of function data.
const RECORD_LEN: usize = 44;
const VALUE_TABLE_COUNT_AT: usize = 28;

/// The `pclntab` need not be a section. Its header has a magic, the size of a word, and in words the
/// number of functions and, from the fourth on, the offsets of its five parts.
fn locate(image: &[u8]) -> Option<Vec<Range<u32>>> {
    memchr::memmem::find_iter(image, b"\xf1\xff\xff\xff\0\0").find_map(|start| {
        let table = &image[start..];
        let word_len = usize::from(*table.get(7).filter(|len| matches!(len, 4 | 8))?);
        let word = |place| table.u32_at(8 + place * word_len).map(|it| it as usize);
        let (names, values, functions) = (word(3)?, word(6)?, word(7)?);
        let rest = table.get(functions..).filter(|_| names < values && values < functions)?;
        let last = rest.u32_at(word(0)?.checked_mul(8)?.checked_sub(4)?)? as usize;
        let record = rest.slice_at(last, RECORD_LEN)?;
        let offsets =
            usize::from(record[VALUE_TABLE_COUNT_AT]) + usize::from(record[RECORD_LEN - 1]);
        let end = functions + rest.get(..last + RECORD_LEN + 4 * offsets)?.len();
        let parts = [functions..end, names..values, values..functions];
        Some(parts.map(|it| (start + it.start) as u32..(start + it.end) as u32).into())
    })
}

fn walk(walker: &mut Walker) {
    let (table, code) = (walker.at, walker.part(CODE).start);
    let count = walker.token(COUNT, walker.get(table.wrapping_add(4), U32).saturating_sub(4) / 8);
    let mut records =
        Records { name: walker.part(NAMES).start, value_table: walker.part(VALUE_TABLES).start };
    let (mut start, mut packing) = (code, Packing::default());
    let mut end = count.wrapping_mul(8).wrapping_add(4);
    for _ in 0..count {
        if !walker.has(8) {
            return;
        }
        start = walker.address(START, start.wrapping_add(1), U32, code);
        let offset = packing.next(walker, PLACE, end, walker.get(walker.at, U32));
        walker.derive(U32, offset);
        if offset == end.wrapping_add(4) {
            walker.put(table.wrapping_add(end), U32, 0);
        }
        let walk = |walker: &mut Walker| records.next(walker, start.wrapping_sub(code));
        end = walker.visit(table.wrapping_add(offset), walk).wrapping_sub(table);
    }
    walker.address(START, start, U32, code);
}

/// The last name, and the highest table of values so far. The linker adds each as it is first used.
struct Records {
    name: u32,
    value_table: u32,
}

impl Records {
    fn next(&mut self, walker: &mut Walker, start: u32) {
        let number = |walker: &mut Walker, place| walker.number(Field::number(NUMBER + place), 4);
        walker.derive(U32, start);
        self.name = walker.address(NAME, self.name.wrapping_add(1), U32, walker.part(NAMES).start);
        let [_arguments, _deferred_return] = [0, 1].map(|place| number(walker, place));
        (0..3).for_each(|place| self.value_table(walker, place));
        let [more_tables, _unit, _line, flags] = [2, 3, 4, 5].map(|place| number(walker, place));
        (0..more_tables.min(8) as u16).for_each(|place| self.value_table(walker, 3 + place));
        for place in 0..(flags >> 24).min(16) as u16 {
            walker.number(Field::number(FUNCTION_DATA + place), 4);
        }
    }

    fn value_table(&mut self, walker: &mut Walker, place: u16) {
        if walker.flag(HAS_VALUE_TABLE.given(place), walker.get(walker.at, U32) != 0) {
            let (field, origin) =
                (Field::address(VALUE_TABLE + place), walker.part(VALUE_TABLES).start);
            self.value_table =
                self.value_table.max(walker.address(field, self.value_table, U32, origin));
        } else {
            walker.derive(U32, 0);
        }
    }
}
