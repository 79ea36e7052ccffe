//! Hashing a stream on its way somewhere else.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, Write};

use sha2::Digest;

use crate::cancel::Cancel;
use crate::wire::Sha256;

/// Large enough that system calls cost little.
const BUFFER_LEN: u64 = 256 << 10;

/// Hashes and counts what it passes on. Over [`io::sink`] it only hashes and counts.
#[derive(Debug)]
pub struct HashingWriter<W> {
    inner: W,
    hasher: sha2::Sha256,
    size: u64,
}

impl<W> HashingWriter<W> {
    /// Wraps `inner`.
    pub fn new(inner: W) -> Self {
        Self { inner, hasher: sha2::Sha256::new(), size: 0 }
    }

    /// The hash of what has been written so far.
    pub fn sha256(&self) -> Sha256 {
        <[u8; 32]>::from(self.hasher.clone().finalize()).into()
    }

    /// How many bytes have been written so far.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// Gives back the wrapped writer.
    pub fn into_inner(self) -> W {
        self.inner
    }
}

impl<W: Write> Write for HashingWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.inner.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        self.size += written as u64;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

/// The hash and size of a whole file, read in constant memory.
pub(crate) fn hash_file(file: &File, cancel: Cancel) -> io::Result<(Sha256, u64)> {
    hash_start(file, u64::MAX, cancel)
}

/// Likewise for at most its first `len` bytes.
pub(crate) fn hash_start(mut file: &File, len: u64, cancel: Cancel) -> io::Result<(Sha256, u64)> {
    let mut hasher = HashingWriter::new(io::sink());
    file.rewind()?;
    // Most files of a folder are small, and a buffer is cleared before its first use.
    let capacity = match file.metadata()?.len() {
        // A device states no length.
        0 => BUFFER_LEN,
        stated => stated.min(BUFFER_LEN),
    };
    let mut content = BufReader::with_capacity(capacity as usize, cancel.reader(file.take(len)));
    io::copy(&mut content, &mut hasher)?;
    Ok((hasher.sha256(), hasher.size()))
}
