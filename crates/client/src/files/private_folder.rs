//! A hidden folder beside a file, for what must outlive a failed run.

use std::fs::{self, DirBuilder, File, Metadata};
use std::io;
use std::path::{Path, PathBuf};

use super::obstacle::check_folder;
use super::paths::folder_of;
use super::{hidden_beside, lock};
use crate::{Error, Result};

/// A folder that only this user can enter. Its name is predictable, so another user's is never used.
pub(crate) struct PrivateFolder {
    pub path: PathBuf,
    /// Another user's folder, which has the usual name.
    pub foreign: Option<PathBuf>,
}

impl PrivateFolder {
    /// The folder `.NAME` and `suffix`, which need not exist. If another user has taken that name,
    /// ours ends in `-UID`.
    pub fn beside(file: &Path, suffix: &str) -> Self {
        let usual = hidden_beside(file, suffix);
        let is_taken = fs::symlink_metadata(&usual).is_ok_and(|it| !is_ours(&it));
        let foreign = is_taken.then(|| usual.clone());
        let own = Self { path: hidden_beside(file, &format!("{suffix}-{}", user())), foreign };
        if is_taken || own.exists() { own } else { Self { path: usual, foreign: None } }
    }

    pub fn exists(&self) -> bool {
        fs::symlink_metadata(&self.path).is_ok_and(|it| it.is_dir() && is_ours(&it))
    }

    /// Opens and locks the file `name`, making it and the folder if need be.
    pub fn open(&self, name: &str) -> Result<File> {
        self.create()?;
        let path = self.path.join(name);
        let open =
            || File::options().read(true).write(true).create(true).truncate(false).open(&path);
        // A run that stopped just short of the rename has given it the old file's mode.
        #[cfg(unix)]
        let open = || {
            let writable = std::os::unix::fs::PermissionsExt::from_mode(0o600);
            open().or_else(|error| {
                fs::set_permissions(&path, writable).or(Err(error)).and_then(|()| open())
            })
        };
        lock(open().map_err(Error::file(&path))?)
    }

    pub fn create(&self) -> Result<()> {
        let builder = &mut DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(builder, 0o700);
        let error = match builder.create(&self.path) {
            Ok(()) => return Ok(()),
            Err(_) if self.exists() => return Ok(()),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                io::Error::other("it is not a folder that this user owns; have it deleted")
            }
            Err(error) => check_folder(folder_of(&self.path)).err().unwrap_or(error),
        };
        Err(Error::file(&self.path)(error))
    }
}

#[cfg(unix)]
fn user() -> u32 {
    rustix::process::geteuid().as_raw()
}

#[cfg(unix)]
fn is_ours(metadata: &Metadata) -> bool {
    std::os::unix::fs::MetadataExt::uid(metadata) == user()
}

#[cfg(not(unix))]
fn user() -> u32 {
    0
}

#[cfg(not(unix))]
fn is_ours(_: &Metadata) -> bool {
    true
}
