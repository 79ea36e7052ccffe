//! Stage 1: opens a file. It is searched into a [`tree`] of records, in which the [`plan`] has some
//! streams decoded, and is then written out by [`flatten`].

pub mod arrangement;
pub mod choices;
mod flatten;
mod owners;
#[cfg(feature = "generate")]
pub mod plan;
pub mod tree;

#[cfg(feature = "generate")]
pub use flatten::Flat;
pub use flatten::flatten;
