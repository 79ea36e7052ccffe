//! Where the equivalences move old targets. Generator and applier must agree on this to the bit.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;

use super::format::{Equivalence, OFFSET_BOUND};
use crate::executable::{Reference, ReferenceType};

/// A map from old offsets to new ones.
pub struct Projection {
    /// Apart in the old element, and in order there.
    stretches: Vec<Equivalence>,
    old_len: u32,
    new_len: u32,
}

impl Projection {
    /// Where equivalences overlap in the old element, the longer one has the say.
    ///
    /// This is the order of version 2.0. Version 1.0 leaves ties on `src` to the C++ library's sort,
    /// and agrees when there are none.
    pub fn new(equivalences: &[Equivalence], old_len: usize, new_len: usize) -> Self {
        let mut sorted = equivalences.to_vec();
        sorted.sort_unstable_by_key(|it| (it.src, Reverse(it.len), it.dst));

        let mut stretches = Vec::new();
        let mut rest = &mut sorted[..];
        while let Some((&mut mut first, later)) = rest.split_first_mut() {
            let end = first.src_end();
            let rivals = later.iter().take_while(|it| it.src < end && it.len <= first.len).count();
            rest = match later.get(rivals).filter(|it| it.src < end) {
                // A longer one cuts this short, and takes with it all that start between the two.
                Some(longer) => {
                    first.len = longer.src - first.src;
                    &mut later[rivals..]
                }
                None => {
                    for rival in &mut later[..rivals] {
                        let lost = rival.len.min(end - rival.src);
                        *rival =
                            Equivalence { src: end, dst: rival.dst + lost, len: rival.len - lost };
                    }
                    later
                }
            };
            if first.len > 0 {
                stretches.push(first);
            }
        }
        Self { stretches, old_len: old_len as u32, new_len: new_len as u32 }
    }

    /// The images of those `targets` that an equivalence covers. `targets` ascend.
    pub fn carry(&self, targets: &[u32]) -> Vec<u32> {
        let mut stretches = self.stretches.iter().peekable();
        let carried = targets.iter().filter_map(|&target| {
            while stretches.next_if(|it| it.src_end() <= target).is_some() {}
            stretches.peek().filter(|it| it.src <= target).map(|it| it.project(target))
        });
        carried.collect()
    }

    /// The likely image of any target: it moves with the nearest stretch, or with the file's end.
    pub fn estimate(&self, target: u32) -> u32 {
        if let Some(beyond) = target.checked_sub(self.old_len) {
            return self.new_len.saturating_add(beyond).min(OFFSET_BOUND - 1);
        }
        let (before, after) =
            self.stretches.split_at(self.stretches.partition_point(|it| it.src <= target));
        let nearest = match (before.last(), after.first()) {
            (Some(before), Some(after))
                if target.saturating_sub(before.src_end()) >= after.src - target =>
            {
                after
            }
            (Some(only), _) | (None, Some(only)) => only,
            (None, None) => return 0,
        };
        let moved = i64::from(target) - i64::from(nearest.src) + i64::from(nearest.dst);
        moved.clamp(0, i64::from(self.new_len) - 1) as u32
    }
}

/// Distinct targets in ascending order. A target's place in its pool is its *key*.
pub struct Pool {
    targets: Vec<u32>,
    /// The first key of each bucket of `1 << shift` offsets, and the number of keys. In a large
    /// executable, a search of the whole pool would miss the cache at most of its steps.
    buckets: Vec<u32>,
    shift: u32,
}

/// At least this many targets share a bucket, on average. Trades the buckets' memory for steps.
const TARGETS_PER_BUCKET: usize = 4;

impl Pool {
    pub fn new(mut targets: Vec<u32>) -> Self {
        targets.sort_unstable();
        targets.dedup();
        let last = u64::from(targets.last().copied().unwrap_or(0));
        let width = last / (targets.len() / TARGETS_PER_BUCKET + 1) as u64;
        let shift = width.next_power_of_two().ilog2();
        let mut buckets = Vec::new();
        for (&target, key) in targets.iter().zip(0..) {
            buckets.resize((u64::from(target) >> shift) as usize + 1, key);
        }
        buckets.push(targets.len() as u32);
        Self { targets, buckets, shift }
    }

    /// The targets of the references whose types belong to pool `tag`.
    pub fn of(tag: u8, types: &[ReferenceType], references: &[Vec<Reference>]) -> Self {
        let references = types_in(tag, types).flat_map(|index| &references[index]);
        Self::new(references.map(|reference| reference.target).collect())
    }

    pub fn targets(&self) -> &[u32] {
        &self.targets
    }

    /// The key of the target nearest to `offset`, or of the lower of two.
    pub fn nearest_key(&self, offset: u32) -> usize {
        let keys = self.keys_around(offset);
        let key = keys.start + self.targets[keys].partition_point(|&target| target < offset);
        match (key.checked_sub(1), self.targets.get(key)) {
            (Some(lower), Some(&above)) if offset - self.targets[lower] > above - offset => key,
            (Some(lower), _) => lower,
            (None, _) => key,
        }
    }

    /// The keys in the bucket of `offset`.
    fn keys_around(&self, offset: u32) -> Range<usize> {
        match self.buckets.get((u64::from(offset) >> self.shift) as usize..) {
            Some(&[first, end, ..]) => first as usize..end as usize,
            _ => self.targets.len()..self.targets.len(),
        }
    }
}

pub fn pool_tags(types: &[ReferenceType]) -> BTreeSet<u8> {
    types.iter().map(|it| it.pool).collect()
}

/// The numbers of the types in pool `tag`.
pub fn types_in(tag: u8, types: &[ReferenceType]) -> impl Iterator<Item = usize> {
    (0..types.len()).filter(move |&index| types[index].pool == tag)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn projection(equivalences: &[[u32; 3]]) -> Projection {
        let listed = equivalences.iter().map(|&[src, dst, len]| Equivalence { src, dst, len });
        Projection::new(&listed.collect::<Vec<_>>(), 100, 200)
    }

    #[test]
    fn the_longer_of_two_overlapping_equivalences_decides() {
        assert_eq!(projection(&[[0, 100, 10], [5, 150, 20]]).carry(&[4, 5, 30]), [104, 150]);
        assert_eq!(projection(&[[0, 100, 20], [15, 150, 10]]).carry(&[19, 20]), [119, 155]);
    }

    #[test]
    fn an_uncovered_target_moves_with_the_nearest_equivalence() {
        let projection = projection(&[[10, 0, 10], [30, 150, 10]]);
        assert_eq!([0, 24, 25, 99, 105].map(|it| projection.estimate(it)), [0, 14, 145, 199, 205]);
    }

    #[test]
    fn a_search_covers_as_few_targets_in_a_pool_of_any_size() {
        for count in [1, 1000, 1_000_000] {
            let pool = Pool::new((0..count).map(|key| key * 300).collect());
            for key in 0..count {
                assert!(pool.keys_around(key * 300).len() <= 2 * TARGETS_PER_BUCKET);
                assert_eq!(pool.nearest_key((key * 300).saturating_sub(149)), key as usize);
                assert_eq!(pool.nearest_key(key * 300 + 150), key as usize);
            }
        }
    }

    #[test]
    fn a_pool_may_be_empty_or_span_every_offset() {
        assert_eq!(Pool::new(Vec::new()).nearest_key(7), 0);
        let pool = Pool::new(vec![0, 1, 2, 3, 4, u32::MAX]);
        assert_eq!([3, 1 << 31, 3 << 30, u32::MAX].map(|it| pool.nearest_key(it)), [3, 4, 5, 5]);
    }

    #[test]
    fn the_lower_key_wins_a_tie() {
        let pool = Pool::new(vec![20, 10, 20]);
        assert_eq!([0, 15, 16, 20, 99].map(|it| pool.nearest_key(it)), [0, 0, 1, 1, 1]);
    }
}
