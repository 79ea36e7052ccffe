//! Ranges in which two files agree, and how far they do, a word at a time.

use std::ops::Range;

/// `len` bytes of the new file that resemble as many bytes of the old one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Match {
    pub old: usize,
    pub new: usize,
    pub len: usize,
}

impl Match {
    pub fn old_range(&self) -> Range<usize> {
        self.old..self.old + self.len
    }

    pub fn new_range(&self) -> Range<usize> {
        self.new..self.new + self.len
    }

    /// The part of this match that lies in `range` of the new file, which may be empty.
    pub fn within(&self, range: Range<usize>) -> Self {
        let new = range.start.clamp(self.new, self.new + self.len);
        let len = range.end.clamp(new, self.new + self.len) - new;
        Self { old: self.old + (new - self.new), new, len }
    }

    /// Likewise for `range` of the old file.
    pub fn within_old(&self, range: Range<usize>) -> Self {
        let Self { old: new, new: old, len } =
            Self { old: self.new, new: self.old, len: self.len }.within(range);
        Self { old, new, len }
    }

    #[cfg(feature = "generate")]
    /// What to add to a new offset to get the old one.
    pub fn shift(&self) -> isize {
        self.old as isize - self.new as isize
    }
}

/// Those of `matches`, which are in the new file's order, that reach into `range` of it.
pub fn overlapping<'a>(matches: &'a [Match], range: &Range<usize>) -> &'a [Match] {
    let rest = &matches[matches.partition_point(|it| it.new_range().end <= range.start)..];
    &rest[..rest.partition_point(|it| it.new < range.end)]
}

/// The parts of `matches` that lie inside `range` of the new file, with new offsets counted from
/// its start.
#[cfg(feature = "generate")]
pub fn rebased(matches: &[Match], range: &Range<usize>) -> Vec<Match> {
    let inside = overlapping(matches, range).iter().map(|it| it.within(range.clone()));
    inside.map(|it| Match { new: it.new - range.start, ..it }).collect()
}

/// The parts of `matches` outside `runs` of the new file, which are in order and apart.
#[cfg(feature = "generate")]
pub fn without(matches: &[Match], runs: &[Range<usize>]) -> impl Iterator<Item = Match> {
    matches.iter().flat_map(|matched| {
        let parts = crate::ranges::split(runs, matched.new_range());
        parts.filter(|part| !part.1).map(|part| matched.within(part.0))
    })
}

/// The length of the longest common prefix.
#[inline]
pub fn common_prefix(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (x, y) in a.as_chunks::<8>().0.iter().zip(b.as_chunks::<8>().0) {
        let differing = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if differing != 0 {
            return len + differing.trailing_zeros() as usize / 8;
        }
        len += 8;
    }
    len + a[len..].iter().zip(&b[len..]).take_while(|(x, y)| x == y).count()
}

/// The length of the longest common suffix.
#[inline]
pub fn common_suffix(a: &[u8], b: &[u8]) -> usize {
    let mut len = 0;
    for (x, y) in a.as_rchunks::<8>().1.iter().rev().zip(b.as_rchunks::<8>().1.iter().rev()) {
        let differing = u64::from_le_bytes(*x) ^ u64::from_le_bytes(*y);
        if differing != 0 {
            return len + differing.leading_zeros() as usize / 8;
        }
        len += 8;
    }
    let (a, b) = (&a[..a.len() - len], &b[..b.len() - len]);
    len + a.iter().rev().zip(b.iter().rev()).take_while(|(x, y)| x == y).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_difference_is_found_at_every_offset() {
        let a = [7; 30];
        for at in 0..a.len() {
            let mut b = a;
            b[at] = 0;
            assert_eq!(common_prefix(&a, &b), at);
            assert_eq!(common_suffix(&a, &b), a.len() - 1 - at);
        }
    }

    #[test]
    fn matches_that_only_touch_a_range_do_not_overlap_it() {
        let matches = [0, 10, 20, 30].map(|new| Match { old: 0, new, len: 10 });
        assert_eq!(overlapping(&matches, &(10..30)), &matches[1..3]);
        assert_eq!(overlapping(&matches, &(9..31)), matches);
        assert_eq!(overlapping(&matches, &(40..50)), []);
    }

    #[test]
    fn the_shorter_slice_is_the_bound() {
        assert_eq!(common_prefix(&[1; 30], &[1; 13]), 13);
        assert_eq!(common_suffix(&[1; 13], &[1; 30]), 13);
    }
}
