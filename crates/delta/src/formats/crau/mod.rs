//! CrAU, the block payloads of update_engine, for whole disk images.
//!
//! A *payload* is a *manifest* and then *blobs*. The manifest lists *operations*; each writes some
//! *extents* of blocks, from its blob and from extents of the old image. Major version 2 reads one
//! image and writes another (A/B). Major version 1 has a single image, which it changes in place.

mod apply;
mod disk;
#[cfg(feature = "generate")]
mod encode;
mod explain;
mod extents;
pub mod format;
#[cfg(feature = "generate")]
mod generate;
pub mod in_place;
mod keys;
mod operation;
#[cfg(feature = "generate")]
mod plan;
pub mod reader;
mod sequence;
#[cfg(feature = "generate")]
mod writer;

pub use apply::{apply, apply_ab};
pub use disk::{Disk, Image, Journal};
pub use explain::explain;
pub use format::{MAGIC, format_of};
#[cfg(feature = "generate")]
pub use generate::generate;
pub use keys::{KeyError, SigningKey, VerifyingKey};
#[cfg(feature = "generate")]
pub use writer::Payload;
