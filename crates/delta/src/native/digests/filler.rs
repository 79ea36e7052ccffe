//! Writes derived digests into flat new as it passes.

use std::collections::{BTreeMap, VecDeque};
use std::io::{self, Write};
use std::ops::Range;

use sha2::digest::DynDigest;

use super::list::{Demand, Digest};

/// The most that is taken in at once, beyond what is held back.
const CHUNK_LEN: usize = 64 << 10;

/// Passes each byte on as soon as no digest still has to read it or to replace it. So nothing is
/// left in it after the last byte of flat new.
pub struct Filler<'a> {
    out: &'a mut dyn Write,
    /// Those that are not yet computed. The first has had `hashed` bytes of its source.
    digests: &'a [Digest],
    hasher: Option<Box<dyn DynDigest>>,
    hashed: u64,
    last_digest: Box<[u8]>,
    /// At `n`, the lowest offset that the last `n` digests read or replace.
    floors: Vec<u64>,
    /// The texts whose places have not yet come, by offset.
    texts: BTreeMap<u64, Vec<u8>>,
    /// The bytes from offset `passed` on.
    held: VecDeque<u8>,
    passed: u64,
}

impl<'a> Filler<'a> {
    pub fn new(out: &'a mut dyn Write, digests: &'a [Digest], demand: Demand) -> io::Result<Self> {
        let mut floors = vec![u64::MAX];
        for Digest { source, target, .. } in digests.iter().rev() {
            let start = source.as_ref().map_or(*target, |source| source.start.min(*target));
            floors.push(start.min(floors[floors.len() - 1]));
        }
        let mut held = VecDeque::new();
        held.try_reserve_exact(demand.held as usize + CHUNK_LEN)?;
        let (hasher, hashed, last_digest, texts, passed) = Default::default();
        Ok(Self { out, digests, hasher, hashed, last_digest, floors, texts, held, passed })
    }

    fn received(&self) -> u64 {
        self.passed + self.held.len() as u64
    }

    /// Puts in place as much of each text as has its place among the held bytes.
    fn place_texts(&mut self) {
        let received = self.received();
        while let Some(entry) = self.texts.first_entry().filter(|it| *it.key() < received) {
            let (at, text) = entry.remove_entry();
            let places = self.held.range_mut((at - self.passed) as usize..);
            let rest = text.get(places.len()..).unwrap_or_default();
            places.zip(&text).for_each(|(place, &byte)| *place = byte);
            if !rest.is_empty() {
                self.texts.insert(received, rest.to_vec());
            }
        }
    }

    /// Hashes all that has come, and returns the lowest offset that is still needed.
    fn compute(&mut self) -> u64 {
        self.place_texts();
        while let [Digest { source, target, notation }, later @ ..] = self.digests {
            if let Some(source) = source {
                let from = source.start + self.hashed;
                let to = self.received().clamp(from, source.end);
                let hasher = self.hasher.get_or_insert_with(|| notation.algorithm.hasher());
                if from < to {
                    let range = (from - self.passed) as usize..(to - self.passed) as usize;
                    slices(&self.held, range).into_iter().for_each(|it| hasher.update(it));
                    self.hashed += to - from;
                }
                if to < source.end {
                    return to.min(*target).min(self.floors[later.len()]);
                }
                self.last_digest = hasher.finalize_reset();
                (self.hasher, self.hashed) = (None, 0);
            }
            self.texts.insert(*target, notation.text(&self.last_digest));
            self.place_texts();
            self.digests = later;
        }
        u64::MAX
    }
}

impl Write for Filler<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.digests.is_empty() && self.texts.is_empty() {
            return self.out.write(bytes);
        }
        let chunk = &bytes[..bytes.len().min(CHUNK_LEN)];
        self.held.extend(chunk);
        let len = (self.compute().min(self.received()) - self.passed) as usize;
        slices(&self.held, 0..len).into_iter().try_for_each(|it| self.out.write_all(it))?;
        self.held.drain(..len);
        self.passed += len as u64;
        Ok(chunk.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// A range of a ring buffer, which may wrap round.
fn slices(ring: &VecDeque<u8>, Range { start, end }: Range<usize>) -> [&[u8]; 2] {
    let (front, back) = ring.as_slices();
    let len = front.len();
    [&front[start.min(len)..end.min(len)], &back[start.max(len) - len..end.max(len) - len]]
}
