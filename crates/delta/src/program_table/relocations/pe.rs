//! PE's base relocations: a block for each page, with its address, its length, and for each place
//! four bits of type and twelve of offset. An entry of type zero pads a block to a whole word.

use crate::bytes::Fields;
use crate::program_table::walker::{U16, U32};
use crate::program_table::{Field, Grammar, Part, Walker};

pub static BLOCKS: Grammar = Grammar { parts: &[Part::table(&[".reloc"])], walk, locate: None };

/// Zero after the last.
const TYPE: Field = Field::number(2);
const PLACE: Field = Field::start(3);

const IN_PAGE: u32 = 0xfff;

/// The type and the place of each relocation.
fn entries(mut table: &[u8]) -> impl Iterator<Item = (u32, u32)> {
    let blocks = std::iter::from_fn(move || {
        let (page, len) = (table.u32_at(0)?, table.u32_at(4)?);
        Some((page, table.split_off(..len as usize)?.get(8..)?))
    });
    let entries = blocks.flat_map(|(page, block)| {
        let entries = block.as_chunks().0.iter().map(|&it| u32::from(u16::from_le_bytes(it)));
        entries.map(move |entry| (entry >> 12, page.wrapping_add(entry & IN_PAGE)))
    });
    entries.filter(|entry| entry.0 != 0)
}

fn walk(walker: &mut Walker) {
    let mut known = entries(walker.source(walker.at));
    // The address of the open block, and its page.
    let (mut block, mut next_place) = (None, 0);
    while walker.has(2) {
        let (kind, place) = known.next().unwrap_or_default();
        let kind = walker.token(TYPE, kind);
        if kind == 0 {
            break;
        }
        let place = walker.token_after(PLACE, next_place, place);
        if block.is_none_or(|(_, page)| page != place & !IN_PAGE) {
            close(walker, block);
            block = Some((walker.at, place & !IN_PAGE));
            walker.derive(U32, place & !IN_PAGE);
            walker.skip(4);
        }
        walker.derive(U16, kind << 12 | place & IN_PAGE);
        next_place = place.wrapping_add(walker.word_len());
    }
    close(walker, block);
}

fn close(walker: &mut Walker, block: Option<(u32, u32)>) {
    let Some((start, _)) = block else { return };
    if !walker.at.wrapping_sub(start).is_multiple_of(4) {
        walker.derive(U16, 0);
    }
    walker.put(start.wrapping_add(4), U32, walker.at.wrapping_sub(start));
}
