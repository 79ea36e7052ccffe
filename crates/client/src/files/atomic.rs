//! An output file that appears whole or not at all.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::inherit::allow_running;
use super::paths::{TEMPORARY_PREFIX, folder_of};
use super::{
    Attributes, Holes, Warning, Writer, check_replaceable, resolve, sync_folder_of, unnamed,
};

/// Large enough that system calls cost little.
const BUFFER_LEN: usize = 256 << 10;

/// A file that takes its destination's place on [`commit`](Self::commit), and vanishes if dropped.
///
/// It keeps the owner, mode, ACL, extended attributes and holes of the file that it replaces. A
/// program that replaces nothing can be run.
///
/// A symbolic link is followed, and stays. A device or a pipe cannot be replaced, so it is written
/// to directly.
#[derive(Debug)]
pub struct AtomicFile {
    file: BufWriter<Writer<File>>,
    draft: Draft,
    destination: PathBuf,
}

/// Where the bytes are until the commit.
#[derive(Debug)]
enum Draft {
    Unnamed,
    Named(TempPath),
    Direct,
}

impl AtomicFile {
    /// Starts a replacement for `path`, which need not exist.
    ///
    /// # Errors
    ///
    /// If the destination cannot be replaced, or no file can be made beside it.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::create_from(&path, &path)
    }

    /// Likewise for the next version of the file `old`, which decides about holes if `path` is
    /// missing or empty.
    ///
    /// # Errors
    ///
    /// As [`Self::create`].
    pub fn create_from(path: impl AsRef<Path>, old: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        if fs::metadata(path).is_ok_and(|it| !it.is_file()) {
            let file = File::options().write(true).open(path)?;
            return Ok(Self::new(file, Holes::Fill, Draft::Direct, path));
        }
        let (destination, holes) = (resolve(path)?, Holes::like(&[path, old.as_ref()]));
        check_replaceable(&destination)?;
        if let Some(file) = unnamed::create(folder_of(&destination)) {
            return Ok(Self::new(file, holes, Draft::Unnamed, &destination));
        }
        let mut options = File::options();
        options.read(true).write(true).create_new(true);
        // The file that it replaces may be a secret.
        #[cfg(unix)]
        if destination.exists() {
            std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        }
        let (file, name) = temporary_beside(&destination, |name| options.open(name))?;
        Ok(Self::new(file, holes, Draft::Named(name), &destination))
    }

    fn new(file: File, holes: Holes, draft: Draft, destination: &Path) -> Self {
        let file = BufWriter::with_capacity(BUFFER_LEN, Writer::new(file, holes));
        Self { file, draft, destination: destination.into() }
    }

    /// Makes the bytes durable and puts them in place.
    ///
    /// # Errors
    ///
    /// If the bytes cannot be written, made durable or put in place.
    pub fn commit(self) -> io::Result<()> {
        self.commit_with_warnings().map(drop)
    }

    /// Likewise, and returns what could not be kept of the file that was there.
    ///
    /// # Errors
    ///
    /// As [`Self::commit`].
    pub fn commit_with_warnings(self) -> io::Result<Vec<Warning>> {
        let file = self.file.into_inner()?.file;
        let name = match self.draft {
            Draft::Direct => return Ok(Vec::new()),
            Draft::Named(name) => Some(name),
            Draft::Unnamed => None,
        };
        let warnings = seal(&file, &self.destination)?;
        let name = match name {
            Some(name) => name,
            None => temporary_beside(&self.destination, |name| unnamed::link(&file, name))?.1,
        };
        name.persist(&self.destination)?;
        sync_folder_of(&self.destination);
        Ok(warnings)
    }
}

impl Write for AtomicFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

/// Commits a finished `file`, which is at `path`, just as an [`AtomicFile`] would be.
pub(crate) fn replace(file: &File, path: &Path, destination: &Path) -> io::Result<Vec<Warning>> {
    let warnings = seal(file, destination)?;
    fs::rename(path, destination)?;
    sync_folder_of(destination);
    Ok(warnings)
}

fn temporary_beside<T>(
    path: &Path,
    create: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<(T, TempPath)> {
    let made =
        tempfile::Builder::new().prefix(TEMPORARY_PREFIX).make_in(folder_of(path), create)?;
    Ok(made.into_parts())
}

/// Readies `file` to stand in for `destination`.
fn seal(file: &File, destination: &Path) -> io::Result<Vec<Warning>> {
    let warnings = match Attributes::of(destination) {
        Some(old) => old.give_to(file)?,
        None => allow_running(file, folder_of(destination)).map(|()| Vec::new())?,
    };
    file.sync_all().map(|()| warnings)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nothing_shows_before_the_commit() {
        let dir = tempfile::tempdir().unwrap();
        let mut file = AtomicFile::create(dir.path().join("out")).unwrap();
        file.write_all(&vec![1; 1 << 20]).unwrap();
        assert!(!dir.path().join("out").exists());
        drop(file);
        assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
    }

    #[test]
    #[cfg(unix)]
    fn a_dangling_link_gets_its_target_with_the_usual_mode() {
        let dir = tempfile::tempdir().unwrap();
        let at = |name| dir.path().join(name);
        std::os::unix::fs::symlink("real", at("link")).unwrap();
        AtomicFile::create(at("link")).unwrap().commit().unwrap();
        fs::write(at("plain"), "").unwrap();
        assert!(at("link").is_symlink());
        let mode = |name| at(name).metadata().unwrap().permissions();
        assert_eq!(mode("real"), mode("plain"));
    }
}
