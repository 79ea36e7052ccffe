//! What a folder and its stand-in held when they were alike. Anything else in them is the user's work.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;

use cap_fs_ext::MetadataExt;
use cap_std::fs::Metadata;

use super::displace::{free_path, warning};
use super::record::Stamp;
use super::system::identity;
use super::tree::{Tree, join, split};
use crate::files::{read_if_there, write_by_draft};
use crate::wire::Sha256;
use crate::{Error, Result, Warning};

/// On disk: the top's path, a NUL, and the marks.
pub struct Ledger {
    /// The folder that has the stand-in. The paths here start from it.
    pub top: Vec<u8>,
    marks: HashSet<[u8; 32]>,
}

impl Ledger {
    pub fn new(top: &[u8]) -> Self {
        Self { top: top.into(), marks: HashSet::new() }
    }

    pub fn read(path: &Path) -> Result<Option<Self>> {
        let Some(bytes) = read_if_there(path).map_err(Error::file(path))? else { return Ok(None) };
        Ok(bytes.iter().position(|&byte| byte == 0).map(|end| Self {
            top: bytes[..end].into(),
            marks: bytes[end + 1..].as_chunks().0.iter().copied().collect(),
        }))
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        let marks = Vec::from_iter(self.marks.iter().copied());
        let bytes = [&self.top[..], &[0], marks.as_flattened()].concat();
        write_by_draft(path, &path.with_extension("draft"), |mut file| file.write_all(&bytes))
            .map_err(Error::file(path))
    }

    pub fn note(&mut self, path: &[u8], metadata: &Metadata) {
        self.marks.insert(mark(path, metadata));
    }

    pub fn has(&self, path: &[u8], metadata: &Metadata) -> bool {
        self.marks.contains(&mark(path, metadata))
    }

    /// Gives `folder` something that the user has made in `away`. A file replaces its own earlier
    /// version, and nothing else.
    pub fn rescue(
        &self,
        away: &mut Tree,
        (path, stray): (&[u8], &Metadata),
        folder: &mut Tree,
        warnings: &mut Vec<Warning>,
    ) -> Result<()> {
        let mut wanted = join(&self.top, path);
        if stray.is_dir() {
            // If a file is in its way, what it holds is rescued all the same.
            let _ = folder.make_folders(&wanted);
            return Ok(());
        }
        if folder.make_folders(split(&wanted).0).is_err() {
            wanted = split(path).1.into();
        }
        match folder.metadata(&wanted)? {
            Some(there) if identity(&there) == identity(stray) => away.remove_file(path),
            Some(there) if there.is_dir() || !self.has(path, &there) => {
                let aside = free_path(folder, &wanted, |_| false)?;
                warnings.push(warning(folder, &wanted, &aside, "it was written during the switch"));
                away.rename(path, folder, &aside)
            }
            _ => away.rename(path, folder, &wanted),
        }
    }

    /// Removes `path` from `folder` if `away` no longer has it, and nobody has changed it since.
    pub fn follow_removal(&self, away: &mut Tree, path: &[u8], folder: &mut Tree) -> Result<()> {
        if away.metadata(path)?.is_some() {
            return Ok(());
        }
        let whole = &join(&self.top, path);
        match folder.metadata(whole)?.filter(|there| self.has(path, there)) {
            Some(there) if there.is_dir() => folder.remove_folder(whole),
            Some(_) => folder.remove_file(whole),
            None => Ok(()),
        }
    }
}

/// A file system gives a freed inode's number to the next file, so that alone would not do. A folder
/// and its copy have only their path in common.
fn mark(path: &[u8], metadata: &Metadata) -> [u8; 32] {
    let numbers =
        if metadata.is_dir() { [0, 0] } else { [metadata.ino(), Stamp::of(metadata).time] };
    *Sha256::of(&[numbers.map(u64::to_le_bytes).as_flattened(), path].concat()).as_bytes()
}
