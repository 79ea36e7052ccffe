//! An output file that appears whole or not at all.

use std::ffi::OsString;
use std::fs::{self, File, Metadata};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::unnamed;

const TEMPORARY_PREFIX: &str = ".patchway-";
/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// A file that takes its destination's place on [`commit`](Self::commit), and vanishes if dropped.
///
/// A symbolic link is followed, and stays. A device or a pipe cannot be replaced, so it is written
/// to directly.
#[derive(Debug)]
pub struct AtomicFile {
    file: BufWriter<File>,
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
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let path = path.as_ref();
        let old = fs::metadata(path).ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Ok(Self::new(File::options().write(true).open(path)?, Draft::Direct, path));
        }
        let destination = resolve(path)?;
        if let Some(file) = unnamed::create(folder_of(&destination)) {
            return Ok(Self::new(file, Draft::Unnamed, &destination));
        }
        let (file, name) = temporary_beside(&destination, |name| File::create_new(name))?;
        if let Some(old) = old {
            inherit(&file, &old)?;
        }
        Ok(Self::new(file, Draft::Named(name), &destination))
    }

    fn new(file: File, draft: Draft, destination: &Path) -> Self {
        let file = BufWriter::with_capacity(256 << 10, file);
        Self { file, draft, destination: destination.into() }
    }

    /// Makes the bytes durable and puts them in place, with the mode of the file they replace.
    pub fn commit(self) -> io::Result<()> {
        let file = self.file.into_inner()?;
        let name = match self.draft {
            Draft::Direct => return Ok(()),
            Draft::Named(name) => seal(&file, &self.destination).map(|()| name)?,
            Draft::Unnamed => {
                seal(&file, &self.destination)?;
                temporary_beside(&self.destination, |name| unnamed::link(&file, name))?.1
            }
        };
        name.persist(&self.destination)?;
        sync_folder_of(&self.destination);
        Ok(())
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
pub(crate) fn replace(file: &File, path: &Path, destination: &Path) -> io::Result<()> {
    seal(file, destination)?;
    fs::rename(path, destination)?;
    sync_folder_of(destination);
    Ok(())
}

/// The file that `path` leads to. It need not exist, but its folder must.
pub(crate) fn resolve(path: &Path) -> io::Result<PathBuf> {
    if path.to_string_lossy().ends_with(std::path::is_separator) {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    let mut path = std::path::absolute(path)?;
    for _ in 0..MAX_LINKS {
        match fs::read_link(&path) {
            Ok(target) => path = folder_of(&path).join(target),
            Err(_) => return fs::metadata(folder_of(&path)).map(|_| path),
        }
    }
    Err(io::Error::other("too many levels of symbolic links"))
}

/// The path `.NAME` and `suffix`, in the folder of `file`.
pub(crate) fn hidden_beside(file: &Path, suffix: &str) -> PathBuf {
    let mut name = OsString::from(".");
    name.push(file.file_name().unwrap_or_default());
    name.push(suffix);
    file.with_file_name(name)
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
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
fn seal(file: &File, destination: &Path) -> io::Result<()> {
    if let Ok(old) = fs::metadata(destination) {
        inherit(file, &old)?;
    }
    file.sync_all()
}

fn inherit(file: &File, old: &Metadata) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
        // Only root may give a file away, and set-ID bits must not pass to another owner.
        if fchown(file, Some(old.uid()), Some(old.gid())).is_err() {
            let _ = fchown(file, None, Some(old.gid()));
            return file.set_permissions(fs::Permissions::from_mode(old.mode() & 0o777));
        }
    }
    file.set_permissions(old.permissions())
}

/// Makes a rename durable where the system allows. The file is in place either way.
pub(crate) fn sync_folder_of(path: &Path) {
    let _ = File::open(folder_of(path)).and_then(|folder| folder.sync_all());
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
