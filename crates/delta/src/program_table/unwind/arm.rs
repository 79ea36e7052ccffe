//! 32-bit ARM's `.ARM.exidx`: for each function, in order, its start and how to unwind it. What does
//! not fit there lies in `.ARM.extab`.

use super::landing_pads::LandingPads;
use crate::program_table::walker::U32;
use crate::program_table::{Field, Grammar, Part, Walker};

pub static INDEX: Grammar = Grammar {
    parts: &[Part::table(&[".ARM.exidx"]), Part::table(&[".ARM.extab"])],
    walk,
    locate: None,
};
const ENTRIES: usize = 1;

const START: Field = Field::start(2);
/// A word if it holds instructions, or zero if it points elsewhere.
const INLINE: Field = Field::number(3);
const PERSONALITY: Field = Field::address(4);
const INSTRUCTIONS: Field = Field::number(5);

const CANNOT_UNWIND: u32 = 1;

fn walk(walker: &mut Walker) {
    let (mut start, mut pads) = (0u32, LandingPads::new(walker.part(ENTRIES).start));
    while walker.has(8) {
        start = walker.token_after(START, start.wrapping_add(2), target(walker));
        derive_distance(walker, start);
        if inline(walker, INLINE).is_none() {
            let entry = pads.locate(walker, target(walker));
            derive_distance(walker, entry);
            pads.walk_after(walker, entry, instructions, start);
        }
    }
}

/// The next word, unless it is a distance.
fn inline(walker: &mut Walker, field: Field) -> Option<u32> {
    let known = Some(walker.get(walker.at, U32)).filter(|&it| it == CANNOT_UNWIND || it >> 31 == 1);
    let word = Some(walker.token(field, known.unwrap_or(0))).filter(|&word| word != 0)?;
    walker.derive(U32, word);
    Some(word)
}

/// The start of an entry, which says how many more words it has. Returns whether it names a
/// personality routine, and so has an exception table.
fn instructions(walker: &mut Walker) -> bool {
    let first = inline(walker, INLINE.given(1u8));
    let more = match first {
        // In the long compact form, a zero follows.
        Some(word) if word >> 24 > 0x80 => (word >> 16 & 0xff) + 1,
        Some(_) => 0,
        None => {
            let personality = walker.token_after(PERSONALITY, 0, target(walker));
            derive_distance(walker, personality);
            walker.number(INSTRUCTIONS, 4) >> 24
        }
    };
    (0..more.min(8)).for_each(|_| _ = walker.number(INSTRUCTIONS.given(1u8), 4));
    first.is_none()
}

/// What the next word points at, as a distance of 31 bits from itself.
fn target(walker: &Walker) -> u32 {
    walker.at.wrapping_add_signed((walker.get(walker.at, U32) << 1) as i32 >> 1)
}

fn derive_distance(walker: &mut Walker, target: u32) {
    walker.derive(U32, target.wrapping_sub(walker.at) & i32::MAX as u32);
}
