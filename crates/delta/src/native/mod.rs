//! Patchway's own format, which `docs/native.md` describes.
//!
//! | stage | folder | from, to |
//! | --- | --- | --- |
//! | 1 | `open` | each file, to its *flat form*: streams decoded, and metadata in a `layout` |
//! | 2 | `matching` | the two flat forms, to a script of approximate matches |
//! | 3 | `correct` | the old bytes of each match, to its new ones, by predicting their `references` |
//! | 4 | `literals` | the new bytes between the matches |
//! | 5 | `rebuild` | the new flat form, to the new file |
//!
//! A `delta` holds stages 2 to 4 for one window, and the `tables` of its programs, which their
//! grammars code in place of stages 3 and 4. `format` is the envelope around the deltas. The
//! `digests` that an archive holds of its members are left out after stage 1, and put in before 5.

mod apply;
mod correct;
pub mod delta;
mod digests;
mod explain;
pub mod format;
#[cfg(feature = "generate")]
mod generate;
mod layout;
mod literals;
pub mod matching;
mod notes;
pub mod open;
pub mod parameters;
pub mod rebuild;
mod references;
#[cfg(all(test, feature = "generate"))]
mod revision_tests;
pub mod tables;

pub use apply::apply;
pub use explain::{explain, needs};
pub use format::{MAGIC, native_revision};
#[cfg(feature = "generate")]
pub use generate::{NamedFile, generate, generate_for_files};
