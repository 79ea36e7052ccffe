//! A whole file as a byte slice.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::ops::Deref;
use std::path::Path;

use memmap2::Mmap;

/// A file's bytes: mapped where that is possible, and read into memory where it is not (pipes,
/// empty files, some file systems).
#[derive(Debug)]
pub struct MappedFile(Bytes);

#[derive(Debug)]
enum Bytes {
    Mapped(Mmap),
    Read(Vec<u8>),
}

impl MappedFile {
    /// Opens `path`, which must not be changed in place while the result lives.
    ///
    /// # Errors
    ///
    /// If the file cannot be opened, mapped or read.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        Self::of(File::open(path)?)
    }

    /// Likewise for a file that is open.
    ///
    /// # Errors
    ///
    /// If the file cannot be mapped or read.
    pub fn of(mut file: File) -> io::Result<Self> {
        let metadata = file.metadata()?;
        if metadata.is_file() && metadata.len() > 0 {
            // SAFETY: the map is read-only, and Patchway replaces files by renaming, which leaves
            // mapped pages alone. No program can rule out another one writing to the file.
            #[allow(unsafe_code)]
            if let Ok(map) = unsafe { Mmap::map(&file) } {
                return Ok(Self(Bytes::Mapped(map)));
            }
            file.rewind()?;
        }
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        Ok(Self(Bytes::Read(bytes)))
    }
}

impl Deref for MappedFile {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match &self.0 {
            Bytes::Mapped(map) => map,
            Bytes::Read(bytes) => bytes,
        }
    }
}
