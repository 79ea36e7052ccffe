//! The old bytes of a delta, which a format may derive as they are needed.

use std::borrow::Cow;
use std::io::Write;
use std::ops::Range;

use crate::Result;

pub trait Source {
    fn size(&self) -> u64;

    /// At least one byte from offset `at` on, which is below the size.
    fn bytes_at(&mut self, at: u64) -> Result<&[u8]>;
}

impl Source for &[u8] {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn bytes_at(&mut self, at: u64) -> Result<&[u8]> {
        Ok(&self[at as usize..])
    }
}

/// The longest piece that [`visit`](Source::visit) hands over.
pub const PIECE_LEN: usize = 128 << 10;

impl dyn Source + '_ {
    /// Hands over `range`, which lies within the source, piece by piece.
    pub fn visit(
        &mut self,
        mut range: Range<u64>,
        mut take: impl FnMut(&[u8]) -> Result<()>,
    ) -> Result<()> {
        while !range.is_empty() {
            let bytes = self.bytes_at(range.start)?;
            let len = (range.end - range.start).min(bytes.len().min(PIECE_LEN) as u64);
            take(&bytes[..len as usize])?;
            range.start += len;
        }
        Ok(())
    }

    /// All of `range` at once, copied only if it is not in one piece. A source may reuse its
    /// buffer, so unlike `Pieces::joined` this cannot collect the pieces first, and it can fail.
    pub fn read(&mut self, range: Range<u64>) -> Result<Cow<'_, [u8]>> {
        let len = (range.end - range.start) as usize;
        if len > 0 && self.bytes_at(range.start)?.len() >= len {
            return Ok(self.bytes_at(range.start)?[..len].into());
        }
        let mut bytes = Vec::new();
        self.visit(range, |piece| Ok(bytes.write_all(piece)?))?;
        Ok(bytes.into())
    }
}
