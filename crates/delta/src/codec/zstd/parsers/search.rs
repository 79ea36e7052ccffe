//! What the parsers share: hash tables, and the rules for repeat offsets and for extending a match.

use super::Guess;
use crate::codec::zstd::format::symbols::{REPEAT_CODES, Repeats};
use crate::codec::zstd::window::{FIRST_POSITION, View};

/// A hash reads so many bytes, so no search starts nearer to the end of a span.
pub const HASH_READ_LEN: usize = 8;
/// The shortest match of all but the optimal parsers.
pub const MIN_LEN: usize = 4;
/// The stride through bytes without matches grows by one for each `1 << SKIP_LOG` of them.
pub const SKIP_LOG: u32 = 8;

/// zstd's multipliers for hashing 3 to 8 bytes.
const PRIMES: [u64; 6] = [
    506_832_829,
    2_654_435_761,
    889_523_592_379,
    227_718_039_650_203,
    58_295_818_150_454_627,
    0xcf1b_bcdc_b7a5_6463,
];

/// A multiplicative hash of the first bytes of a word.
#[derive(Clone, Copy)]
pub struct Hash {
    /// Shifted up, so that the other bytes overflow.
    multiplier: u64,
    shift: u32,
}

impl Hash {
    pub fn new(bytes: u32, bits: u32) -> Self {
        Self { multiplier: PRIMES[bytes as usize - 3] << (64 - 8 * bytes), shift: 64 - bits }
    }

    #[inline]
    pub fn of(self, word: u64) -> usize {
        (word.wrapping_mul(self.multiplier) >> self.shift) as usize
    }
}

/// The latest position of each hash, or zero.
pub struct Heads {
    hash: Hash,
    positions: Vec<u32>,
}

impl Heads {
    pub fn new(bytes: u32, bits: u32) -> Self {
        Self { hash: Hash::new(bytes, bits), positions: vec![0; 1 << bits] }
    }

    /// The latest position that hashes like `at`.
    #[inline]
    pub fn get(&self, view: &View, at: usize) -> usize {
        self.positions[self.hash.of(view.u64(at))] as usize
    }

    /// Likewise, and `at` takes its place.
    #[inline]
    pub fn insert(&mut self, view: &View, at: usize) -> usize {
        std::mem::replace(&mut self.positions[self.hash.of(view.u64(at))], at as u32) as usize
    }

    /// Inserts every third position of an overlap, as the two quick strategies do.
    pub fn load_sparsely(&mut self, view: &View) {
        for at in (view.low..view.end().saturating_sub(HASH_READ_LEN + 1)).step_by(3) {
            self.insert(view, at);
        }
    }

    pub fn slide(&mut self, by: usize) {
        slide(&mut self.positions, by);
    }

    /// Takes a new table, whose pages stay untouched if the frame is small. The old one goes first.
    pub fn clear(&mut self) {
        let len = std::mem::take(&mut self.positions).len();
        self.positions = vec![0; len];
    }
}

/// Lowers positions, forgets those that leave the buffer, and keeps marks.
pub fn slide(positions: &mut [u32], by: usize) {
    let (by, first) = (by as u32, FIRST_POSITION as u32);
    for position in positions {
        let mark = if *position < first { *position } else { 0 };
        *position = if *position >= by + first { *position - by } else { mark };
    }
}

/// Where indexing goes on in a new span, if it had come to `next`. After a long match, most of the
/// backlog is dropped.
pub fn resume(view: &View, next: usize) -> usize {
    const LONG_BACKLOG: usize = 384;
    const MOST_KEPT: usize = 192;
    let next = next.max(view.seam);
    match view.start.saturating_sub(next + LONG_BACKLOG) {
        0 => next,
        excess => view.start - excess.min(MOST_KEPT),
    }
}

/// Where a match at `at` with a repeat `distance` copies from, if zstd would look there: not below
/// `floor`, and not at a word that straddles the seam.
#[inline(always)]
pub fn repeat_source(view: &View, at: usize, distance: u32, floor: usize) -> Option<usize> {
    let is_in_reach = (distance as usize).wrapping_sub(1) < at - floor;
    let source = at.wrapping_sub(distance as usize);
    (is_in_reach && view.seam.wrapping_sub(source).wrapping_sub(1) >= 3).then_some(source)
}

/// Collects the matches of a parser that knows two repeat offsets.
pub struct Output<'a> {
    guesses: &'a mut Vec<Guess>,
    /// Where the last match ends.
    pub anchor: usize,
    /// The latest first. Zero stands for one that is not to be used.
    pub repeats: [u32; 2],
}

impl<'a> Output<'a> {
    /// Repeat offsets beyond `max_distance` stay unused for the whole span.
    pub fn new(
        view: &View,
        Repeats([first, second, _]): Repeats,
        max_distance: usize,
        guesses: &'a mut Vec<Guess>,
    ) -> Self {
        let repeats = [first, second].map(|it| if it as usize > max_distance { 0 } else { it });
        Self { guesses, anchor: view.start, repeats }
    }

    /// The length of the match at `at` with repeat offset number `which`, if it is long enough.
    #[inline(always)]
    pub fn repeat_len(&self, view: &View, at: usize, which: usize, floor: usize) -> Option<usize> {
        let source = repeat_source(view, at, self.repeats[which], floor)?;
        (view.u32(source) == view.u32(at))
            .then(|| MIN_LEN + view.match_len(at + MIN_LEN, source + MIN_LEN))
    }

    /// Adds a match with the latest distance.
    #[inline]
    pub fn push_repeat(&mut self, at: usize, len: usize) {
        self.guesses.push(Guess::new(at, len, self.repeats[0], 1));
        self.anchor = at + len;
    }

    /// Adds a match with the other repeat offset, if one starts right at the anchor.
    #[inline(always)]
    pub fn try_other_repeat(&mut self, view: &View, floor: usize) -> bool {
        let Some(len) = self.repeat_len(view, self.anchor, 1, floor) else { return false };
        self.repeats.swap(0, 1);
        self.push_repeat(self.anchor, len);
        true
    }

    /// Adds a match with a new distance. It grows backwards, within its segment and down to
    /// `floor`.
    #[inline(always)]
    pub fn push(&mut self, view: &View, at: usize, source: usize, len: usize, floor: usize) {
        let floor = if source < view.seam { floor } else { floor.max(view.seam) };
        let (most, mut back) = ((at - self.anchor).min(source - floor), 0);
        while back < most && view.bytes[at - back - 1] == view.bytes[source - back - 1] {
            back += 1;
        }
        let distance = (at - source) as u32;
        self.guesses.push(Guess::new(at - back, len + back, distance, distance + REPEAT_CODES));
        (self.anchor, self.repeats) = (at + len, [distance, self.repeats[0]]);
    }
}

/// The limits of the two quick strategies, which hold for a whole span.
#[derive(Clone, Copy)]
pub struct Bounds {
    /// The lowest source of a match with a new distance.
    pub floor: usize,
    /// Whether the older segment is in reach, which makes zstd run another search.
    pub has_two_segments: bool,
    /// The lowest source of a match with a repeat offset.
    pub repeat_floor: usize,
    /// The first position to search, and the limit.
    pub first: usize,
    pub limit: usize,
    /// In one segment, the longest repeat offset that may be used.
    pub max_repeat: usize,
}

impl Bounds {
    pub fn new(view: &View) -> Self {
        let floor = view.lowest(view.end());
        let has_two_segments = floor < view.seam;
        let first = view.start + usize::from(view.start == floor);
        Self {
            floor,
            has_two_segments,
            repeat_floor: if has_two_segments { floor } else { 0 },
            first,
            limit: (view.end() - HASH_READ_LEN).min(view.stop),
            max_repeat: first - view.lowest(first).max(view.seam),
        }
    }
}
