//! Decides where each block of a stream comes from, and joins like blocks into runs.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;

use rayon::prelude::*;

use super::runs::Splice;
use super::{Method, Run};
use crate::codec::{Decoded, Lengths};
use crate::options::Monitor;

/// Blocks are fitted in waves that grow by this factor. Each wave starts from what the one before
/// it found, so the result does not depend on the threads, and a foreign stream costs one wave.
const WAVE_GROWTH: usize = 4;
const MAX_WAVE_LEN: usize = 1024;
/// The compressors of a wave share this much, unless two need more.
const WAVE_MEMORY: u64 = 1 << 30;
/// A copy of less content saves too little time for its bytes in the recipe.
const MIN_COPY_LEN: usize = 32 << 10;
/// The least bound on a length. Short streams thus have the same recipe.
const MIN_BOUND: u64 = 128 << 10;
/// With shorter blocks on average, the work is all in setting compressors up.
const MIN_MEAN_LEN: usize = 256;

/// A block, as it was found in a stream.
pub struct Block<'a> {
    /// In the codec's unit.
    pub place: Range<u64>,
    pub bytes: Cow<'a, [u8]>,
    pub content: Range<usize>,
}

impl<'a> Block<'a> {
    /// The block at `place`, in bytes, of a stream whose content is in memory.
    pub fn new(stream: &'a [u8], place: Range<usize>, content: Range<u64>) -> Self {
        Self {
            place: place.start as u64..place.end as u64,
            bytes: stream[place].into(),
            content: content.start as usize..content.end as usize,
        }
    }
}

/// A stream whose runs are sought.
pub struct Analysis<'a, M: Method> {
    pub blocks: &'a [Block<'a>],
    /// Those of the original. Their content does not matter: the same bytes hold the same.
    pub originals: &'a [Block<'a>],
    pub hint: Option<M::Setting>,
    /// About what fitting one block takes.
    pub memory: u64,
    pub monitor: Monitor<'a>,
}

impl<'a, M: Method> Analysis<'a, M> {
    /// The runs, unless too many blocks would go verbatim. `fit` is given the index of a block and
    /// the setting to try first, and returns a method that it has seen give the block's bytes.
    pub fn runs(
        &self,
        fit: impl Fn(usize, Option<M::Setting>) -> Option<M> + Sync,
    ) -> Option<Vec<Run<'a, M>>> {
        let content_len = self.blocks.last().map_or(0, |block| block.content.end);
        if self.blocks.len() > WAVE_GROWTH + content_len / MIN_MEAN_LEN {
            return None;
        }
        let copies = self.copies();
        let is_open = |&at: &usize| copies[at].is_none() && !self.blocks[at].content.is_empty();
        let open: Vec<usize> = (0..self.blocks.len()).filter(is_open).collect();
        let mut methods = self.fit_in_waves(&open, fit)?;

        let mut runs = Vec::new();
        for (at, block) in self.blocks.iter().enumerate() {
            let content_len = block.content.len() as u64;
            if let Some(method) = methods.remove(&at) {
                let ends_anyway = method.finds_its_border() || at + 1 == self.blocks.len();
                push_compressed(&mut runs, method, content_len, ends_anyway);
            } else if let Some(original) = copies[at] {
                push_copy(&mut runs, self.originals[original].place.clone(), content_len);
            } else {
                let place = 0..block.place.end - block.place.start;
                runs.push(Run::Splice(Splice { verbatim: Some(&block.bytes), place, content_len }));
            }
        }
        Some(runs)
    }

    /// For each block, the index of the original's block that it is a copy of.
    fn copies(&self) -> Vec<Option<usize>> {
        let key = |block: &'a Block| (&*block.bytes, block.place.end - block.place.start);
        let indices: HashMap<_, _> =
            self.originals.iter().map(key).zip(0..self.originals.len()).rev().collect();
        let mut copies = vec![None; self.blocks.len()];
        let mut at = 0;
        while at < self.blocks.len() && !indices.is_empty() {
            let first =
                indices.get(&key(&self.blocks[at])).copied().unwrap_or(self.originals.len());
            let pairs = self.blocks[at..].iter().zip(&self.originals[first..]);
            let count = pairs.take_while(|(new, old)| key(new) == key(old)).count();
            let blocks = &self.blocks[at..at + count];
            if blocks.iter().map(|block| block.content.len()).sum::<usize>() >= MIN_COPY_LEN {
                (0..count).for_each(|step| copies[at + step] = Some(first + step));
            }
            at += count.max(1);
        }
        copies
    }

    /// The methods of those of the `open` blocks that have one, by index.
    fn fit_in_waves(
        &self,
        mut open: &[usize],
        fit: impl Fn(usize, Option<M::Setting>) -> Option<M> + Sync,
    ) -> Option<HashMap<usize, M>> {
        let longest_wave =
            (WAVE_MEMORY / self.memory.max(1)).clamp(2, MAX_WAVE_LEN as u64) as usize;
        let (mut methods, mut hint, mut wave_len) = (HashMap::new(), self.hint, 1);
        let (mut fitted_len, mut verbatim_len) = (0, 0);
        while !open.is_empty() {
            wave_len = (wave_len * WAVE_GROWTH).min(longest_wave).min(open.len());
            let (wave, tried) = (open.split_off(..wave_len)?, hint);
            let fit = |&at: &usize| self.monitor.check().ok().and_then(|()| fit(at, tried));
            let found: Vec<_> = wave.par_iter().map(fit).collect();
            for (&at, method) in wave.iter().zip(found) {
                let len = self.blocks[at].bytes.len();
                let Some(method) = method else {
                    verbatim_len += len;
                    continue;
                };
                fitted_len += len;
                hint = method.setting().filter(|&setting| Some(setting) != tried).or(hint);
                methods.insert(at, method);
            }
            self.monitor.check().ok()?;
            if verbatim_len > fitted_len / 2 {
                return None;
            }
        }
        Some(methods)
    }
}

/// Adds a block of `block_len` bytes. If it `ends_anyway`, any bound on its length will do.
fn push_compressed<M: Method>(runs: &mut Vec<Run<M>>, new: M, block_len: u64, ends_anyway: bool) {
    if let Some(Run::Compress { method, count, len }) = runs.last_mut()
        && *method == new
        && (block_len == *len || ends_anyway && block_len < *len)
    {
        *count += 1;
    } else {
        let bound = block_len.next_power_of_two().max(MIN_BOUND);
        let len = if ends_anyway { bound } else { block_len };
        runs.push(Run::Compress { method: new, count: 1, len });
    }
}

fn push_copy<M>(runs: &mut Vec<Run<M>>, place: Range<u64>, content_len: u64) {
    match runs.last_mut() {
        Some(Run::Splice(last)) if last.verbatim.is_none() && last.place.end == place.start => {
            last.place.end = place.end;
            last.content_len += content_len;
        }
        _ => runs.push(Run::Splice(Splice { verbatim: None, place, content_len })),
    }
}

/// Whether what was `measured` is all of `stream`, and holds as much as `content`.
pub fn is_whole(measured: Decoded<Lengths>, stream: &[u8], content: &[u8]) -> bool {
    measured.is_ok_and(|it| it.stream == stream.len() && it.content == content.len() as u64)
}
