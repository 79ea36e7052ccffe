//! Where downloads wait: a private folder beside the file, which outlives a failed run.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use crate::Result;
use crate::files::PrivateFolder;
use crate::wire::Sha256;

/// The folder `.NAME.patchway`, holding whole or partial blobs under their hashes. It is on the
/// file's own file system, so a finished download moves into place without a copy. Its user holds the
/// file's [`Lock`](crate::files::Lock).
pub(crate) struct Staging {
    folder: PrivateFolder,
}

/// A blob being downloaded.
pub(crate) struct Part {
    pub file: File,
    pub path: PathBuf,
}

impl Staging {
    pub fn beside(file: &Path) -> Self {
        Self { folder: PrivateFolder::beside(file, ".patchway") }
    }

    pub fn path(&self) -> &Path {
        &self.folder.path
    }

    pub fn exists(&self) -> bool {
        self.folder.exists()
    }

    pub fn create(&self) -> Result<()> {
        self.folder.create()
    }

    /// Opens what there is of the file `name`. A blob's name is its hash.
    pub fn open(&self, name: &str) -> Result<Part> {
        Ok(Part { file: self.folder.open(name)?, path: self.folder.path.join(name) })
    }

    /// Removes all files but the begun downloads of wanted blobs, and the folder if that empties it.
    /// What cannot be removed does no harm, so failures are ignored.
    pub fn keep_only(&self, is_wanted: impl Fn(Sha256) -> bool) {
        if !self.folder.exists() {
            return;
        }
        for entry in fs::read_dir(&self.folder.path).into_iter().flatten().flatten() {
            let wanted = entry.file_name().to_string_lossy().parse().is_ok_and(&is_wanted);
            let begun = entry.metadata().is_ok_and(|metadata| metadata.len() > 0);
            if !(wanted && begun) {
                let _ = fs::remove_file(entry.path());
            }
        }
        let _ = fs::remove_dir(&self.folder.path);
    }
}
