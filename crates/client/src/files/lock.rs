//! Keeping other runs from a file.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::{hidden_beside, is_disk_full};
use crate::{Error, Result};

/// Each further attempt means that a whole other run has come and gone meanwhile.
const MAX_ATTEMPTS: usize = 8;

/// The empty file `.NAME.patchway-lock`, locked while this lives. Every user may open it, so one that
/// a killed run leaves is in nobody's way.
pub(crate) struct Lock(Option<(File, PathBuf)>);

/// Locks `file` itself. A file system without locks loses only this courtesy: every result is hashed.
pub(crate) fn lock(file: File) -> Result<File> {
    if let Err(TryLockError::WouldBlock) = file.try_lock() { Err(Error::Busy) } else { Ok(file) }
}

impl Lock {
    /// Where nothing can be created it holds nothing, so that a run can still find the file up to
    /// date.
    pub fn beside(file: &Path) -> Result<Self> {
        let path = hidden_beside(file, ".patchway-lock");
        for _ in 0..MAX_ATTEMPTS {
            let file = match File::create_new(&path) {
                Ok(file) => share(file),
                Err(error) if error.kind() == ErrorKind::AlreadyExists => match open(&path) {
                    Ok(file) => file,
                    Err(error) if error.kind() == ErrorKind::NotFound => continue,
                    Err(error) => {
                        let advice = format!("{error}; delete it if no update is running");
                        return Err(Error::file(&path)(io::Error::new(error.kind(), advice)));
                    }
                },
                Err(error) if cannot_create(&error) => return Ok(Self(None)),
                Err(error) => return Err(Error::file(&path)(error)),
            };
            // Its last holder may have removed it since we opened it.
            let file = lock(file)?;
            if is_at(&file, &path) {
                return Ok(Self(Some((file, path))));
            }
        }
        Err(Error::Busy)
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Some((_still_locked, path)) = &self.0 {
            let _ = fs::remove_file(path);
        }
    }
}

fn cannot_create(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem)
        || is_disk_full(error)
}

fn share(file: File) -> File {
    #[cfg(unix)]
    let _ = file.set_permissions(std::os::unix::fs::PermissionsExt::from_mode(0o644));
    file
}

/// Someone else may have put a link or a pipe there. Only NFS needs the right to write.
#[cfg(unix)]
fn open(path: &Path) -> io::Result<File> {
    use rustix::fs::{Mode, OFlags};
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
    let open = |access| rustix::fs::open(path, flags | access, Mode::empty());
    Ok(open(OFlags::RDWR).or_else(|_| open(OFlags::RDONLY))?.into())
}

#[cfg(not(unix))]
fn open(path: &Path) -> io::Result<File> {
    File::open(path)
}

#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let inode = |metadata: io::Result<fs::Metadata>| Some(metadata.ok()?.ino());
    inode(file.metadata()) == inode(fs::symlink_metadata(path))
}

#[cfg(not(unix))]
fn is_at(_: &File, path: &Path) -> bool {
    path.exists()
}
