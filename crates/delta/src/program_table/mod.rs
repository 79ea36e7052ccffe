//! Program tables: the sections that a compiler or a linker derives from code, such as unwind
//! information, relocations and symbols.
//!
//! Their bytes change wherever code has moved, but their structure hardly does. So each kind has a
//! [`Grammar`], which walks its fields. A field is either a *token*, which is predicted from the old
//! table's, or is *derived* from earlier tokens and costs nothing.
//!
//! A new one is a function on a [`Walker`], and a line in [`GRAMMARS`]. `docs/extending.md` has the
//! steps.

mod dwarf;
mod field;
mod go;
mod relocations;
mod symbols;
mod unwind;
mod walker;

use std::ops::Range;

pub use self::field::{Field, Role, Tokens};
pub use self::walker::{Table, Target, Walked, Walker};
use crate::revision::Revision;

/// Every grammar, with the revision that brought it. Its place here is its number in a patch.
pub static GRAMMARS: &[(Revision, &Grammar)] = &[
    (Revision::Two, &unwind::CALL_FRAMES),
    (Revision::Two, &unwind::pe::X64),
    (Revision::Two, &unwind::pe::ARM64),
    (Revision::Two, &unwind::arm::INDEX),
    (Revision::Two, &relocations::elf::RELA),
    (Revision::Two, &relocations::elf::RELA_PLT),
    (Revision::Two, &relocations::elf::REL),
    (Revision::Two, &relocations::pe::BLOCKS),
    (Revision::Two, &symbols::elf::STATIC),
    (Revision::Two, &symbols::elf::DYNAMIC),
    (Revision::Two, &symbols::mach_o::SYMBOLS),
    (Revision::Two, &symbols::mach_o::FUNCTION_STARTS),
    (Revision::Two, &dwarf::DEBUG_INFO),
    (Revision::Two, &dwarf::lines::LINES),
    (Revision::Two, &go::FUNCTIONS),
];

/// The structure of one table, or of several that refer to each other.
pub struct Grammar {
    /// It is used where both programs have the first. The others may be missing.
    pub parts: &'static [Part],
    pub walk: fn(&mut Walker),
    /// Where the parts lie in a program, if they are not just the sections of those names.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub locate: Option<Locate>,
}

/// From a program, to the offsets of the first few parts in it, or to nothing if the grammar is not
/// for it.
type Locate = fn(&[u8]) -> Option<Vec<Range<u32>>>;

/// A section that a grammar knows.
pub struct Part {
    /// What it is called in each file format. `explain` uses the first for a part that is no section.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub names: &'static [&'static str],
    pub usage: Usage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Usage {
    /// The grammar makes its bytes.
    Table,
    /// Likewise, but code points into it. So it keeps its matches, which say how that has moved.
    Data,
    /// Fields count from its start. Its bytes are matched as usual.
    Origin,
}

impl Part {
    const fn table(names: &'static [&'static str]) -> Self {
        Self { names, usage: Usage::Table }
    }

    const fn origin(names: &'static [&'static str]) -> Self {
        Self { names, usage: Usage::Origin }
    }
}
