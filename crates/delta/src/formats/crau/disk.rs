//! Where images and the record of an update's progress are kept.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use sha2::{Digest, Sha256};

use super::format::Identity;
use crate::Result;
use crate::buffers::source::PIECE_LEN;
use crate::buffers::tap::tap;
use crate::options::Monitor;

/// An image that is read piece by piece, so that none of it need stay in memory.
pub trait Image {
    /// The length, in bytes.
    ///
    /// # Errors
    ///
    /// If the length cannot be found.
    fn size(&self) -> io::Result<u64>;

    /// Fills `buffer` from offset `at`.
    ///
    /// # Errors
    ///
    /// If the read fails, or would go past the end.
    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()>;
}

/// An image that can be written: a file, a block device or memory.
pub trait Disk: Image {
    /// Writes all of `bytes` at offset `at`.
    ///
    /// # Errors
    ///
    /// If any of them cannot be written.
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()>;

    /// Cuts the image, or extends it with zeros. A device keeps its length, which must suffice.
    /// The last call of an applier that succeeds on a device has the new image's length.
    ///
    /// # Errors
    ///
    /// If there is no room for `len` bytes, or the change fails.
    fn set_len(&mut self, len: u64) -> io::Result<()>;

    /// Whether the length is fixed, so that an image may be shorter than the disk.
    ///
    /// # Errors
    ///
    /// If the kind of disk cannot be found.
    fn is_device(&self) -> io::Result<bool> {
        Ok(false)
    }

    /// Returns once everything written would survive a power cut.
    ///
    /// # Errors
    ///
    /// If a write may have been lost.
    fn sync(&mut self) -> io::Result<()>;
}

/// Keeps one record, from which an interrupted update resumes. An empty record stands for none.
pub trait Journal {
    /// The record that was stored last.
    ///
    /// # Errors
    ///
    /// If there is a record and it cannot be read.
    fn load(&mut self) -> io::Result<Vec<u8>>;

    /// Replaces the record, durably and atomically: a crash leaves the old one or the new one.
    ///
    /// # Errors
    ///
    /// If the new record may not be durable.
    fn store(&mut self, record: &[u8]) -> io::Result<()>;
}

impl Identity {
    /// Whether `image` starts with the bytes that this names.
    pub(crate) fn starts(self, image: &dyn Image, monitor: Monitor) -> Result<bool> {
        if image.size()? < self.len {
            return Ok(false);
        }
        let mut hasher = Sha256::new();
        copy_range(image, 0..self.len, &mut tap(&mut hasher, |_| monitor.check()))?;
        Ok(hasher.finalize()[..] == self.hash)
    }
}

/// Writes `range` of `image` to `out`, piece by piece.
pub fn copy_range(image: &dyn Image, range: Range<u64>, out: &mut dyn Write) -> io::Result<()> {
    let mut buffer = Vec::new();
    range.clone().step_by(PIECE_LEN).try_for_each(|at| {
        buffer.resize((range.end - at).min(PIECE_LEN as u64) as usize, 0);
        image.read_at(at, &mut buffer)?;
        out.write_all(&buffer)
    })
}

/// Names the temporary folder in an error, since it may be on another disk than the output.
pub fn in_temporary_file(error: io::Error) -> io::Error {
    let folder = std::env::temp_dir();
    io::Error::new(error.kind(), format!("a temporary file in {}: {error}", folder.display()))
}

impl Image for File {
    fn size(&self) -> io::Result<u64> {
        // A block device's metadata gives no length.
        (&*self).seek(SeekFrom::End(0))
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        let mut file = self;
        file.seek(SeekFrom::Start(at))?;
        file.read_exact(buffer)
    }
}

impl Disk for File {
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        self.seek(SeekFrom::Start(at))?;
        self.write_all(bytes)
    }

    fn set_len(&mut self, len: u64) -> io::Result<()> {
        if !self.is_device()? {
            return File::set_len(self, len);
        }
        match self.size()? {
            size if size >= len => Ok(()),
            size => Err(io::Error::new(
                io::ErrorKind::StorageFull,
                format!("the device has {size} bytes, and the image needs {len}"),
            )),
        }
    }

    fn is_device(&self) -> io::Result<bool> {
        Ok(!self.metadata()?.is_file())
    }

    fn sync(&mut self) -> io::Result<()> {
        self.sync_data()
    }
}

impl Image for &[u8] {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        let rest = usize::try_from(at).ok().and_then(|at| self.get(at..));
        rest.unwrap_or_default().read_exact(buffer)
    }
}

impl Image for Vec<u8> {
    fn size(&self) -> io::Result<u64> {
        self.as_slice().size()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.as_slice().read_at(at, buffer)
    }
}

impl Disk for Vec<u8> {
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        let end = at.saturating_add(bytes.len() as u64);
        if end > self.len() as u64 {
            Disk::set_len(self, end)?;
        }
        self[at as usize..end as usize].copy_from_slice(bytes);
        Ok(())
    }

    fn set_len(&mut self, len: u64) -> io::Result<()> {
        let len = usize::try_from(len).map_err(|_| io::ErrorKind::OutOfMemory)?;
        self.try_reserve(len.saturating_sub(self.len()))?;
        self.resize(len, 0);
        Ok(())
    }

    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A journal that lasts as long as the process.
impl Journal for Vec<u8> {
    fn load(&mut self) -> io::Result<Vec<u8>> {
        Ok(self.clone())
    }

    fn store(&mut self, record: &[u8]) -> io::Result<()> {
        record.clone_into(self);
        Ok(())
    }
}
