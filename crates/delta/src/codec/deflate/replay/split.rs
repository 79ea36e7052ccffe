//! Counts a block's symbols, and guesses where it ends.
//!
//! Each rule repeats that of one compressor. [`Split::Drift`] is libdeflate's block splitting,
//! which compares the recent tokens' classes with those of the block so far.

use crate::codec::deflate::token::{END_OF_BLOCK, MAX_MATCH, Token, code_distance, code_length};

/// libdeflate leaves no block shorter than this.
const SHORTEST_BLOCK: u64 = 5000;

/// How many bytes of content a token stands for.
#[inline]
pub fn len_of(token: Token) -> usize {
    if token.is_literal() { 1 } else { token.value.min(MAX_MATCH).into() }
}

/// What a block holds so far.
pub struct BlockStats {
    /// With the end-of-block symbol.
    pub literals: [u32; 286],
    pub distances: [u32; 30],
    pub tokens: u32,
    pub copies: u32,
    /// The length of its content.
    pub len: u64,
    pub last: Token,
}

impl Default for BlockStats {
    fn default() -> Self {
        let mut literals = [0; _];
        literals[END_OF_BLOCK] = 1;
        Self { literals, distances: [0; _], tokens: 0, copies: 0, len: 0, last: Token::literal(0) }
    }
}

impl BlockStats {
    #[inline(always)]
    pub fn add(&mut self, token: Token) {
        if token.is_literal() {
            self.literals[usize::from(token.value as u8)] += 1;
        } else {
            self.literals[code_length(token.value).0] += 1;
            self.distances[code_distance(token.distance).0] += 1;
            self.copies += 1;
        }
        self.tokens += 1;
        self.len += len_of(token) as u64;
        self.last = token;
    }

    /// The bits that follow the length symbols.
    pub fn extra_length_bits(&self) -> u64 {
        (4..24).zip(&self.literals[265..]).map(|(at, &count)| at / 4 * u64::from(count)).sum()
    }

    /// The bits that follow the distance symbols.
    pub fn extra_distance_bits(&self) -> u64 {
        (0..).zip(&self.distances[2..]).map(|(at, &count)| at / 2 * u64::from(count)).sum()
    }

    /// The tokens in libdeflate's ten classes: eight of literals, then short and long copies.
    fn classes(&self) -> [u64; 10] {
        let mut classes = [0; 10];
        for (symbol, &count) in self.literals.iter().enumerate() {
            match symbol {
                ..END_OF_BLOCK => classes[symbol >> 5 & 6 | symbol & 1] += u64::from(count),
                END_OF_BLOCK => {}
                _ => classes[8 + usize::from(symbol >= 263)] += u64::from(count),
            }
        }
        classes
    }
}

/// When a compressor ends a block.
#[derive(Clone, Copy)]
pub enum Split {
    Never,
    /// At the length of the block before.
    AsBefore,
    /// At so many tokens.
    Tokens(u32),
    /// At 32,767 tokens; if eager, also at a multiple of 4,096 when the block compresses well.
    Gzip {
        is_eager: bool,
        is_lazy: bool,
    },
    /// When miniz's token buffer is full; if eager, also when the block compresses badly.
    Buffer {
        is_eager: bool,
    },
    /// At 8,192 copies or 65,535 bytes.
    Quota,
    /// When the kinds of token change, and at 50,000 copies or 300,000 bytes.
    Drift,
}

pub struct Splitter {
    split: Split,
    /// The length of the last block that had any content.
    previous_len: u64,
    /// The block's tokens when they were last checked for drift, and their classes.
    checked: (u32, [u64; 10]),
}

impl Splitter {
    pub fn new(split: Split) -> Self {
        Self { split, previous_len: u16::MAX.into(), checked: Default::default() }
    }

    /// The length at which a block ends, if nothing else counts.
    pub fn fixed_len(&self) -> Option<u64> {
        matches!(self.split, Split::AsBefore).then_some(self.previous_len)
    }

    pub fn end_block(&mut self, stats: &BlockStats) {
        self.checked = Default::default();
        if stats.len > 0 {
            self.previous_len = stats.len;
        }
    }

    /// Whether the block ends after its latest token, with `left` bytes of the span to go.
    #[inline(always)]
    pub fn is_full(&mut self, stats: &BlockStats, left: u64, is_holding: bool) -> bool {
        match self.split {
            Split::Never => false,
            Split::AsBefore => stats.len == self.previous_len,
            Split::Tokens(count) => stats.tokens == count,
            Split::Gzip { is_eager, is_lazy } => {
                let is_due = is_eager && stats.tokens.is_multiple_of(4096);
                stats.tokens == 32767 || is_due && compresses_well(stats, is_lazy)
            }
            Split::Buffer { is_eager } => {
                let used = u64::from(1 + stats.tokens + 2 * stats.copies + stats.tokens / 8);
                used > 65528 || is_eager && stats.len > 31 << 10 && (used * 115) >> 7 >= stats.len
            }
            Split::Quota => stats.copies >= 8192 || is_past(65535, stats, left),
            Split::Drift if is_holding => false,
            Split::Drift => {
                let is_due =
                    stats.tokens >= self.checked.0 + 512 && stats.len.min(left) >= SHORTEST_BLOCK;
                stats.copies >= 50_000
                    || is_past(300_000, stats, left)
                    || is_due && self.drifts(stats)
            }
        }
    }

    /// Whether the tokens since the last check differ enough from the earlier ones to end the
    /// block.
    fn drifts(&mut self, stats: &BlockStats) -> bool {
        let now = (stats.tokens, stats.classes());
        let (before, classes) = std::mem::replace(&mut self.checked, now);
        let (all, old) = (u64::from(stats.tokens), u64::from(before));
        let new = all - old;
        let change =
            classes.iter().zip(now.1).map(|(&was, is)| (was * new).abs_diff((is - was) * old));
        let mut cutoff = new * 200 / 512 * old;
        if stats.len < 10_000 && all < 8192 {
            cutoff += cutoff * (8192 - all) / 8192;
        }
        old > 0 && change.sum::<u64>() + stats.len / 4096 * old >= cutoff
    }
}

/// Whether the block has reached `len`, at a point that left enough for another.
#[inline]
fn is_past(len: u64, stats: &BlockStats, left: u64) -> bool {
    stats.len >= len && stats.len + left >= len + SHORTEST_BLOCK
}

/// gzip's test for ending a block early: under half its tokens are copies, and it halves its input.
fn compresses_well(stats: &BlockStats, is_lazy: bool) -> bool {
    let bits = u64::from(8 * stats.tokens + 5 * stats.copies) + stats.extra_distance_bits();
    let read = stats.len - len_of(stats.last) as u64 + u64::from(is_lazy);
    stats.copies < stats.tokens / 2 && bits / 8 < read / 2
}
