//! A run of bytes that is held in pieces, some borrowed from a file and some made from it.

use std::borrow::Cow;
use std::ops::Range;

use super::source::Source;
use crate::Result;
use crate::ranges::join;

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

    pub fn len(&self) -> usize {
        self.len
    }

    /// The bytes of `range`, which lies within the length, piece by piece.
    pub fn slices(&self, mut range: Range<usize>) -> impl Iterator<Item = &[u8]> {
        std::iter::from_fn(move || {
            let (start, piece) = (!range.is_empty()).then(|| self.piece_at(range.start))?;
            let slice = &piece[range.start - start..piece.len().min(range.end - start)];
            range.start += slice.len();
            Some(slice)
        })
    }

    /// The bytes of `ranges`, one after another.
    pub fn select(&self, ranges: &[Range<usize>]) -> Pieces<'_> {
        let mut selected = Pieces::default();
        ranges.iter().flat_map(|it| self.slices(it.clone())).for_each(|it| selected.push(it));
        selected
    }

    /// All of `range` at once, copied only if it is not in one piece.
    pub fn joined(&self, range: Range<usize>) -> Cow<'_, [u8]> {
        join(self.slices(range))
    }

    /// Replaces the bytes from `at` on, which lie in one piece. A borrowed piece is copied first.
    #[cfg(feature = "generate")]
    pub fn overwrite(&mut self, at: usize, bytes: &[u8]) {
        let place = self.pieces.partition_point(|piece| piece.0 <= at) - 1;
        let (start, piece) = &mut self.pieces[place];
        piece.to_mut()[at - *start..][..bytes.len()].copy_from_slice(bytes);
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
