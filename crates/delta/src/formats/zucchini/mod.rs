//! Zucchini, Chromium's format for executables, in its versions 1.0 and 2.0.
//!
//! *Elements* tile the new file; each is an executable with a partner in the old file, or raw bytes.
//! An element is rebuilt in three steps:
//!
//! 1. *Equivalences* copy stretches of the old element, and *extra data* fill the gaps.
//! 2. *Raw deltas* fix single copied bytes.
//! 3. Every copied reference is pointed anew. The equivalences project its old target into the new
//!    element; a *reference delta*, mostly zero, counts from there through the *pool* of targets.

mod apply;
#[cfg(feature = "generate")]
mod element;
mod explain;
mod format;
#[cfg(feature = "generate")]
mod generate;
#[cfg(feature = "generate")]
mod labels;
#[cfg(feature = "generate")]
mod program;
mod projection;

pub use apply::apply;
pub use explain::explain;
pub use format::{MAGIC, V1_MAGIC};
#[cfg(feature = "generate")]
pub use generate::{check_lengths, executable_pairs, generate};
