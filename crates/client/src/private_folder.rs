//! A hidden folder beside a file, for what must outlive a failed run.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::path::{Path, PathBuf};

use crate::files::hidden_beside;
use crate::{Error, Result};

pub(crate) struct PrivateFolder {
    pub path: PathBuf,
}

/// Keeps other runs from `file`. A file system without locks loses only this courtesy: every
/// result is hashed.
pub(crate) fn lock(file: File) -> Result<File> {
    if let Err(TryLockError::WouldBlock) = file.try_lock() { Err(Error::Busy) } else { Ok(file) }
}

impl PrivateFolder {
    /// The folder `.NAME` and `suffix`, which need not exist.
    pub fn beside(file: &Path, suffix: &str) -> Self {
        Self { path: hidden_beside(file, suffix) }
    }

    /// Opens and locks the file `name`, making it and the folder if need be.
    pub fn open(&self, name: &str) -> Result<File> {
        self.create().map_err(Error::file(&self.path))?;
        let path = self.path.join(name);
        let file = File::options().read(true).write(true).create(true).truncate(false).open(&path);
        lock(file.map_err(Error::file(&path))?)
    }

    fn create(&self) -> io::Result<()> {
        let builder = &mut DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
        match builder.create(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => self.check_ours(),
            created => created,
        }
    }

    /// The name is predictable, so in a shared directory someone else may have got there first.
    pub fn check_ours(&self) -> io::Result<()> {
        let metadata = fs::symlink_metadata(&self.path)?;
        let ours = metadata.is_dir();
        #[cfg(unix)]
        let ours = ours
            && std::os::unix::fs::MetadataExt::uid(&metadata)
                == rustix::process::geteuid().as_raw();
        if ours { Ok(()) } else { Err(io::Error::other("not a folder that this user owns")) }
    }
}
