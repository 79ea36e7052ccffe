//! Generates and applies binary patches: bytes in, bytes out.
//!
//! [`diff`] writes a patch in a chosen [`Format`]; [`apply`] recognises any of them by its magic.
//! [`explain`] says where a patch's bytes went. They take bytes, so callers usually pass memory
//! maps. Only the disk-image formats touch the file system, for a temporary file; [`crau`] applies
//! those straight to a disk. [`folder`] turns a folder into bytes, and patches it file by file.
//!
//! ```
//! use patchway_delta::{ApplyOptions, DiffOptions, Format, apply, diff};
//!
//! let (old, new) = (b"a small release", b"a smaller release");
//! let mut patch = Vec::new();
//! diff(old, new, &mut patch, &DiffOptions::new(Format::Native))?;
//!
//! let mut rebuilt = Vec::new();
//! apply(old, &patch, &mut rebuilt, &ApplyOptions::default())?;
//! assert_eq!(rebuilt, new);
//! # Ok::<(), patchway_delta::Error>(())
//! ```
//!
//! # Layers
//!
//! `native` is Patchway's own format, with a folder for each stage. Each of the others has a folder
//! in `formats`. All are built from these layers, of which the first four are tables to add to:
//!
//! - `codec` undoes a compression, and redoes it exactly;
//! - `container` says where the members of an archive or a file system lie;
//! - `instruction_set` finds the references in machine code;
//! - `program_table` walks the tables that a linker derives from it;
//! - `executable` reads ELF, PE, Mach-O and DEX files;
//! - `matching` finds which bytes of the new file come from where in the old one.
//!
//! Without the default `generate` feature the crate holds the appliers alone.

#![warn(clippy::missing_errors_doc)]

mod buffers;
mod bytes;
mod codec;
mod coding;
mod compression;
mod container;
mod content;
mod error;
mod executable;
mod explanation;
pub mod folder;
mod formats;
#[cfg(any(all(test, feature = "generate"), feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod instruction_set;
mod matches;
#[cfg(feature = "generate")]
mod matching;
mod names;
mod native;
mod options;
mod program_table;
mod ranges;
mod rereads;
mod revision;

/// Updates of whole disk images from a streamed payload, with resumption and signatures.
pub mod crau {
    pub use crate::formats::crau::in_place::{apply_in_place, verify_in_place};
    pub use crate::formats::crau::{
        Disk, Image, Journal, KeyError, SigningKey, VerifyingKey, apply_ab,
    };
}

pub use compression::decompressed;
pub use content::Content;
pub use error::{Error, Result};
pub use explanation::{Explanation, Part, Section};
pub use formats::apply;
#[cfg(feature = "generate")]
pub use formats::diff;
pub use formats::explain::explain;
pub use names::{Effort, Encoding, Format, UnknownName};
pub use native::native_revision;
pub use options::{ApplyOptions, BsdiffApplier, DiffOptions, Progress};
pub use revision::NATIVE_REVISION;
