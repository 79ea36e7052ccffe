//! Puts the segments of an arranged file back in the file's own order.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::ops::Range;

use crate::native::open::arrangement::Arrangement;

/// Takes the segments in turn, and passes the file on.
pub struct Scatter<W> {
    out: W,
    written: u64,
    /// Those still to come, the next one last. Bytes after them all pass straight on.
    pieces: Vec<Range<u64>>,
    /// Pieces that came before their turn, by their offsets.
    early: BTreeMap<u64, Vec<u8>>,
}

impl<W> Scatter<W> {
    pub fn new(arrangement: &Arrangement, out: W) -> Self {
        let pieces = arrangement.segments.iter().flatten().rev().cloned().collect();
        Self { out, written: 0, pieces, early: BTreeMap::new() }
    }
}

impl<W: Write> Write for Scatter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(piece) = self.pieces.last() else { return self.out.write(bytes) };
        let early =
            (piece.start > self.written).then(|| self.early.entry(piece.start).or_default());
        let at = early.as_ref().map_or(self.written, |early| piece.start + early.len() as u64);
        let left = usize::try_from(piece.end - at).unwrap_or(usize::MAX);
        let bytes = &bytes[..bytes.len().min(left)];
        if let Some(early) = early {
            early.try_reserve_exact(left).map_err(|_| io::ErrorKind::OutOfMemory)?;
            early.extend(bytes);
        } else {
            self.out.write_all(bytes)?;
            self.written += bytes.len() as u64;
        }
        if bytes.len() == left {
            self.pieces.pop();
            while let Some(due) = self.early.remove(&self.written) {
                self.out.write_all(&due)?;
                self.written += due.len() as u64;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
