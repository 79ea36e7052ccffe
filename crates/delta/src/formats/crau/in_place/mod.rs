//! Major version 1, whose operations read and write one image.
//!
//! The generator orders them so that no block is overwritten while something still needs it. The
//! applier keeps a journal, from which it finishes after any interruption.

mod apply;
#[cfg(feature = "generate")]
mod generate;
mod journal;
#[cfg(feature = "generate")]
mod order;

pub use apply::{apply, apply_in_place, verify_in_place};
#[cfg(feature = "generate")]
pub use generate::generate;
