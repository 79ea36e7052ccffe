//! ELF's symbol tables, and for the dynamic one its versions and its GNU hash table.

use super::gnu_hash::HashTable;
use crate::program_table::walker::{Storage, U32};
use crate::program_table::{Field, Grammar, Part, Walker};

pub static STATIC: Grammar = Grammar {
    parts: &[Part::table(&[".symtab"]), Part::origin(&[".strtab"])],
    walk: static_symbols,
    locate: None,
};
pub static DYNAMIC: Grammar = Grammar {
    parts: &[
        Part::table(&[".dynsym"]),
        Part::origin(&[".dynstr"]),
        Part::table(&[".gnu.version"]),
        Part::table(&[".gnu.hash"]),
    ],
    walk: dynamic_symbols,
    locate: None,
};
const NAMES: usize = 1;
const VERSIONS: usize = 2;
const HASH_TABLE: usize = 3;

const NAME: Field = Field::start(2);
/// Its type, its visibility and its section.
const KIND: Field = Field::number(3);
const ADDRESS: Field = Field::key(4);
const VALUE: Field = Field::number(5);
const HAS_SIZE: Field = Field::number(6);
const END: Field = Field::address(7);
const VERSION: Field = Field::number(8);

/// Where the last symbol's name started, and where it ended in memory.
#[derive(Default)]
struct Symbols {
    name: u32,
    end: u32,
}

impl Symbols {
    /// Walks the next one, if there is room for it.
    fn next(&mut self, walker: &mut Walker) -> bool {
        let (row_len, kind_at, value_at, plain) =
            if walker.word_len() == 8 { (24, 4, 8, Storage::Wide) } else { (16, 12, 4, U32) };
        if !walker.has(row_len) {
            return false;
        }
        let row = walker.at;
        self.name = walker.address(NAME, self.name, U32, walker.part(NAMES).start);
        walker.at = row.wrapping_add(kind_at);
        let kind = walker.number(KIND, 4);

        walker.at = row.wrapping_add(value_at);
        // Section 0 is none, and the high numbers are for absolute and common symbols.
        let start = if (1..0xff00).contains(&(kind >> 16)) {
            self.end = walker.address(ADDRESS.given(kind), self.end, Storage::Pointer, 0);
            self.end
        } else {
            let value = walker.token(VALUE, walker.get(walker.at, plain));
            walker.derive(plain, value);
            0
        };
        let mut size = walker.get(walker.at, plain);
        if walker.flag(HAS_SIZE.given(kind), size != 0) {
            self.end = walker.end_after(END.given(kind), start, start.wrapping_add(size));
            size = self.end.wrapping_sub(start);
        } else {
            size = 0;
        }
        walker.derive(plain, size);
        walker.at = row.wrapping_add(row_len);
        true
    }
}

fn static_symbols(walker: &mut Walker) {
    let mut symbols = Symbols::default();
    while symbols.next(walker) {}
}

fn dynamic_symbols(walker: &mut Walker) {
    let (mut symbols, mut version, mut index) =
        (Symbols::default(), walker.part(VERSIONS).start, 0);
    let mut hashes = HashTable::open(walker, walker.part(HASH_TABLE));
    while symbols.next(walker) {
        if walker.part(VERSIONS).contains(&version) {
            version = walker.visit(version, |walker| _ = walker.number(VERSION, 2));
        }
        hashes.iter_mut().for_each(|hashes| hashes.add(walker, index));
        index += 1;
    }
    hashes.into_iter().for_each(|hashes| hashes.close(walker));
}
