//! Digests that an archive holds of its own members. Each changes with its member and none
//! compresses, so the deltas carry a placeholder, and the applier hashes a range of flat new and
//! writes the text over it.
//!
//! An applier knows no kind of manifest: it reads the [`list`] and lets a [`Filler`] carry it out.
//! A generator makes the list in `plan`, from what `manifests` and `asar` find.

#[cfg(feature = "generate")]
mod asar;
mod filler;
pub mod list;
#[cfg(feature = "generate")]
mod manifests;
mod notation;
#[cfg(feature = "generate")]
mod plan;
#[cfg(all(test, feature = "generate"))]
mod tests;

pub use self::filler::Filler;
#[cfg(feature = "generate")]
pub use self::plan::derive;
