//! Where downloads wait: a private folder beside the file, which outlives a failed run.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::wire::{PlanOption, Sha256};
use crate::{Error, Result};

/// The folder `.NAME.patchway`, holding whole or partial blobs under their hashes. It is on the
/// file's own file system, so a finished download moves into place without a copy.
pub(crate) struct Staging {
    folder: PathBuf,
}

/// A blob being downloaded, locked against other processes.
pub(crate) struct Part {
    pub file: File,
    pub path: PathBuf,
}

impl Staging {
    pub fn beside(file: &Path) -> Self {
        let mut name = OsString::from(".");
        name.push(file.file_name().unwrap_or_default());
        name.push(".patchway");
        Self { folder: file.with_file_name(name) }
    }

    /// Opens what there is of a blob.
    pub fn open(&self, blob: Sha256) -> Result<Part> {
        self.create().map_err(Error::file(&self.folder))?;
        let path = self.folder.join(blob.to_string());
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        let file = file.map_err(Error::file(&path))?;
        // A file system without locks loses only this courtesy: every result is hashed.
        if let Err(TryLockError::WouldBlock) = file.try_lock() {
            return Err(Error::Busy);
        }
        Ok(Part { file, path })
    }

    /// Removes all but the begun downloads of `options`, and the folder if that empties it. What
    /// cannot be removed does no harm, so failures are ignored.
    pub fn keep_only(&self, options: &[PlanOption]) {
        if self.check_ours().is_err() {
            return;
        }
        for entry in fs::read_dir(&self.folder).into_iter().flatten().flatten() {
            let wanted =
                options.iter().any(|option| entry.file_name() == *option.sha256.to_string());
            let begun = entry.metadata().is_ok_and(|metadata| metadata.len() > 0);
            let idle = File::open(entry.path())
                .is_ok_and(|file| !matches!(file.try_lock(), Err(TryLockError::WouldBlock)));
            if idle && !(wanted && begun) {
                let _ = fs::remove_file(entry.path());
            }
        }
        let _ = fs::remove_dir(&self.folder);
    }

    fn create(&self) -> io::Result<()> {
        let builder = &mut DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
        match builder.create(&self.folder) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => self.check_ours(),
            created => created,
        }
    }

    /// The name is predictable, so in a shared directory someone else may have got there first.
    fn check_ours(&self) -> io::Result<()> {
        let metadata = fs::symlink_metadata(&self.folder)?;
        let ours = metadata.is_dir();
        #[cfg(unix)]
        let ours = ours
            && std::os::unix::fs::MetadataExt::uid(&metadata)
                == rustix::process::geteuid().as_raw();
        if ours { Ok(()) } else { Err(io::Error::other("not a folder that this user owns")) }
    }
}
