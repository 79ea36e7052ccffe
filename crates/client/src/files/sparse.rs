//! Writing a file so that its zeros are holes, if those of the file that it replaces were.

use std::borrow::Borrow;
use std::fs::{self, File};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

/// The smallest hole on most file systems.
const BLOCK_LEN: usize = 4096;

/// What becomes of the zeros in a new file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holes {
    Make,
    /// A swap file, or room that was set aside, must stay allocated.
    Fill,
}

impl Holes {
    /// As in the first of `models` that has any content.
    pub fn like(models: &[&Path]) -> Self {
        let has_content = |path: &&&Path| fs::metadata(path).is_ok_and(|it| it.len() > 0);
        let is_sparse = models.iter().find(has_content).is_some_and(|path| is_sparse(path));
        if is_sparse { Self::Make } else { Self::Fill }
    }
}

/// Writes at the position of a file, which has its full length after each write.
#[derive(Debug)]
pub(crate) struct Writer<F> {
    pub file: F,
    holes: Holes,
}

impl<F: Borrow<File>> Writer<F> {
    pub fn new(file: F, holes: Holes) -> Self {
        Self { file, holes }
    }

    fn write_sparsely(&self, bytes: &[u8]) -> io::Result<()> {
        let mut file = self.file.borrow();
        let (mut at, old_len, mut rest) = (file.stream_position()?, file.metadata()?.len(), bytes);
        while !rest.is_empty() {
            let (len, is_zero) = first_run(rest, at);
            let (run, end) = (&rest[..len], at + len as u64);
            if is_zero && (at >= old_len || punch_hole(file, at, len as u64)) {
                file.seek(SeekFrom::Start(end))?;
                if len == rest.len() && end > old_len {
                    file.set_len(end)?;
                }
            } else {
                file.write_all(run)?;
            }
            (at, rest) = (end, &rest[len..]);
        }
        Ok(())
    }
}

/// How many of `bytes`, which go to offset `at`, lie in blocks that are alike in being zero or not,
/// and which of the two.
fn first_run(bytes: &[u8], at: u64) -> (usize, bool) {
    let is_zero = |block: &[u8]| block == &[0; BLOCK_LEN][..block.len()];
    let to_boundary = BLOCK_LEN - (at % BLOCK_LEN as u64) as usize;
    let (first, rest) = bytes.split_at(to_boundary.min(bytes.len()));
    let kind = is_zero(first);
    let alike = rest.chunks(BLOCK_LEN).take_while(|block| is_zero(block) == kind);
    (first.len() + alike.map(<[u8]>::len).sum::<usize>(), kind)
}

impl<F: Borrow<File>> Write for Writer<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.holes {
            Holes::Make => self.write_sparsely(bytes).map(|()| bytes.len()),
            Holes::Fill => self.file.borrow().write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Neither sign is enough alone: a compressed file has fewer blocks than bytes too, and Linux calls
/// preallocated room a hole.
#[cfg(unix)]
fn is_sparse(path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;
    let Ok(metadata) = fs::metadata(path) else { return false };
    let is_thin = metadata.is_file() && metadata.blocks().saturating_mul(512) < metadata.len();
    #[cfg(any(target_os = "linux", target_os = "android"))]
    let is_thin = is_thin
        && File::open(path).is_ok_and(|file| {
            rustix::fs::seek(file, rustix::fs::SeekFrom::Hole(0))
                .is_ok_and(|at| at < metadata.len())
        });
    is_thin
}

#[cfg(not(unix))]
fn is_sparse(_: &Path) -> bool {
    false
}

#[cfg(any(target_os = "linux", target_os = "android"))]
fn punch_hole(file: &File, at: u64, len: u64) -> bool {
    use rustix::fs::FallocateFlags as Flags;
    rustix::fs::fallocate(file, Flags::PUNCH_HOLE | Flags::KEEP_SIZE, at, len).is_ok()
}

#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn punch_hole(_: &File, _: u64, _: u64) -> bool {
    false
}
