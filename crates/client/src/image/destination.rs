//! The file or device that an applier writes.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom, Write};

use patchway_delta::crau::{Disk, Image};

use crate::cancel::Cancel;
use crate::files::{Holes, Writer, hash_file, hash_start};
use crate::wire::Sha256;

/// Large enough that system calls cost little.
const COPY_LEN: usize = 256 << 10;

pub(super) struct Destination {
    pub file: File,
    holes: Holes,
    /// As the applier has set it. A device does not tell.
    image_len: u64,
}

impl Destination {
    pub fn new(file: File, holes: Holes) -> Self {
        Self { file, holes, image_len: 0 }
    }

    /// Replaces its content with that of `old`.
    pub fn copy(&mut self, old: impl Read) -> io::Result<()> {
        self.file.set_len(0)?;
        self.file.rewind()?;
        let mut old = BufReader::with_capacity(COPY_LEN, old);
        io::copy(&mut old, &mut Writer::new(&self.file, self.holes)).map(drop)
    }

    /// The hash of the new image or, if that is the `expected` one, of the whole device under it.
    pub fn hash(&self, expected: Sha256, cancel: Cancel) -> io::Result<Sha256> {
        let whole = || hash_file(&self.file, cancel).map(|(hash, _)| hash);
        if !self.is_device()? {
            return whole();
        }
        let (image, _) = hash_start(&self.file, self.image_len, cancel)?;
        Ok(if image != expected && whole()? == expected { expected } else { image })
    }
}

impl Image for Destination {
    fn size(&self) -> io::Result<u64> {
        self.file.size()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.file.read_at(at, buffer)
    }
}

impl Disk for Destination {
    fn write_at(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(at))?;
        Writer::new(&self.file, self.holes).write_all(bytes)
    }

    fn set_len(&mut self, len: u64) -> io::Result<()> {
        self.image_len = len;
        Disk::set_len(&mut self.file, len)
    }

    fn is_device(&self) -> io::Result<bool> {
        self.file.is_device()
    }

    fn sync(&mut self) -> io::Result<()> {
        self.file.sync()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zeros_at_any_offset_replace_what_was_there_and_extend_the_file() {
        let mut disk = Destination::new(tempfile::tempfile().unwrap(), Holes::Make);
        let mut expected = Vec::new();
        let mixed = [vec![0; 9000], vec![2; 10], vec![0; 9000]].concat();
        for (at, bytes) in
            [(0, &vec![1; 20_000]), (77, &mixed), (19_000, &mixed), (50_000, &vec![0])]
        {
            disk.write_at(at, bytes).unwrap();
            expected.write_at(at, bytes).unwrap();
            assert_eq!(
                hash_file(&disk.file, Cancel::NEVER).unwrap().0,
                Sha256::of(&expected),
                "{at}"
            );
        }
    }
}
