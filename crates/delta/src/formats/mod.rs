//! The wire formats, and the choice among them.

mod apply;
pub mod bsdiff;
pub mod crau;
pub mod explain;
mod file_by_file;
#[cfg(feature = "generate")]
mod generate;
pub mod puffin;
mod recognise;
mod tally;
mod zucchini;

pub use apply::apply;
#[cfg(feature = "generate")]
pub use generate::diff;
