//! Hash chains: for each position, the earlier ones whose first bytes hash alike, nearest first.

use std::ops::Range;

use super::view::View;
use crate::bytes::Fields;
use crate::codec::deflate::token::MAX_DISTANCE;
use crate::matches::common_prefix;

const FARTHEST: u32 = MAX_DISTANCE as u32;
/// Added to positions in the heads, so that zero is out of reach.
const BIAS: u32 = 1 << 16;
/// Where nothing is skipped, indexing runs this far ahead. That changes no search, and lets the
/// cache misses overlap.
const LEAD: u64 = 512;

/// A compressor's hash of the four bytes at a position. Each is frozen: its collisions decide which
/// candidates a bounded search reaches, and so which match the compressor chose.
#[derive(Clone, Copy)]
pub enum Hash {
    /// zlib's rolling hash, of this many bits: three bytes, each shifted by a third of the width.
    Shift(u32),
    /// Chromium's, of this many bits: four bytes plus one, times 66,521, from bit 16 up.
    Chromium(u32),
    /// The low 15 bits of the CRC-32C of so many bytes, as Chromium's zlib takes from the
    /// processor.
    Crc(u32),
    /// Four bytes times this factor, of which this many high bits are kept.
    Multiply(u32, u32),
    /// libdeflate's for matches of length 3: the high 15 bits of three bytes times `SNAPPY`.
    Triple,
    /// miniz's at level 1: three bytes, with their top seven bits folded onto the low 12.
    Fold,
    /// Go's from level 2: the high 17 bits of four big-endian bytes times `SNAPPY`.
    Go,
}

/// The CRC-32C remainder of each value of each byte of a word.
static CRC: [[u16; 256]; 4] = {
    let mut table = [[0; _]; _];
    let mut entry = 0;
    while entry < 1024 {
        let (mut remainder, mut bit) = ((entry as u32 % 256) << (entry / 256 * 8), 0);
        while bit < 32 {
            remainder = (remainder >> 1) ^ ((remainder & 1) * 0x82f6_3b78);
            bit += 1;
        }
        table[entry / 256][entry % 256] = remainder as u16;
        entry += 1;
    }
    table
};

impl Hash {
    /// The factor that libdeflate and Go took from Snappy.
    pub const SNAPPY: u32 = 0x1e35_a7bd;

    fn bits(self) -> u32 {
        match self {
            Self::Shift(bits) | Self::Chromium(bits) | Self::Multiply(_, bits) => bits,
            Self::Crc(_) | Self::Triple => 15,
            Self::Fold => 12,
            Self::Go => 17,
        }
    }

    #[inline(always)]
    pub fn of(self, word: u32) -> usize {
        let (triple, bits) = (word & 0xff_ffff, self.bits());
        let hash = match self {
            Self::Shift(_) => {
                let shift = bits.div_ceil(3);
                ((word & 255) << shift ^ (word >> 8) & 255) << shift ^ triple >> 16
            }
            Self::Chromium(_) => word.wrapping_add(1).wrapping_mul(66521) >> 16,
            Self::Crc(len) => {
                let bytes = if len == 3 { triple } else { word }.to_le_bytes();
                (0..4).fold(0, |hash, at| hash ^ u32::from(CRC[at][usize::from(bytes[at])]))
            }
            Self::Multiply(factor, _) => word.wrapping_mul(factor) >> (32 - bits),
            Self::Triple => triple.wrapping_mul(Self::SNAPPY) >> (32 - bits),
            Self::Fold => triple ^ triple >> 17,
            Self::Go => word.swap_bytes().wrapping_mul(Self::SNAPPY) >> (32 - bits),
        };
        (hash & ((1 << bits) - 1)) as usize
    }
}

#[derive(Clone, Copy)]
pub struct Match {
    pub len: usize,
    pub distance: usize,
}

/// The bounds of one search.
pub struct Search {
    /// A match must be longer than this, which is 2 or more.
    pub prev_length: usize,
    /// A match is no longer than this.
    pub limit: usize,
    /// A match this long ends the search.
    pub nice_length: usize,
    pub max_chain: usize,
    /// The greatest distance of the first candidate, and of the others.
    pub max_distance: (usize, usize),
    /// Whether probes come in threes, as in miniz: a candidate that passes the quick check uses up
    /// the rest of its three.
    pub is_grouped: bool,
}

pub struct Chains {
    hash: Hash,
    /// The latest position with each hash.
    heads: Vec<u32>,
    /// The position before each position, both modulo 65,536. A chain ends by leading out of reach.
    links: Box<[u16; 1 << 16]>,
    /// The first position that has been neither indexed nor skipped.
    next: u64,
    may_skip: bool,
}

impl Chains {
    pub fn new(hash: Hash, may_skip: bool) -> Self {
        let links = vec![0; 1 << 16].try_into().expect("the lengths agree");
        Self { hash, heads: vec![0; 1 << hash.bits()], links, next: 0, may_skip }
    }

    /// Indexes the positions up to and including `at`.
    #[inline(always)]
    pub fn index_through(&mut self, view: View, at: u64) {
        if self.next > at {
            return;
        }
        let first = self.next.max(at.saturating_sub(FARTHEST.into()));
        match self.hash {
            Hash::Shift(15) if self.may_skip => self.index_by(view, first..at + 1, Hash::Shift(15)),
            _ if self.may_skip => self.index(view, first..at + 1),
            _ => self.index(view, first..view.end().min(at + LEAD)),
        }
    }

    #[inline(never)]
    fn index(&mut self, view: View, range: Range<u64>) {
        // Each arm is a loop of its own, with the choice of hash made outside it.
        match self.hash {
            Hash::Shift(15) => self.index_by(view, range, Hash::Shift(15)),
            Hash::Chromium(15) => self.index_by(view, range, Hash::Chromium(15)),
            hash @ Hash::Multiply(..) => self.index_by(view, range, hash),
            hash => self.index_by(view, range, hash),
        }
    }

    #[inline(always)]
    fn index_by(&mut self, view: View, range: Range<u64>, hash: Hash) {
        let (heads, links) = (&mut self.heads[..1 << hash.bits()], &mut *self.links);
        for at in range.clone() {
            let here = (at as u32).wrapping_add(BIAS);
            let before = std::mem::replace(&mut heads[hash.of(view.word(at))], here);
            let distance = here.wrapping_sub(before).min(FARTHEST);
            links[usize::from(at as u16)] = here.wrapping_sub(distance) as u16;
        }
        self.next = range.end;
    }

    /// Leaves out the positions before `at` that have not been indexed.
    #[inline]
    pub fn skip_to(&mut self, at: u64) {
        self.next = self.next.max(at);
    }

    /// Forgets what was skipped: every position in reach will be indexed afresh.
    pub fn restart(&mut self) {
        self.heads.fill(0);
        self.next = 0;
    }

    /// The distances along the chain of `at`, while they are within `max_distance`.
    #[inline]
    pub fn distances(&self, at: u64, max_distance: usize) -> impl Iterator<Item = usize> {
        let mut link = at as u16;
        std::iter::from_fn(move || {
            link = self.links[usize::from(link)];
            let distance = usize::from((at as u16).wrapping_sub(link));
            (1..=max_distance).contains(&distance).then_some(distance)
        })
    }

    /// The first of the longest matches on the chain of `at`.
    #[inline(always)]
    pub fn longest(&self, view: View, at: u64, search: &Search) -> Option<Match> {
        let mut link = self.links[usize::from(at as u16)];
        let first = usize::from((at as u16).wrapping_sub(link));
        if first.wrapping_sub(1) >= search.max_distance.0
            || search.prev_length >= search.limit
            || search.max_chain == 0
        {
            return None;
        }
        // Candidates are counted from the farthest, so that a bounds check also checks the reach.
        let max_distance = search.max_distance.1.max(first);
        let farthest = at - max_distance as u64;
        let (behind, ahead) = (&view.bytes[view.index(farthest)..], view.slice(at, search.limit));
        let (mut best, mut chain_length) =
            (Match { len: search.prev_length, distance: 0 }, search.max_chain);
        'search: while chain_length > 0 {
            // A longer match agrees in the bytes up to the one just past the best so far.
            let offset = best.len.saturating_sub(3);
            let mask = if search.is_grouped { 0xffff_0000 } else { u32::MAX };
            let mask = mask >> (8 * (offset + 3 - best.len));
            let (wanted, probes) =
                (view.word(at + offset as u64), &behind[offset..][..max_distance + 3]);
            let candidate = loop {
                let candidate = usize::from(link.wrapping_sub(farthest as u16));
                let Some(probe) = probes.u32_at(candidate) else { break 'search };
                (link, chain_length) = (self.links[usize::from(link)], chain_length - 1);
                if (probe ^ wanted) & mask == 0 {
                    break candidate;
                } else if chain_length == 0 {
                    break 'search;
                }
            };
            let len = common_prefix(ahead, &behind[candidate..][..ahead.len()]);
            if len > best.len {
                best = Match { len, distance: max_distance - candidate };
                if len >= search.nice_length.min(search.limit) {
                    break;
                }
            }
            if search.is_grouped {
                chain_length -= chain_length % 3;
            }
        }
        (best.distance > 0).then_some(best)
    }
}
