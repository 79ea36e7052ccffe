//! Suffix arrays over chosen ranges of the old file.

use std::borrow::Cow;
use std::io;
use std::ops::Range;

use libsais::SuffixArrayConstruction;
use rayon::prelude::*;

use crate::Result;
use crate::matches::common_prefix;
use crate::ranges::gather;

/// Texts longer than this are sorted as two halves at once, though each search then costs two.
const MIN_SPLIT_LEN: usize = 1 << 20;
/// Keeps suffix numbers well within 32 bits.
const MAX_SHARD_LEN: usize = 1 << 30;
/// Searches compare no further, which bounds their cost in repetitive data.
const MAX_PATTERN_LEN: usize = 2048;
/// Shorter matches are chance.
const MIN_MATCH_LEN: usize = 5;

pub struct SuffixIndex<'a> {
    shards: Vec<Shard<'a>>,
}

impl<'a> SuffixIndex<'a> {
    pub fn new(old: &'a [u8], ranges: Vec<Range<usize>>) -> Result<Self> {
        let total: usize = ranges.iter().map(Range::len).sum();
        let count = total.div_ceil(MAX_SHARD_LEN).max(1 + usize::from(total > MIN_SPLIT_LEN));
        let groups = split_evenly(ranges, total.div_ceil(count));
        let shards = groups.par_iter().map(|ranges| Shard::new(old, ranges));
        Ok(Self { shards: shards.collect::<Result<_>>()? })
    }

    /// Reports old offsets at which long prefixes of `pattern` stand; the longest is among them.
    pub fn search(&self, pattern: &[u8], mut found: impl FnMut(usize)) {
        let pattern = &pattern[..pattern.len().min(MAX_PATTERN_LEN)];
        if pattern.len() >= MIN_MATCH_LEN {
            self.shards.iter().for_each(|shard| shard.search(pattern, &mut found));
        }
    }
}

/// Deals `ranges` into groups of `share` bytes.
fn split_evenly(ranges: Vec<Range<usize>>, share: usize) -> Vec<Vec<Range<usize>>> {
    let mut groups: Vec<Vec<_>> = Vec::new();
    let mut room = 0;
    for mut range in ranges {
        while !range.is_empty() {
            if room == 0 {
                groups.push(Vec::new());
                room = share;
            }
            let len = range.len().min(room);
            groups.last_mut().expect("just pushed").push(range.start..range.start + len);
            range.start += len;
            room -= len;
        }
    }
    groups
}

/// Ranges of the old file, joined and sorted. A match across a joint is false, but harmless: the
/// caller compares the real bytes.
struct Shard<'a> {
    text: Cow<'a, [u8]>,
    /// Where each range starts in the text and in the old file.
    origins: Vec<(usize, usize)>,
    suffixes: Vec<i32>,
    /// The rank of the first suffix that starts with each two bytes.
    buckets: Vec<u32>,
}

impl<'a> Shard<'a> {
    fn new(old: &'a [u8], ranges: &[Range<usize>]) -> Result<Self> {
        let text = gather(old, ranges.iter().cloned());
        let origins = ranges
            .iter()
            .scan(0, |at, range| Some((std::mem::replace(at, *at + range.len()), range.start)));
        let sorted = SuffixArrayConstruction::for_text(&text[..])
            .in_owned_buffer32()
            .single_threaded()
            .run()
            .map_err(|error| io::Error::other(format!("cannot sort the old file: {error}")))?;
        let suffixes = sorted.into_vec();

        let mut buckets = vec![0; (1 << 16) + 1];
        for pair in text.windows(2) {
            buckets[bucket(pair) + 1] += 1;
        }
        if let Some(&last) = text.last() {
            buckets[bucket(&[last, 0]) + 1] += 1;
        }
        for at in 1..buckets.len() {
            buckets[at] += buckets[at - 1];
        }
        Ok(Self { text, origins: origins.collect(), suffixes, buckets })
    }

    /// Bisects to where `pattern` would be ranked, and reports the suffix on either side.
    fn search(&self, pattern: &[u8], found: &mut impl FnMut(usize)) {
        let bucket = bucket(pattern);
        let (mut low, mut high) =
            (self.buckets[bucket] as usize, self.buckets[bucket + 1] as usize);
        // Each neighbour so far: its offset, and the length that it shares with the pattern.
        let (mut below, mut above) = ((0, 0), (0, 0));
        while low < high {
            let middle = low.midpoint(high);
            let at = self.suffixes[middle] as usize;
            let suffix = &self.text[at..];
            let known = below.1.min(above.1);
            let len = known + common_prefix(&suffix[known..], &pattern[known..]);
            if suffix.get(len) < pattern.get(len) || len == suffix.len() {
                (low, below) = (middle + 1, (at, len));
            } else {
                (high, above) = (middle, (at, len));
            }
        }
        for (at, len) in [below, above] {
            if len >= MIN_MATCH_LEN {
                let range = self.origins.partition_point(|&(start, _)| start <= at) - 1;
                let (start, old_start) = self.origins[range];
                found(old_start + (at - start));
            }
        }
    }
}

fn bucket(bytes: &[u8]) -> usize {
    usize::from(bytes[0]) << 8 | usize::from(bytes[1])
}
