//! Puffs the old file as the body reads it, and huffs the body's output as it comes.

use std::collections::{HashMap, VecDeque};
use std::io::{self, Write};

use super::format::{Body, Patch, PuffMap, Run};
use crate::buffers::source::Source;
use crate::codec::deflate::Malformed;
use crate::codec::deflate::bits::{BitReader, BitWriter};
use crate::codec::deflate::block::Block;
use crate::codec::deflate::puff::{huff, puff};
use crate::error::{check_limit, ensure};
use crate::formats::{bsdiff, zucchini};
use crate::{ApplyOptions, Error, Result};

/// How many puffed bytes of the old file are kept. A miss costs one run's Huffman decoding.
pub const CACHE_LEN: usize = 12 << 20;
/// Once misses have puffed the old file this many times over, the cache may grow to `max_expanded`.
/// A patch could otherwise cause a miss for each byte that it writes.
const MAX_PASSES: u64 = 64;

pub fn apply(old: &[u8], patch: &[u8], out: &mut dyn Write, options: &ApplyOptions) -> Result<()> {
    let patch = Patch::parse(patch)?;
    if patch.old.file_len != old.len() as u64 {
        let (len, expected) = (old.len(), patch.old.file_len);
        return Err(Error::wrong_old(format!("it has {len} bytes instead of {expected}")));
    }
    check_limit("the new file", patch.new.file_len, options.max_output)?;
    for run in patch.old.runs.iter().chain(&patch.new.runs) {
        check_limit("a puffed run of blocks", run.puff.end - run.puff.start, options.max_expanded)?;
    }

    let miss_budget = MAX_PASSES * old.len() as u64;
    let cache = Cache { miss_budget, max_len: options.max_expanded, ..Cache::default() };
    let mut old = Puffer { file: old, map: &patch.old, cache, edge: [0] };
    let mut new = Huffer {
        out,
        map: &patch.new,
        at: 0,
        next: 0,
        puffed: Vec::new(),
        bits: BitWriter::default(),
    };
    // The body makes the puff stream, which is longer than the file.
    let options = &ApplyOptions { max_output: options.max_output.saturating_mul(2), ..*options };
    match patch.body_type {
        Body::Bsdiff => bsdiff::apply(&mut old, patch.body, &mut new, options)?,
        Body::Zucchini => {
            let body = patch.zucchini_body(options.max_expanded)?;
            zucchini::apply(&mut old, &body, &mut new, options)?;
        }
    }
    ensure!(new.at == patch.new.puff_len, "the body ends before the new puff stream does");
    Ok(())
}

/// The old file's puff stream.
struct Puffer<'a> {
    file: &'a [u8],
    map: &'a PuffMap,
    cache: Cache,
    /// The byte last asked for at the edge of a verbatim part.
    edge: [u8; 1],
}

impl Source for Puffer<'_> {
    fn size(&self) -> u64 {
        self.map.puff_len
    }

    fn bytes_at(&mut self, at: u64) -> Result<&[u8]> {
        let index = self.map.runs.partition_point(|run| run.puff.end <= at);
        if let Some(run) = self.map.runs.get(index).filter(|run| run.puff.start <= at) {
            let puffed = self.cache.get(index, || puff_run(self.file, run))?;
            return Ok(&puffed[(at - run.puff.start) as usize..]);
        }
        let (verbatim, start) = self.map.verbatim(index);
        let at = verbatim.bytes().start + (at - start) as usize;
        if (verbatim.0.start.ceil()..verbatim.0.end.floor()).contains(&at) {
            return Ok(&self.file[at..verbatim.0.end.floor()]);
        }
        self.edge = [verbatim.own_bits(at, self.file[at])];
        Ok(&self.edge)
    }
}

fn puff_run(file: &[u8], run: &Run) -> Result<Vec<u8>> {
    let len = (run.puff.end - run.puff.start) as usize;
    let mut bits = BitReader::new(&file[..run.deflate.end.ceil()], run.deflate.start);
    let (mut block, mut puffed) = (Block::default(), Vec::new());
    let mut puff_all = || {
        while bits.offset() < run.deflate.end && puffed.len() < len {
            block.read(&mut bits, len)?;
            puff(&block, &mut puffed)?;
        }
        let fits = bits.offset() == run.deflate.end && puffed.len() == len;
        fits.then_some(()).ok_or(Malformed("the deflate blocks are not as long as the patch says"))
    };
    let at = run.deflate.start.floor();
    puff_all().map_err(|cause| Error::wrong_old(format!("from byte {at}, {cause}")))?;
    puffed.shrink_to_fit();
    Ok(puffed)
}

/// Puffed runs by number. The oldest leaves first.
#[derive(Default)]
struct Cache {
    runs: HashMap<usize, Vec<u8>>,
    arrivals: VecDeque<usize>,
    len: usize,
    /// How many more bytes may be puffed before `max_len` takes the place of [`CACHE_LEN`].
    miss_budget: u64,
    max_len: u64,
}

impl Cache {
    fn get(&mut self, index: usize, make: impl FnOnce() -> Result<Vec<u8>>) -> Result<&[u8]> {
        if !self.runs.contains_key(&index) {
            let puffed = make()?;
            self.len += puffed.len();
            self.miss_budget = self.miss_budget.saturating_sub(puffed.len() as u64);
            while self.len > CACHE_LEN
                && (self.miss_budget > 0 || self.len as u64 > self.max_len)
                && let Some(oldest) = self.arrivals.pop_front()
            {
                self.len -= self.runs.remove(&oldest).map_or(0, |puffed| puffed.len());
            }
            self.arrivals.push_back(index);
            self.runs.insert(index, puffed);
        }
        Ok(&self.runs[&index])
    }
}

/// Takes the new puff stream and writes the new file.
struct Huffer<'a> {
    out: &'a mut dyn Write,
    map: &'a PuffMap,
    /// The offset in the puff stream.
    at: u64,
    /// The first run that has not been huffed, and as much of its puff form as has come.
    next: usize,
    puffed: Vec<u8>,
    bits: BitWriter,
}

impl Huffer<'_> {
    /// Takes some of `bytes`, and returns how many.
    fn take(&mut self, bytes: &[u8]) -> Result<usize> {
        ensure!(self.at < self.map.puff_len, "the body runs past the new puff stream");
        let (verbatim, _) = self.map.verbatim(self.next);
        let room = verbatim.0.end.0 - self.bits.offset().0;
        let phase = self.bits.offset().phase();
        if room >= 8 && phase == 0 {
            let len = (room / 8).min(bytes.len() as u64) as usize;
            self.bits.put_bytes(&bytes[..len]);
            return Ok(len);
        }
        if room > 0 {
            let count = room.min(u64::from(8 - phase));
            self.bits.put(u64::from(bytes[0]) & ((1 << count) - 1), count as u32);
            return Ok(1);
        }

        let run = &self.map.runs[self.next];
        let len = (run.puff.end - self.at).min(bytes.len() as u64);
        self.puffed.extend_from_slice(&bytes[..len as usize]);
        if self.at + len == run.puff.end {
            huff(&self.puffed, &mut self.bits).map_err(|cause| {
                Error::corrupt(format!("{cause}; the old file may be the wrong one"))
            })?;
            ensure!(
                self.bits.offset() == run.deflate.end,
                "huffed blocks are not as long as the header says; the old file may be the wrong one"
            );
            self.puffed.clear();
            self.next += 1;
        }
        Ok(len as usize)
    }
}

impl Write for Huffer<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if bytes.is_empty() {
            return Ok(0);
        }
        let len = self.take(bytes).map_err(io::Error::other)?;
        self.at += len as u64;
        self.bits.drain(|whole| self.out.write_all(whole))?;
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cache_that_keeps_missing_grows_as_far_as_it_may() {
        let misses = |max_len| {
            let mut cache =
                Cache { miss_budget: 4 * CACHE_LEN as u64, max_len, ..Cache::default() };
            let mut misses = 0;
            for index in [0, 1].repeat(10) {
                cache.get(index, || Ok(vec![0; CACHE_LEN]).inspect(|_| misses += 1)).unwrap();
            }
            misses
        };
        assert_eq!([u64::MAX, CACHE_LEN as u64].map(misses), [4, 20]);
    }
}
