//! What an apply keeps so that the next run can go on: the folder `.NAME.patchway-resume`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use patchway_delta::crau::Journal;

use crate::Result;
use crate::files::sync_folder_of;
use crate::private_folder::PrivateFolder;

const LOCK: &str = "lock";
const JOURNAL: &str = "journal";
const DRAFT: &str = "draft";
const ORIGIN: &str = "origin";
/// A file's next content, until it is durable.
const NEXT: &str = "next";

/// The state of the apply to one file, locked against other processes.
pub(super) struct State {
    folder: PrivateFolder,
    _lock: File,
}

fn folder_for(file: &Path) -> PrivateFolder {
    PrivateFolder::beside(file, ".patchway-resume")
}

impl State {
    pub fn open(file: &Path) -> Result<Self> {
        let folder = folder_for(file);
        let lock = folder.open(LOCK)?;
        sync_folder_of(&folder.path);
        Ok(Self { folder, _lock: lock })
    }

    pub fn exists(file: &Path) -> bool {
        folder_for(file).check_ours().is_ok()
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
        let mut next = File::create(self.path(NEXT))?;
        next.write_all(bytes)?;
        next.sync_data()?;
        fs::rename(self.path(NEXT), self.path(name))?;
        if cfg!(unix) { File::open(&self.folder.path)?.sync_all() } else { Ok(()) }
    }
}

impl Journal for State {
    fn load(&mut self) -> io::Result<Vec<u8>> {
        match fs::read(self.path(JOURNAL)) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Vec::new()),
            record => record,
        }
    }

    fn store(&mut self, record: &[u8]) -> io::Result<()> {
        self.replace(JOURNAL, record)
    }
}
