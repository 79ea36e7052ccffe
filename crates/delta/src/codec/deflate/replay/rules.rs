//! The parameters of the matcher.

use super::chains::Hash;

/// zlib keeps this much of its window free for the bytes ahead.
pub const WINDOW_MARGIN: usize = 262;

/// How a compressor chooses among matches.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Parse {
    Literals,
    /// Only matches at distance 1.
    Runs,
    Greedy,
    /// A match gives way to a longer one at the next byte.
    Lazy,
    /// A match gives way to one within so many bytes that is better by length and distance.
    Weighing(usize),
    /// A match gives way to the one after it, if that extends backwards over it.
    Retreating,
}

/// Accidents of a compressor's data structures that show in its output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quirk {
    None,
    /// The first byte is never matched, and only a first candidate may lie at the full reach.
    Zlib,
    /// The first byte is hashed as zero. If it adapts, the shortest match depends on the content.
    Libdeflate {
        adapts: bool,
    },
    /// Multiples of 32,768 are never matched, and every second one ends its chain.
    Miniz,
    MinizFast,
    /// Nothing is matched that has slid out of the buffer.
    Go,
    /// The longer nothing has matched, the more positions are passed over.
    GoFast,
}

#[derive(Clone, Copy)]
pub struct Rules {
    pub parse: Parse,
    pub hash: Hash,
    pub quirk: Quirk,
    /// Half of the compressor's buffer, by which it slides.
    pub window: usize,
    /// The greatest distance.
    pub reach: usize,
    /// With fewer bytes ahead there is no search.
    pub needs: usize,
    pub shortest: usize,
    /// A match of this length is dropped if it lies beyond this distance.
    pub too_far: (usize, usize),
    /// To beat a match this long there are only `tries_when_good`.
    pub good: usize,
    /// A match this long gives way to nothing.
    pub lazy: usize,
    /// A match this long ends a search.
    pub nice: usize,
    pub tries: usize,
    pub tries_when_good: usize,
    /// The positions inside a longer match are not indexed.
    pub longest_indexed: usize,
    /// Whether its last one is, all the same.
    pub indexes_last: bool,
}
