//! Getting one blob onto the disk, from a server that may lie.

use std::io::{self, Seek, Write};

use crate::cancel::Cancel;
use crate::error::verify;
use crate::files::{Holes, Writer, hash_file};
use crate::staging::Part;
use crate::wire::PlanOption;
use crate::{Error, HttpStream, Progress, Result};

/// What a download with the wrong hash is called.
pub(crate) const DOWNLOAD: &str = "the download";
/// Large enough that system calls cost little, and small enough for a smooth progress bar.
const BUFFER_LEN: usize = 128 << 10;

/// The download of one plan option into its part file.
pub(crate) struct Download<'a> {
    pub option: &'a PlanOption,
    pub part: &'a Part,
    pub holes: Holes,
    /// Opens the blob at an offset.
    pub open: &'a dyn Fn(u64) -> HttpStream,
    pub progress: Progress<'a>,
    pub cancel: Cancel<'a>,
    /// Bytes of the blob that came over the network.
    pub received: u64,
}

impl Download<'_> {
    /// Completes the part and checks its hash. Only a wrong hash drops what has arrived.
    pub fn run(&mut self) -> Result<()> {
        let inherited = self.stored()? > 0;
        match self.complete() {
            // The fault may lie in the bytes of an earlier run, which have now been dropped.
            Err(Error::Mismatch { .. }) if inherited => self.complete(),
            result => result,
        }
    }

    fn complete(&mut self) -> Result<()> {
        let stored = self.stored()?;
        let mut stream = (self.open)(stored);
        let appended = self.append(&mut stream, stored);
        self.received += stream.received();
        appended?;

        let Part { file, path } = self.part;
        let (actual, _) = hash_file(file, self.cancel).map_err(Error::file(path))?;
        if actual != self.option.sha256 {
            file.set_len(0).map_err(Error::file(path))?;
        }
        verify(DOWNLOAD, actual, self.option.sha256)
    }

    fn append(&self, stream: &mut HttpStream, mut stored: u64) -> Result<()> {
        let (mut file, mut buffer) =
            (Writer::new(&self.part.file, self.holes), vec![0; BUFFER_LEN]);
        loop {
            (self.progress)("downloading", stored, self.option.size);
            let count = stream.next(&mut buffer, self.cancel)?;
            if count == 0 {
                return Ok(());
            }
            file.write_all(&buffer[..count]).map_err(Error::file(&self.part.path))?;
            stored += count as u64;
        }
    }

    /// How many bytes the part holds. The next write goes after them.
    fn stored(&self) -> Result<u64> {
        (&self.part.file).seek(io::SeekFrom::End(0)).map_err(Error::file(&self.part.path))
    }
}
