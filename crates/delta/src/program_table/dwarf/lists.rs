//! Lists of address ranges, and of locations, which give an expression for each range. A list is
//! walked when an attribute first points at it, so that its addresses lie near that entry's.

use super::attributes::expression;
use super::{LOCATIONS, RANGES, Unit};
use crate::program_table::walker::{Storage, U16, U32};
use crate::program_table::{Field, Walker};

/// A list's distance from the end of the last one.
const PLACE: Field = Field::number(21);
const INDEX: Field = Field::number(22);
const ENTRY: Field = Field::number(23);
const ADJOINS: Field = Field::number(24);
const START: Field = Field::key(25);
const END: Field = Field::key(26);
const BASE: Field = Field::address(27);
const ADDRESS_INDEX: Field = Field::number(28);
const VIEW: Field = Field::number(29);
const HAS_VIEWS_FIRST: Field = Field::number(30);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Locations,
    Ranges,
}

/// The kinds of entry, numbered as version 5 does for locations, `DW_LLE_`.
const END_OF_LIST: u32 = 0;
const BASE_INDEX: u32 = 1;
const START_END_INDICES: u32 = 2;
const START_INDEX_LENGTH: u32 = 3;
const OFFSET_PAIR: u32 = 4;
const DEFAULT_LOCATION: u32 = 5;
const BASE_ADDRESS: u32 = 6;
const START_END: u32 = 7;
const START_LENGTH: u32 = 8;

pub struct Lists {
    /// The unit's first address, from which offsets count.
    pub base: u32,
    is_version_5: bool,
    /// By part, from [`LOCATIONS`] on: where the last list ended.
    ends: [u32; 4],
    /// By kind: the address of the unit's table of offsets, and the next index into it.
    indices: [Option<(u32, u32)>; 2],
    /// Of the last list of locations: its address, its number of ranges, and where the one before
    /// it ended.
    last: (u32, u32, u32),
}

impl Lists {
    pub fn new(walker: &Walker) -> Self {
        let ends = [0, 1, 2, 3].map(|it| walker.part(LOCATIONS + it).start);
        Self { base: 0, is_version_5: false, ends, indices: [None; 2], last: (0, 0, 0) }
    }

    pub fn enter(&mut self, unit: Unit) {
        (self.is_version_5, self.indices) = (unit.version >= 5, [None; 2]);
    }

    fn part(&self, kind: Kind) -> usize {
        (if kind == Kind::Locations { LOCATIONS } else { RANGES })
            + 2 * usize::from(self.is_version_5)
    }

    /// Codes the next field, the offset of something that follows the last list. Returns its address.
    fn place(&mut self, walker: &mut Walker, kind: Kind, origin: u32) -> u32 {
        let end = self.ends[self.part(kind) - LOCATIONS];
        let known = origin.wrapping_add(walker.get(walker.at, U32)).wrapping_sub(end);
        // In zigzag form, since a list may also be an earlier one.
        let token = walker.token(PLACE.given(kind as u8), known << 1 ^ (known as i32 >> 31) as u32);
        let address = end.wrapping_add(token >> 1 ^ (token & 1).wrapping_neg());
        walker.derive(U32, address.wrapping_sub(origin));
        address
    }

    /// An attribute that is the offset of a list, whose addresses are probably `near`.
    pub fn by_offset(&mut self, walker: &mut Walker, kind: Kind, near: u32) {
        let address = self.place(walker, kind, walker.part(self.part(kind)).start);
        self.list(walker, kind, address, near);
    }

    /// An attribute that is the offset of the unit's table of offsets.
    pub fn index(&mut self, walker: &mut Walker, kind: Kind) {
        self.indices[kind as usize] =
            Some((self.place(walker, kind, walker.part(self.part(kind)).start), 0));
    }

    /// An attribute that is a place in that table.
    pub fn by_index(&mut self, walker: &mut Walker, kind: Kind, near: u32) {
        let (table, next) = self.indices[kind as usize].unwrap_or_default();
        let known = walker.get(walker.at, Storage::Leb).wrapping_sub(next);
        let index = next.wrapping_add(walker.token(INDEX, known));
        walker.derive(Storage::Leb, index);
        if let Some((_, next)) = &mut self.indices[kind as usize] {
            *next = index.wrapping_add(1);
            walker.visit(table.wrapping_add(index.wrapping_mul(4)), |walker| {
                let address = self.place(walker, kind, table);
                self.list(walker, kind, address, near);
            });
        }
    }

    /// GCC's attribute after a list of locations: the offset of two numbers for each of its ranges.
    pub fn views(&mut self, walker: &mut Walker) {
        let ((list, count, end_before), origin) =
            (self.last, walker.part(self.part(Kind::Locations)).start);
        let known = origin.wrapping_add(walker.get(walker.at, U32));
        let views = match walker.flag(HAS_VIEWS_FIRST, known == end_before) {
            true => end_before,
            false => list.wrapping_sub(walker.token(PLACE, list.wrapping_sub(known))),
        };
        walker.derive(U32, views.wrapping_sub(origin));
        walker.visit(views, |walker| {
            for place in 0..count.saturating_mul(2) {
                if !walker.is_fresh(walker.at) || !walker.has(1) {
                    break;
                }
                walker.leb(VIEW.given(place.min(2 + place % 2)));
            }
        });
    }

    fn list(&mut self, walker: &mut Walker, kind: Kind, address: u32, near: u32) {
        let (part, mut count) = (self.part(kind), 0);
        let end_before = self.ends[part - LOCATIONS];
        if walker.part(part).contains(&address) && walker.is_fresh(address) {
            let mut list =
                List { kind, base: self.base, last_end: near, is_version_5: self.is_version_5 };
            self.ends[part - LOCATIONS] = walker.visit(address, |walker| {
                while walker.has(1)
                    && let Some(ranges) = list.entry(walker, count == 0)
                {
                    count += ranges;
                }
            });
        }
        if kind == Kind::Locations {
            self.last = (address, count, end_before);
        }
    }
}

struct List {
    kind: Kind,
    base: u32,
    last_end: u32,
    is_version_5: bool,
}

impl List {
    /// Returns how many ranges the entry has, or nothing at the end.
    fn entry(&mut self, walker: &mut Walker, is_first: bool) -> Option<u32> {
        let context = self.kind as u8 * 2 + u8::from(is_first);
        let word = if walker.word_len() == 8 { Storage::Wide } else { U32 };
        let entry = if self.is_version_5 {
            // Ranges have no default, so their later kinds are numbered one lower.
            let entry = walker.number(ENTRY.given(context), 1);
            entry + u32::from(self.kind == Kind::Ranges && entry >= DEFAULT_LOCATION)
        } else {
            let second = walker.get(walker.at.wrapping_add(walker.word_len()), word);
            let known = match (walker.get(walker.at, word), second) {
                (0, 0) => END_OF_LIST,
                (u32::MAX, _) => BASE_ADDRESS,
                _ => OFFSET_PAIR,
            };
            let entry = walker.token(ENTRY.given(context), known);
            match entry {
                END_OF_LIST => (0..2).for_each(|_| walker.derive(word, 0)),
                BASE_ADDRESS => walker.derive(word, u32::MAX),
                _ => {}
            }
            entry
        };

        let offsets = if self.is_version_5 { Storage::Leb } else { word };
        match entry {
            BASE_ADDRESS => {
                self.base = walker.address(BASE, self.last_end, Storage::Pointer, 0);
                return Some(0);
            }
            BASE_INDEX => {
                walker.leb(ADDRESS_INDEX);
                return Some(0);
            }
            START_END_INDICES | START_INDEX_LENGTH => {
                (0..2u8).for_each(|place| _ = walker.leb(ADDRESS_INDEX.given(1 + place)))
            }
            OFFSET_PAIR => {
                self.start(walker, context, offsets, self.base);
                self.end(walker, context, offsets, self.base);
            }
            START_END => {
                self.start(walker, context, Storage::Pointer, 0);
                self.end(walker, context, Storage::Pointer, 0);
            }
            START_LENGTH => {
                self.start(walker, context, Storage::Pointer, 0);
                self.end(walker, context, Storage::Leb, self.last_end);
            }
            DEFAULT_LOCATION => {}
            _ => return None,
        }
        if self.kind == Kind::Locations {
            expression(walker, if self.is_version_5 { Storage::Leb } else { U16 }, 0);
        }
        Some(1)
    }

    fn start(&mut self, walker: &mut Walker, context: u8, storage: Storage, origin: u32) {
        let known = origin.wrapping_add(walker.get(walker.at, storage));
        if !walker.flag(ADJOINS.given(context), known == self.last_end) {
            self.last_end = walker.token_after(START.given(context), self.last_end, known);
        }
        walker.derive(storage, self.last_end.wrapping_sub(origin));
    }

    fn end(&mut self, walker: &mut Walker, context: u8, storage: Storage, origin: u32) {
        self.last_end = walker.address(END.given(context), self.last_end, storage, origin);
    }
}
