//! A folder for one process's unfinished files, which does not outlast a crash for long.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use tempfile::TempDir;

const PREFIX: &str = "patchway-process-";

/// The data folder may be one that has a `tmp` of its user's own.
fn is_ours(name: &str) -> bool {
    name.starts_with(PREFIX)
}

/// A folder that its process keeps locked. The kernel drops the lock when the process dies, which
/// is how the next process tells litter from a living neighbour's work.
pub struct Scratch {
    dir: TempDir,
    _lock: File,
}

impl Scratch {
    /// Makes a folder in `parent`, and removes those of dead processes.
    pub fn create(parent: &Path) -> io::Result<Self> {
        fs::create_dir_all(parent)?;
        // Keeps a neighbour from sweeping the new folder before it is locked.
        let turn = File::open(parent)?;
        turn.lock()?;
        for entry in fs::read_dir(parent)? {
            let path = entry?.path();
            if path.file_name().and_then(|name| name.to_str()).is_some_and(is_ours)
                && File::open(&path).is_ok_and(|dir| dir.try_lock().is_ok())
                && let Err(error) = fs::remove_dir_all(&path)
            {
                tracing::warn!(path = %path.display(), %error, "cannot remove unfinished files");
            }
        }
        let dir = TempDir::with_prefix_in(PREFIX, parent.canonicalize()?)?;
        let lock = File::open(dir.path())?;
        lock.lock()?;
        Ok(Self { dir, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        self.dir.path()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_folders_of_dead_processes_are_swept() {
        let parent = tempfile::tempdir().unwrap();
        let living = Scratch::create(parent.path()).unwrap();
        let dead = parent.path().join("patchway-process-dead");
        let foreign = parent.path().join("notes");
        fs::create_dir(&foreign).unwrap();
        fs::create_dir_all(dead.join("upload")).unwrap();
        Scratch::create(parent.path()).unwrap();
        assert!(living.path().exists() && foreign.exists() && !dead.exists());
    }
}
