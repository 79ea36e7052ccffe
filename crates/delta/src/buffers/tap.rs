//! Counting, hashing or bounding what is written to a stream.

use std::io::{self, Write};

use crate::Result;

/// Passes on to `out` each write that `watch` has seen and not refused.
pub fn tap<'a>(
    out: &'a mut dyn Write,
    watch: impl FnMut(&[u8]) -> Result<()> + 'a,
) -> impl Write + 'a {
    Tap { out, watch }
}

struct Tap<'a, F> {
    out: &'a mut dyn Write,
    watch: F,
}

impl<F: FnMut(&[u8]) -> Result<()>> Write for Tap<'_, F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (self.watch)(bytes).map_err(io::Error::other)?;
        self.out.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
