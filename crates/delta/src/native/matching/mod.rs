//! Stage 2: the [`script`] of a delta, which says what is copied from where.
//!
//! A generator cuts a large pair into [`windows`]. For each, the [`survey`] finds the programs,
//! tries reference types on them by `sampling`, and has `realign` match them again by their
//! targets. `pinning` follows the targets that lie outside the file.

pub mod page_hashes;
#[cfg(feature = "generate")]
mod pinning;
#[cfg(feature = "generate")]
mod realign;
#[cfg(feature = "generate")]
mod sampling;
pub mod script;
#[cfg(feature = "generate")]
pub mod survey;
#[cfg(feature = "generate")]
pub mod windows;
