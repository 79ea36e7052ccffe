//! What an apply keeps so that the next run can go on: the folder `.NAME.patchway-resume`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use patchway_delta::crau::Journal;

use crate::Result;
use crate::files::{Lock, PrivateFolder, read_if_there, sync_folder_of};

/// What an earlier version of Patchway may have left.
const LOCK: &str = "lock";
const JOURNAL: &str = "journal";
const DRAFT: &str = "draft";
const ORIGIN: &str = "origin";
/// A file's next content, until it is durable.
const NEXT: &str = "next";

/// The state of the apply to one file, locked against other processes.
pub(super) struct State {
    folder: PrivateFolder,
    /// Unless the caller holds it.
    _lock: Option<Lock>,
}

fn folder_for(file: &Path) -> PrivateFolder {
    PrivateFolder::beside(file, ".patchway-resume")
}

impl State {
    pub fn open(file: &Path, held: Option<&Lock>) -> Result<Self> {
        let lock = held.is_none().then(|| Lock::beside(file)).transpose()?;
        let folder = folder_for(file);
        folder.create()?;
        sync_folder_of(&folder.path);
        Ok(Self { folder, _lock: lock })
    }

    /// What an earlier run left.
    pub fn existing(file: &Path, _: &Lock) -> Option<Self> {
        Some(Self { folder: folder_for(file), _lock: None }).filter(|state| state.folder.exists())
    }

    /// The folder that another user's run left.
    pub fn foreign(&self) -> Option<&Path> {
        self.folder.foreign.as_deref()
    }

    /// The new image so far, and its path. A journal is worth nothing without it.
    pub fn draft(&self) -> Result<(File, PathBuf)> {
        if !self.path(DRAFT).exists() {
            let _ = fs::remove_file(self.path(JOURNAL));
        }
        Ok((self.folder.open(DRAFT)?, self.path(DRAFT)))
    }

    pub fn has_journal(&self) -> bool {
        fs::metadata(self.path(JOURNAL)).is_ok_and(|journal| journal.len() > 0)
    }

    /// Where the payload comes from, in the caller's terms.
    pub fn origin(&self) -> Option<Vec<u8>> {
        fs::read(self.path(ORIGIN)).ok()
    }

    pub fn set_origin(&self, origin: &[u8]) -> io::Result<()> {
        self.replace(ORIGIN, origin)
    }

    /// What cannot be removed does no harm, so failures are ignored.
    pub fn remove(self) {
        for name in [ORIGIN, JOURNAL, NEXT, DRAFT, LOCK] {
            let _ = fs::remove_file(self.path(name));
        }
        let _ = fs::remove_dir(&self.folder.path);
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path.join(name)
    }

    /// After a loss of power the file holds either `bytes` or what it held.
    fn replace(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        let mut options = File::options();
        // The origin may hold a signed URL.
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut next = options.write(true).create(true).truncate(true).open(self.path(NEXT))?;
        next.write_all(bytes)?;
        next.sync_data()?;
        fs::rename(self.path(NEXT), self.path(name))?;
        if cfg!(unix) { File::open(&self.folder.path)?.sync_all() } else { Ok(()) }
    }
}

impl Journal for State {
    fn load(&mut self) -> io::Result<Vec<u8>> {
        read_if_there(&self.path(JOURNAL)).map(Option::unwrap_or_default)
    }

    fn store(&mut self, record: &[u8]) -> io::Result<()> {
        self.replace(JOURNAL, record)
    }
}
