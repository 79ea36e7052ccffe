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

/// Cuts `range` at the borders of `runs`, which are in order and apart, and says of each part whether
/// it lies in one.
pub fn split(
    runs: &[Range<usize>],
    mut range: Range<usize>,
) -> impl Iterator<Item = (Range<usize>, bool)> + Clone {
    std::iter::from_fn(move || {
        let at = Some(range.start).filter(|&at| at < range.end)?;
        let (end, is_inside) = match runs.get(runs.partition_point(|it| it.end <= at)) {
            Some(run) if run.start <= at => (run.end, true),
            next => (next.map_or(range.end, |run| run.start), false),
        };
        range.start = end.min(range.end);
        Some((at..range.start, is_inside))
    })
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
