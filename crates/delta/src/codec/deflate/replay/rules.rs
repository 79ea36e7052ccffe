//! The parameters of the matcher, under zlib's names where it has them.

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
    /// A match gives way to one within so many bytes that scores better by length and distance, as
    /// in libdeflate's lazy parsers.
    LazyByScore(usize),
    /// A match gives way to the one after it, if that extends backwards over it, as in
    /// zlib-ng's `deflate_medium`.
    ExtendBackwards,
}

/// Side effects of a compressor's data structures that show in its output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Quirk {
    None,
    /// The first byte is never matched, and only a first candidate may lie at the greatest
    /// distance.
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
    pub max_distance: usize,
    /// With fewer bytes ahead there is no search.
    pub min_lookahead: usize,
    /// The shortest match that is used.
    pub min_match: usize,
    /// A match of this length is dropped if it lies beyond this distance.
    pub too_far: (usize, usize),
    /// After a match this long, the lazy search uses `max_chain_when_good`.
    pub good_length: usize,
    /// A match this long is taken without a lazy search.
    pub max_lazy: usize,
    /// A match this long ends a search.
    pub nice_length: usize,
    /// The most entries of a hash chain that one search looks at.
    pub max_chain: usize,
    pub max_chain_when_good: usize,
    /// The positions inside a longer match are not indexed.
    pub max_insert_length: usize,
    /// Whether the last position of such a match is indexed anyway.
    pub inserts_last: bool,
}
