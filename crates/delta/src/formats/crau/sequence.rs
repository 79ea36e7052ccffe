//! Turns writes in any order into a stream.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Write};

use sha2::{Digest, Sha256};

use super::disk::{Disk, copy_range};
use super::format::Hash;
use super::operation::Target;
use crate::buffers::tap::tap;

/// How many bytes that came early may wait in memory. Our own payloads seldom need more.
const MAX_HELD_LEN: usize = 8 << 20;
/// What it costs to keep track of a piece.
const PIECE_OVERHEAD: usize = 64;

pub struct Sequencer<'a> {
    out: &'a mut dyn Write,
    hasher: Sha256,
    written: u64,
    /// The pieces that came early, by offset.
    early: BTreeMap<u64, Piece>,
    held_len: usize,
    /// A sparse file with each spooled piece at its own offset.
    spool: Option<File>,
}

enum Piece {
    Held(Vec<u8>),
    Spooled { end: u64 },
}

impl<'a> Sequencer<'a> {
    pub fn new(out: &'a mut dyn Write) -> Self {
        let (hasher, early) = (Sha256::new(), BTreeMap::new());
        Self { out, hasher, written: 0, early, held_len: 0, spool: None }
    }

    /// The hash of all that was passed on.
    pub fn finish(self) -> Hash {
        self.hasher.finalize().into()
    }

    fn emit(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.hasher.update(bytes);
        self.written += bytes.len() as u64;
        self.out.write_all(bytes)
    }

    fn keep(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        if self.held_len + bytes.len() + PIECE_OVERHEAD <= MAX_HELD_LEN {
            self.held_len += bytes.len() + PIECE_OVERHEAD;
            self.early.insert(at, Piece::Held(bytes.to_vec()));
            return Ok(());
        }
        let file = self.spool.take().map_or_else(tempfile::tempfile, Ok)?;
        self.spool.insert(file).write_at(at, bytes)?;
        match self.early.range_mut(..at).next_back() {
            Some((_, Piece::Spooled { end })) if *end == at => *end += bytes.len() as u64,
            _ => drop(self.early.insert(at, Piece::Spooled { end: at + bytes.len() as u64 })),
        }
        Ok(())
    }

    fn emit_spooled(&mut self, end: u64) -> io::Result<()> {
        let Self { out, hasher, written, spool, .. } = self;
        let spool = spool.as_ref().expect("a spooled piece has a file");
        let range = std::mem::replace(written, end)..end;
        copy_range(spool, range, &mut tap(*out, |bytes| Ok(hasher.write_all(bytes)?)))
    }
}

impl Target for Sequencer<'_> {
    fn put(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        if at != self.written {
            return self.keep(at, bytes);
        }
        self.emit(bytes)?;
        while let Some(piece) = self.early.remove(&self.written) {
            match piece {
                Piece::Held(bytes) => {
                    self.held_len -= bytes.len() + PIECE_OVERHEAD;
                    self.emit(&bytes)?;
                }
                Piece::Spooled { end } => self.emit_spooled(end)?,
            }
        }
        Ok(())
    }
}
