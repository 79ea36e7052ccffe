//! Mach-O's `__unwind_info`: an encoding for each function, in pages under an index. An encoding
//! either describes the frame by itself, or points at an entry of `__eh_frame`.

use super::landing_pads::LandingPads;
use super::{FRAMES, Function};
use crate::program_table::walker::{U16, U32};
use crate::program_table::{Field, Walker};

const HEADER: Field = Field::number(28);
const ENCODING: Field = Field::number(29);
const PERSONALITY: Field = Field::address(30);
const PAGE_HEADER: Field = Field::number(31);
/// Whether the entry is for the next function of `__eh_frame`.
const IS_DESCRIBED: Field = Field::number(32);
const START: Field = Field::start(33);
const LAST_END: Field = Field::address(34);

/// Each entry of a regular page is a start and an encoding. A compressed page packs it into a word,
/// with the start counted from the page's first and the encoding by its number.
const REGULAR_PAGE: u32 = 2;
const COMPRESSED_PAGE: u32 = 3;
const HAS_EXCEPTION_TABLE: u32 = 1 << 30;
const LOW_24_BITS: u32 = (1 << 24) - 1;
const MAX_ENCODINGS: u32 = 256;

struct Pages<'a> {
    /// The encodings that all pages share.
    common: Vec<u32>,
    /// Those that are yet to come.
    functions: &'a [Function],
    pads: &'a mut LandingPads,
    /// The address of the next pair of a function and its exception table.
    next_pair: u32,
    last_start: u32,
}

pub fn walk(walker: &mut Walker, functions: &[Function], pads: &mut LandingPads) {
    let section = walker.at;
    let [
        _version,
        common_at,
        common_count,
        personalities_at,
        personality_count,
        index_at,
        index_count,
    ] = [0u8, 1, 2, 3, 4, 5, 6].map(|place| walker.number(HEADER.given(place), 4));
    walker.at = section.wrapping_add(common_at);
    let common = (0..common_count.min(MAX_ENCODINGS)).map(|_| walker.number(ENCODING, 4)).collect();
    walker.at = section.wrapping_add(personalities_at);
    for _ in 0..personality_count.min(3) {
        walker.address(PERSONALITY, 0, U32, 0);
    }

    // A row of the index is its page's first function, the page, and the first of its pairs. The
    // last row has no page.
    walker.at = section.wrapping_add(index_at);
    let first_pair = walker.token(HEADER, walker.get(walker.at.wrapping_add(8), U32));
    let next_pair = section.wrapping_add(first_pair);
    let mut pages = Pages { common, functions, pads, next_pair, last_start: 0 };
    for _ in 1..index_count {
        if !walker.has(12) {
            return;
        }
        let (row, known_first) = (walker.at, walker.get(walker.at, U32));
        walker.skip(4);
        let page = section.wrapping_add(walker.number(PAGE_HEADER, 4));
        walker.derive(U32, pages.next_pair.wrapping_sub(section));
        walker.visit(page, |walker| {
            if let Some(first) = pages.page(walker, known_first) {
                walker.put(row, U32, first);
            }
        });
    }
    walker.address(LAST_END, pages.last_start, U32, 0);
    walker.derive(U32, 0);
    walker.derive(U32, pages.next_pair.wrapping_sub(section));
}

impl Pages<'_> {
    /// Returns the start of the page's first function.
    fn page(&mut self, walker: &mut Walker, known_first: u32) -> Option<u32> {
        let (page, kind) = (walker.at, walker.number(PAGE_HEADER.given(1u8), 4));
        let [entries_at, count] = [2u8, 3].map(|place| walker.number(PAGE_HEADER.given(place), 2));
        let entries = page.wrapping_add(entries_at);
        match kind {
            REGULAR_PAGE => self.regular_page(walker, entries, count),
            COMPRESSED_PAGE => {
                let encodings = page.wrapping_add(walker.number(PAGE_HEADER.given(4u8), 2));
                self.compressed_page(walker, (entries, count), encodings, known_first)
            }
            _ => None,
        }
    }

    fn regular_page(&mut self, walker: &mut Walker, entries: u32, count: u32) -> Option<u32> {
        let mut first = None;
        walker.at = entries;
        for _ in 0..count {
            if !walker.has(8) {
                break;
            }
            let [start, encoding] = [0, 4].map(|at| walker.get(walker.at.wrapping_add(at), U32));
            let (start, encoding) = self.entry(walker, start, encoding);
            [start, encoding].into_iter().for_each(|word| walker.derive(U32, word));
            first = first.or(Some(start));
        }
        first
    }

    /// The page's own encodings are numbered after the common ones, in the order of first use.
    fn compressed_page(
        &mut self,
        walker: &mut Walker,
        (entries, count): (u32, u32),
        encodings_at: u32,
        known_first: u32,
    ) -> Option<u32> {
        let (mut first, mut encodings) = (None, self.common.clone());
        let encoding_count_at = std::mem::replace(&mut walker.at, entries);
        for _ in 0..count {
            if !walker.has(4) {
                break;
            }
            let own =
                |number: usize| encodings_at.wrapping_add(4 * (number - self.common.len()) as u32);
            let known = walker.get(walker.at, U32);
            let number = known as usize >> 24;
            let encoding = self.common.get(number).copied();
            let encoding = encoding.unwrap_or_else(|| walker.get(own(number), U32));
            let next_own = own(encodings.len());
            let (start, encoding) =
                self.entry(walker, known_first.wrapping_add(known & LOW_24_BITS), encoding);

            let number = encodings.iter().position(|&it| it == encoding).unwrap_or(encodings.len());
            if number == encodings.len() && number < MAX_ENCODINGS as usize {
                walker.put(next_own, U32, encoding);
                encodings.push(encoding);
            }
            let offset = start.wrapping_sub(*first.get_or_insert(start));
            walker.derive(U32, (number as u32) << 24 | offset & LOW_24_BITS);
        }
        walker.put(encoding_count_at, U16, (encodings.len() - self.common.len()) as u32);
        first
    }

    /// Codes a function's start and its encoding.
    fn entry(&mut self, walker: &mut Walker, start: u32, encoding: u32) -> (u32, u32) {
        let next = self.functions.first().copied();
        let adjoins = next.is_some_and(|it| it.start <= self.last_start.saturating_add(15));
        let is_described = next.is_some_and(|it| it.start == start);
        let described = next.filter(|_| walker.flag(IS_DESCRIBED.given(adjoins), is_described));
        let start = described
            .map_or_else(|| walker.token_after(START, self.last_start, start), |it| it.start);
        self.functions = &self.functions[self.functions.partition_point(|it| it.start <= start)..];
        self.last_start = described.map_or(start, |it| it.end);

        let offset = described.map_or(0, |it| it.entry.wrapping_sub(walker.part(FRAMES).start));
        let known_table = described.map(|it| it.exception_table).filter(|&it| it != 0);
        let field =
            ENCODING.given(1 + u8::from(described.is_some()) + u8::from(known_table.is_some()));
        let encoding = walker.token(field, encoding ^ offset) ^ offset;
        if encoding & HAS_EXCEPTION_TABLE != 0 {
            self.next_pair = walker.visit(self.next_pair, |walker| {
                walker.derive(U32, start);
                let known = walker.get(walker.at, U32);
                let table = known_table.unwrap_or_else(|| self.pads.locate(walker, known));
                walker.derive(U32, table);
                self.pads.walk(walker, table, start, None);
            });
        }
        (start, encoding)
    }
}
