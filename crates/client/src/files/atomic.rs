//! An output file that appears whole or not at all.

use std::fs;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

/// A file that takes its destination's place on [`commit`](Self::commit), and vanishes if dropped.
#[derive(Debug)]
pub struct AtomicFile {
    file: BufWriter<NamedTempFile>,
    destination: PathBuf,
}

impl AtomicFile {
    /// Starts a replacement for `path`, which need not exist.
    pub fn create(path: impl AsRef<Path>) -> io::Result<Self> {
        let destination = fs::canonicalize(&path).or_else(|_| std::path::absolute(&path))?;
        let file = NamedTempFile::new_in(destination.parent().unwrap_or(&destination))?;
        Ok(Self { file: BufWriter::new(file), destination })
    }

    /// Makes the bytes durable and puts them in place, with the mode of the file they replace.
    pub fn commit(self) -> io::Result<()> {
        let file = self.file.into_inner()?;
        if let Ok(old) = fs::metadata(&self.destination) {
            file.as_file().set_permissions(old.permissions())?;
        }
        file.as_file().sync_all()?;
        file.persist(&self.destination)?;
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
