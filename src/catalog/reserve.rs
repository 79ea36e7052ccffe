//! Room on the disk of a SQLite catalog, kept for the day that the disk is full.
//!
//! A row must go before the blob that it names, and even opening the catalog takes room. So without
//! a reserve, nothing could be removed from a full disk.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use patchway_client::files::is_disk_full;

use crate::owner_only;

/// Holds the log's index and some 200 changed pages. Trades disk for fewer steps in a collection.
const SIZE: u64 = 1 << 20;

/// A file beside the catalog that does nothing but take up room.
pub struct Reserve(PathBuf);

/// The reserve's room, given to the disk. Dropping it takes back as much of that as is free.
pub struct Loan(Reserve);

impl Reserve {
    pub fn beside(catalog: &Path) -> Self {
        Self(catalog.with_added_extension("reserve"))
    }

    /// Takes the room, or as much of it as there is.
    pub fn fill(&self) {
        if let Err(error) = owner_only::open_file(&self.0).and_then(|file| grow(&file, SIZE)) {
            tracing::warn!(path = %self.0.display(), %error, "cannot keep room for a full disk");
        }
    }

    /// Gives up the room, if the disk has less than as much again.
    pub fn lend_if_needed(self) -> Option<Loan> {
        let file = File::options().write(true).open(&self.0).ok()?;
        // Only a write knows of quotas, and of blocks that are kept for root.
        let needed = grow(&file, 2 * SIZE).is_err_and(|error| is_disk_full(&error));
        file.set_len(if needed { 0 } else { SIZE }).ok()?;
        needed.then(|| Loan(self))
    }
}

impl Drop for Loan {
    fn drop(&mut self) {
        self.0.fill();
    }
}

fn grow(mut file: &File, size: u64) -> io::Result<()> {
    let length = io::Seek::seek(&mut file, io::SeekFrom::End(0))?;
    // A file system that compresses would keep no room for zeros.
    let mut noise = vec![0; size.saturating_sub(length) as usize];
    getrandom::fill(&mut noise)?;
    file.write_all(&noise)
}
