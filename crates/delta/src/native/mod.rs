//! Patchway's own format, which docs/native.md specifies.
//!
//! Each file is parsed into a [`tree`] of records, with some of its deflate streams opened, and
//! written out in a [`flat`] form in which whatever can be derived is zero. A [`delta`] for each
//! window turns flat old into flat new, which the applier collapses as it arrives.

mod apply;
mod arrangement;
pub mod delta;
mod explain;
pub mod flat;
pub mod format;
#[cfg(feature = "generate")]
mod generate;
mod notes;
mod owners;
#[cfg(feature = "generate")]
pub mod plan;
mod tree;
#[cfg(feature = "generate")]
mod windows;

pub use apply::apply;
pub use explain::explain;
pub use format::{MAGIC, native_revision};
#[cfg(feature = "generate")]
pub use generate::generate;
