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
pub fn gather<'a>(file: &'a [u8], ranges: &[Range<usize>]) -> Cow<'a, [u8]> {
    match ranges {
        [only] => file[only.clone()].into(),
        _ => ranges.iter().map(|range| &file[range.clone()]).collect::<Vec<_>>().concat().into(),
    }
}
