//! The revisions of the native format, and what a released one freezes.
//!
//! An applier repeats much of the generator's work, so that work is a part of the format. Devices
//! hold appliers of revision 1, and stores hold its patches. For a patch of that revision, the
//! results of this code must never change:
//!
//! | code | what the applier repeats |
//! | --- | --- |
//! | `coding` | all of it: the arithmetic coder, counters, mixers and `hash` |
//! | `container`, but for `members`, `streams` and the listing of files | the search for records, and every prediction |
//! | `codec/deflate`, but for `zlib` and the analysis in `replay` | where a stream ends, its puff form, and every guess at a compressor's choices |
//! | `buffers/pieces`, `ranges`, `matches`, and the words of `bytes` | the borders of stretches, and the bytes around them |
//! | `executable/magic` | which files are searched for records |
//! | `executable/dex`: `operands` and what it calls | the references of a DEX file |
//! | `instruction_set` | which bytes are references, and their targets |
//! | `native`, but for what the `generate` feature alone builds | the flat form, the script, the shifts, and the context hashes of corrections and literals |
//!
//! The golden patches in `tests/golden` reach all of it, which `native/revision_tests` checks.
//!
//! There is one applier for all revisions. To change any of this, add a row to a table (of codecs,
//! containers, instruction sets or grammars) or a size to the header, and make the change depend on that.
//! Never test the [`Revision`] itself while encoding: a generator works under the newest revision
//! that is allowed, and then stamps the patch with the newest among the rows and sizes that it
//! used.
//!
//! Revision 2 is not released, and may still change. Its release will also freeze the rest of `codec`,
//! costs included, but for the analyses; `folder`, but for how a patch is generated; `program_table`,
//! but for where tables are found; and what it has added to the code above.

use crate::{Error, Result};

/// The newest revision of the native format that this build writes and applies.
pub const NATIVE_REVISION: u32 = Revision::NEWEST as u32;

/// The version of the native format that an applier must know.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Revision {
    #[default]
    One = 1,
    Two = 2,
}

impl Revision {
    pub const NEWEST: Self = Self::Two;

    pub fn new(number: u64) -> Result<Self> {
        [Self::One, Self::Two].into_iter().find(|&it| it as u64 == number).ok_or_else(|| {
            Error::unsupported(format!(
                "native revision {number}; this build knows revisions 1 to {NATIVE_REVISION}"
            ))
        })
    }
}
