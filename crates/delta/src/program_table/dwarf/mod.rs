//! DWARF's debugging information, versions 2 to 5: units of entries, whose attributes are laid out
//! by abbreviations, and the lists of locations and ranges that those point at.

mod abbreviations;
mod attributes;
pub mod lines;
mod lists;

use self::abbreviations::{AbbreviationTable, Abbreviations};
use self::attributes::Attributes;
use super::walker::{Storage, U8, U32};
use super::{Field, Grammar, Part, Walker};

pub static DEBUG_INFO: Grammar = Grammar {
    parts: &[
        Part::table(&[".debug_info"]),
        Part::table(&[".debug_abbrev"]),
        Part::table(&[".debug_loc"]),
        Part::table(&[".debug_ranges"]),
        Part::table(&[".debug_loclists"]),
        Part::table(&[".debug_rnglists"]),
        Part::origin(&[".debug_str"]),
        Part::origin(&[".debug_line_str"]),
        Part::origin(&[".debug_line"]),
    ],
    walk,
    locate: None,
};
const INFO: usize = 0;
const ABBREVIATIONS: usize = 1;
/// Each of these two is followed by its kin of version 5, two places on.
const LOCATIONS: usize = 2;
const RANGES: usize = 3;
const STRINGS: usize = 6;
const LINE_STRINGS: usize = 7;
const LINES: usize = 8;

const UNIT_HEADER: Field = Field::number(2);
/// Its number among the tables, less that of the last unit's.
const UNIT_TABLE: Field = Field::number(3);
const HAS_ENTRY: Field = Field::number(4);
/// The likeness of an entry's abbreviation, or zero for the end of its parent's children.
const ENTRY: Field = Field::number(5);
/// Which of the abbreviations that have this likeness it is.
const ENTRY_RANK: Field = Field::number(6);

/// The abbreviations may take this much memory, and twice the length of the entries.
const MIN_MEMORY: usize = 256 << 10;
/// Deeper entries are walked as if they were not.
const MAX_DEPTH: usize = 256;

/// What a unit's header says.
#[derive(Clone, Copy, Default)]
struct Unit {
    start: u32,
    version: u32,
}

fn walk(walker: &mut Walker) {
    walker.enter(ABBREVIATIONS);
    let abbreviations = Abbreviations::walk(walker, MIN_MEMORY + 2 * walker.part(INFO).len());
    let (mut attributes, mut table) = (Attributes::new(walker), 0usize);
    walker.enter(INFO);
    while walker.has(12) {
        let start = walker.at;
        let known_end = start.wrapping_add(4).wrapping_add(walker.get(start, U32));
        walker.skip(4);
        let version = walker.number(UNIT_HEADER, 2);
        if !(2..=5).contains(&version) {
            return;
        }
        // The type of unit, and the size of an address.
        let kind = if version == 5 { walker.number(UNIT_HEADER.given(1u8), 2) & 0xff } else { 0 };
        let known = abbreviations.number_of(walker.get(walker.at, U32)).wrapping_sub(table);
        table = table.wrapping_add_signed(walker.token(UNIT_TABLE, known as u32) as i32 as isize);
        let Some(abbreviations) = abbreviations.table(table) else { return };
        walker.derive(U32, abbreviations.offset);
        // Before version 5 that size comes here. Type units and split ones have an id instead.
        let rest = match kind {
            0 => 1,
            2 | 6 => 12,
            4 | 5 => 8,
            _ => 0,
        };
        walker.bytes(UNIT_HEADER.given(2u8), rest);
        attributes.enter(Unit { start, version });
        entries(walker, abbreviations, &mut attributes, known_end);
        walker.put(start, U32, walker.at.wrapping_sub(start).wrapping_sub(4));
    }
}

/// The entries of a unit. Those that have children are followed by them, and then by a zero.
fn entries(
    walker: &mut Walker,
    table: &AbbreviationTable,
    attributes: &mut Attributes,
    known_end: u32,
) {
    // For each open entry, its tag and the address of its pointer to its next sibling.
    let mut parents: Vec<(u32, Option<u32>)> = Vec::new();
    while walker.has(1) && (!parents.is_empty() || walker.flag(HAS_ENTRY, walker.at < known_end)) {
        let (likeness, rank) = table.likeness_of(walker.get(walker.at, Storage::Leb));
        let likeness = walker.token(ENTRY.given(parents.last().map_or(0, |it| it.0)), likeness);
        let alike = table.alike(likeness);
        let rank = if alike.len() > 1 { walker.token(ENTRY_RANK.given(likeness), rank) } else { 0 };
        let sibling = if let Some(abbreviation) = alike.get(rank as usize) {
            walker.label();
            walker.derive(Storage::Leb, abbreviation.code);
            let sibling = attributes.walk(walker, abbreviation);
            if abbreviation.has_children && parents.len() < MAX_DEPTH {
                parents.push((abbreviation.tag, sibling));
                continue;
            }
            sibling
        } else {
            walker.derive(U8, 0);
            parents.pop().and_then(|parent| parent.1)
        };
        if let Some(sibling) = sibling {
            walker.put(sibling, U32, walker.at.wrapping_sub(attributes.unit.start));
        }
    }
}
