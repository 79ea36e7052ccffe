//! A run of bytes that is held in pieces, some borrowed from a file and some made from it.

use std::borrow::Cow;

use super::source::Source;
use crate::Result;

#[derive(Default)]
pub struct Pieces<'a> {
    /// Each piece, after its offset. None is empty.
    pieces: Vec<(usize, Cow<'a, [u8]>)>,
    len: usize,
}

impl<'a> Pieces<'a> {
    pub fn push(&mut self, piece: impl Into<Cow<'a, [u8]>>) {
        let (start, piece) = (self.len, piece.into());
        if !piece.is_empty() {
            self.len += piece.len();
            self.pieces.push((start, piece));
        }
    }

    /// The piece that holds offset `at`, which is below the length, after its own offset.
    pub fn piece_at(&self, at: usize) -> (usize, &[u8]) {
        let (start, piece) = &self.pieces[self.pieces.partition_point(|piece| piece.0 <= at) - 1];
        (*start, piece)
    }
}

impl Source for &Pieces<'_> {
    fn size(&self) -> u64 {
        self.len as u64
    }

    fn bytes_at(&mut self, at: u64) -> Result<&[u8]> {
        let (start, piece) = self.piece_at(at as usize);
        Ok(&piece[at as usize - start..])
    }
}
