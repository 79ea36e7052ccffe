//! The bsdiff family: `BSDIFF40`, `BSDF2`, and the uncompressed `ENDSLEY/BSDIFF43` that
//! File-by-File embeds.
//!
//! A delta is a list of controls. Each adds *diff* bytes to a stretch of the old file, appends
//! *extra* bytes as they are, and then seeks in the old file.

mod apply;
mod explain;
pub mod format;
#[cfg(feature = "generate")]
mod generate;

pub use apply::{apply, apply_interleaved};
pub use explain::{SECTIONS, explain, tally_interleaved};
pub use format::{BSDF2_MAGIC, BSDIFF40_MAGIC};
#[cfg(feature = "generate")]
pub use generate::{Delta, generate};
