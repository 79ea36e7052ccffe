//! Where downloads wait: a private folder beside the file, which outlives a failed run.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use crate::Result;
use crate::private_folder::PrivateFolder;
use crate::wire::{PlanOption, Sha256};

/// The folder `.NAME.patchway`, holding whole or partial blobs under their hashes. It is on the
/// file's own file system, so a finished download moves into place without a copy.
pub(crate) struct Staging {
    folder: PrivateFolder,
}

/// A blob being downloaded, locked against other processes.
pub(crate) struct Part {
    pub file: File,
    pub path: PathBuf,
}

impl Staging {
    pub fn beside(file: &Path) -> Self {
        Self { folder: PrivateFolder::beside(file, ".patchway") }
    }

    /// Opens what there is of a blob.
    pub fn open(&self, blob: Sha256) -> Result<Part> {
        let name = blob.to_string();
        Ok(Part { file: self.folder.open(&name)?, path: self.folder.path.join(name) })
    }

    /// Removes all but the begun downloads of `options`, and the folder if that empties it. What
    /// cannot be removed does no harm, so failures are ignored.
    pub fn keep_only(&self, options: &[PlanOption]) {
        if self.folder.check_ours().is_err() {
            return;
        }
        for entry in fs::read_dir(&self.folder.path).into_iter().flatten().flatten() {
            let wanted =
                options.iter().any(|option| entry.file_name() == *option.sha256.to_string());
            let begun = entry.metadata().is_ok_and(|metadata| metadata.len() > 0);
            let idle = File::open(entry.path())
                .is_ok_and(|file| !matches!(file.try_lock(), Err(TryLockError::WouldBlock)));
            if idle && !(wanted && begun) {
                let _ = fs::remove_file(entry.path());
            }
        }
        let _ = fs::remove_dir(&self.folder.path);
    }
}
