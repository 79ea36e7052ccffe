//! Folders as releases, which `docs/folder-format.md` describes. Nothing here touches a file system.
//!
//! A folder's *archive* is its canonical tar, followed by its [`Manifest`]: the list of its entries,
//! with the hash of each file. The archive's SHA-256 identifies the release, and can be worked out
//! from the manifest alone. So a device checks a folder file by file, and never needs the archive.
//!
//! [`diff`](crate::diff) of two archives writes a [`Patch`] that reads only the files that it draws
//! on, and makes only those that changed. [`apply`](crate::apply) takes it too, from archive to
//! archive.
//!
//! ```
//! use patchway_delta::folder::{Manifest, Packer};
//!
//! let mut archive = Vec::new();
//! let mut packer = Packer::new(&mut archive);
//! packer.folder(b"bin")?;
//! packer.file(b"bin/app", true, 9, &mut &b"#!/bin/sh"[..])?;
//! let manifest = packer.finish()?;
//! assert_eq!(Manifest::of_archive(&archive)?.sha256(), manifest.sha256());
//! # Ok::<(), patchway_delta::Error>(())
//! ```

mod archive;
mod entry;
mod hasher;
mod manifest;
pub(crate) mod patch;
mod rules;
mod tar;

pub use archive::{Packer, Receiver, unpack};
pub use entry::{Entry, File, Kind, compare_paths};
pub use manifest::Manifest;
pub use patch::Patch;
pub use rules::{MAX_DEPTH, MAX_ENTRIES, RESERVED_PREFIX};

/// A SHA-256 hash.
pub type Digest = [u8; 32];
