//! A folder for one process's unfinished files, which does not outlast a crash for long.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use tempfile::TempDir;

const PREFIX: &str = "patchway-process-";

/// The data folder may be one that has a `tmp` of its user's own.
fn is_ours(name: &str) -> bool {
    name.starts_with(PREFIX)
}

/// A folder that is made when it is first needed. Upkeep needs none, and so starts on a full disk.
pub struct Scratch {
    parent: PathBuf,
    folder: OnceLock<LockedFolder>,
}

/// A folder that its process keeps locked. The kernel drops the lock when the process dies, which
/// is how the next process tells litter from a living neighbour's work.
struct LockedFolder {
    dir: TempDir,
    _lock: File,
}

impl Scratch {
    /// Removes the folders of dead processes from `parent`.
    pub fn new(parent: PathBuf) -> Self {
        if let Err(error) = sweep(&parent)
            && error.kind() != io::ErrorKind::NotFound
        {
            tracing::warn!(path = %parent.display(), %error, "cannot look for unfinished files");
        }
        Self { parent, folder: OnceLock::new() }
    }

    pub fn path(&self) -> io::Result<&Path> {
        if let Some(folder) = self.folder.get() {
            return Ok(folder.dir.path());
        }
        fs::create_dir_all(&self.parent)?;
        // Keeps a neighbour from sweeping the new folder before it is locked.
        let _turn = lock(&self.parent)?;
        // Private apps' files pass through it.
        let dir = tempfile::Builder::new()
            .prefix(PREFIX)
            .permissions(Permissions::from_mode(0o700))
            .tempdir_in(self.parent.canonicalize()?)?;
        let folder = LockedFolder { _lock: lock(dir.path())?, dir };
        Ok(self.folder.get_or_init(|| folder).dir.path())
    }
}

fn sweep(parent: &Path) -> io::Result<()> {
    let _turn = lock(parent)?;
    for entry in fs::read_dir(parent)? {
        let path = entry?.path();
        if path.file_name().and_then(|name| name.to_str()).is_some_and(is_ours)
            && File::open(&path).is_ok_and(|dir| dir.try_lock().is_ok())
            && let Err(error) = fs::remove_dir_all(&path)
        {
            tracing::warn!(path = %path.display(), %error, "cannot remove unfinished files");
        }
    }
    Ok(())
}

fn lock(folder: &Path) -> io::Result<File> {
    let folder = File::open(folder)?;
    folder.lock().map(|()| folder)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_folders_of_dead_processes_are_swept() {
        let parent = tempfile::tempdir().unwrap();
        let scratch = Scratch::new(parent.path().into());
        let living = scratch.path().unwrap();
        let dead = parent.path().join("patchway-process-dead");
        let foreign = parent.path().join("notes");
        fs::create_dir(&foreign).unwrap();
        fs::create_dir_all(dead.join("upload")).unwrap();
        Scratch::new(parent.path().into());
        assert!(living.exists() && foreign.exists() && !dead.exists());
    }
}
