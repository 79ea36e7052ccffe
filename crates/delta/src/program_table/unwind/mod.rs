//! Unwind tables, which say for each function how to leave its frame and where exceptions land.

pub mod arm;
mod compact;
mod frames;
mod instructions;
mod landing_pads;
pub mod pe;
mod pointer;

use self::landing_pads::LandingPads;
use super::walker::U32;
use super::{Field, Grammar, Part, Walker};

/// Those of ELF and Mach-O.
pub static CALL_FRAMES: Grammar = Grammar {
    parts: &[
        Part::table(&[".eh_frame", "__eh_frame"]),
        Part::table(&[".eh_frame_hdr"]),
        Part::table(&[".gcc_except_table", "__gcc_except_tab"]),
        Part::table(&["__unwind_info"]),
    ],
    walk,
    locate: None,
};
const FRAMES: usize = 0;
const FRAME_INDEX: usize = 1;
const EXCEPTION_TABLES: usize = 2;
const COMPACT: usize = 3;

const INDEX_HEADER: Field = Field::number(2);

/// A function that `.eh_frame` describes.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Function {
    start: u32,
    end: u32,
    /// The addresses of its frame description entry, and of its exception table or else zero.
    entry: u32,
    exception_table: u32,
}

fn walk(walker: &mut Walker) {
    let mut pads = LandingPads::new(walker.part(EXCEPTION_TABLES).start);
    let mut functions = frames::walk(walker, &mut pads);
    functions.sort_unstable();
    if walker.enter(FRAME_INDEX) {
        index(walker, &functions);
    }
    if walker.enter(COMPACT) {
        compact::walk(walker, &functions, &mut pads);
    }
}

/// `.eh_frame_hdr` lists the entries in the order of their functions.
fn index(walker: &mut Walker, functions: &[Function]) {
    /// Version 1, with the encodings that every linker uses.
    const USUAL: u32 = 0x3b03_1b01;
    let start = walker.at;
    if walker.number(INDEX_HEADER, 4) != USUAL {
        return;
    }
    walker.derive(U32, walker.part(FRAMES).start.wrapping_sub(walker.at));
    walker.derive(U32, functions.len() as u32);
    for function in functions {
        walker.derive(U32, function.start.wrapping_sub(start));
        walker.derive(U32, function.entry.wrapping_sub(start));
    }
}
