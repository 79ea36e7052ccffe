//! Lists of byte ranges within one file.

use std::borrow::Cow;
use std::ops::Range;

/// The non-empty parts of `0..len` that lie in none of `ranges`, which may overlap and be in any
/// order.
pub fn complement(ranges: impl Iterator<Item = Range<usize>>, len: usize) -> Vec<Range<usize>> {
    let mut ranges: Vec<_> = ranges.collect();
    ranges.sort_unstable_by_key(|range| range.start);
    let (mut uncovered, mut at) = (Vec::new(), 0);
    for range in ranges.into_iter().chain(std::iter::once(len..len)) {
        if at < range.start {
            uncovered.push(at..range.start);
        }
        at = at.max(range.end);
    }
    uncovered
}

/// The bytes of `ranges`, one after another. A single range is not copied.
pub fn gather(file: &[u8], ranges: impl IntoIterator<Item = Range<usize>>) -> Cow<'_, [u8]> {
    join(ranges.into_iter().map(|range| &file[range]))
}

/// `slices`, one after another. A single one is not copied.
pub fn join<'a>(slices: impl Iterator<Item = &'a [u8]>) -> Cow<'a, [u8]> {
    match slices.collect::<Vec<_>>()[..] {
        [only] => only.into(),
        ref slices => slices.concat().into(),
    }
}

/// A range of a file that is wholly in memory.
pub fn in_memory(range: &Range<u64>) -> Range<usize> {
    range.start as usize..range.end as usize
}
