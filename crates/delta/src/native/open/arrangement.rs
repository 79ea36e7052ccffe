//! The order in which a file's bytes are searched and flattened. It brings together the fragments
//! of an archive in a disk image, so that an applier needs to know no file system.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::ops::Range;

use crate::Result;
use crate::bytes::Reader;
use crate::error::ensure;
use crate::ranges::{gather, in_memory};

/// What is stated for keeping track of each piece.
const PIECE_MEMORY: u64 = 128;

#[derive(Clone, Default)]
pub struct Arrangement {
    /// Each the pieces of the file that are joined to make it. Every byte is in one piece. With no
    /// segments, the file is taken as it is.
    pub segments: Vec<Vec<Range<u64>>>,
    /// Whether the segments of one piece share out the records of the whole file, instead of being
    /// searched apart.
    pub is_searched_whole: bool,
}

impl Arrangement {
    /// Reads that of a file of `file_len` bytes.
    pub fn parse(reader: &mut Reader<&[u8]>, file_len: u64) -> Result<Self> {
        let (mut segments, mut end) = (Vec::new(), 0u64);
        for _ in 0..reader.varint()? {
            let pieces = (0..reader.varint()?).map(|_| {
                let start = end.wrapping_add_signed(reader.signed_varint()?);
                end = start.wrapping_add(reader.varint()?);
                Ok(start..end)
            });
            segments.push(pieces.collect::<Result<Vec<_>>>()?);
        }
        let mut pieces: Vec<_> = segments.iter().flatten().collect();
        pieces.sort_by_key(|piece| piece.start);
        let covered = pieces
            .iter()
            .try_fold(0, |at, piece| (piece.start == at && piece.end > at).then_some(piece.end));
        ensure!(
            segments.is_empty() || covered == Some(file_len) && !segments.contains(&Vec::new()),
            "an arrangement does not hold each byte of its file once"
        );
        Ok(Self { segments, is_searched_whole: false })
    }

    #[cfg(feature = "generate")]
    pub fn put(&self, out: &mut Vec<u8>) {
        use crate::bytes::{put_signed_varint, put_varint};

        put_varint(out, self.segments.len() as u64);
        let mut end = 0;
        for pieces in &self.segments {
            put_varint(out, pieces.len() as u64);
            for piece in pieces {
                put_signed_varint(out, piece.start.wrapping_sub(end) as i64);
                put_varint(out, piece.end - piece.start);
                end = piece.end;
            }
        }
    }

    /// The bytes of each segment of `file`.
    pub fn gather<'a>(&self, file: &'a [u8]) -> Vec<Cow<'a, [u8]>> {
        if self.segments.is_empty() {
            return vec![file.into()];
        }
        self.segments.iter().map(|pieces| gather(file, pieces.iter().map(in_memory))).collect()
    }

    /// What [`gather`](Self::gather) takes.
    pub fn gather_memory(&self) -> u64 {
        let copied = self.segments.iter().filter(|pieces| pieces.len() > 1).flatten();
        self.piece_memory().saturating_add(copied.map(|piece| piece.end - piece.start).sum())
    }

    /// What scattering the segments takes: the most bytes that ever wait for earlier ones.
    pub fn scatter_memory(&self) -> u64 {
        let (mut early, mut written, mut arrived, mut most) = (BTreeMap::new(), 0, 0, 0);
        for piece in self.segments.iter().flatten() {
            early.insert(piece.start, piece.end);
            arrived += piece.end - piece.start;
            if piece.start != written {
                most = most.max(arrived - written);
            }
            while let Some(end) = early.remove(&written) {
                written = end;
            }
        }
        self.piece_memory().saturating_add(most)
    }

    fn piece_memory(&self) -> u64 {
        self.segments.iter().map(|pieces| PIECE_MEMORY * pieces.len() as u64).sum()
    }
}
