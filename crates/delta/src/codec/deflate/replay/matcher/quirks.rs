//! The searches of the compressors that do not descend from zlib.

use super::{LONGEST, Matcher};
use crate::codec::deflate::replay::chains::{Match, Search};
use crate::codec::deflate::replay::rules::{Parse, Quirk, Rules};
use crate::codec::deflate::replay::split::BlockStats;
use crate::codec::deflate::replay::view::View;
use crate::codec::deflate::token::MAX_DISTANCE;

/// miniz at level 1 takes the content in pieces of this length, and no match leaves its piece.
const MINIZ_PIECE: u64 = 4096;
/// Likewise for Go, which starts no match in the margin at the end of a piece.
const GO_PIECE: u64 = 65535;
const GO_MARGIN: usize = 15;

impl Matcher {
    /// Sets the shortest match by how many different literals the block has: the fewer, the cheaper
    /// they are.
    pub(super) fn adapt(&mut self, view: View, at: u64, horizon: u64, stats: &BlockStats) {
        let variety = if stats.tokens == 0 {
            self.review_at = at + 10_000;
            let sample = view.slice(at, (horizon - at).min(4096) as usize);
            let mut is_used = [sample.len() < 512; 256];
            sample.iter().for_each(|&byte| is_used[usize::from(byte)] = true);
            is_used.iter().filter(|&&it| it).count()
        } else if at >= self.review_at && self.rules.parse != Parse::Greedy {
            self.review_at += stats.len;
            let rare = (stats.tokens - stats.copies) >> 10;
            stats.literals[..256].iter().filter(|&&count| count > rare).count()
        } else {
            return;
        };
        let wanted = 3 + [80, 45, 16, 10, 8, 6].iter().filter(|&&bound| variety < bound).count();
        self.rules.min_match = wanted.min(match self.rules.max_chain {
            ..10 => 5,
            10..16 => 7,
            _ => 9,
        });
    }

    #[inline(never)]
    pub(super) fn search_with_quirks(
        &mut self,
        view: View,
        at: u64,
        behind: usize,
        mut search: Search,
    ) -> Option<Match> {
        let Rules { hash, quirk, mut max_distance, .. } = self.rules;
        match quirk {
            Quirk::None | Quirk::Zlib => {}
            Quirk::Libdeflate { .. } => {
                if (1..=max_distance as u64).contains(&at) && view.word(0) != 0 {
                    max_distance = at as usize - 1;
                }
            }
            Quirk::Miniz => {
                search.is_grouped = true;
                let past = at % 65536;
                if past > 0 && hash.of(view.word(at - past)) == hash.of(view.word(at)) {
                    max_distance = max_distance.min(past as usize - 1);
                }
            }
            Quirk::MinizFast => {
                let left = (MINIZ_PIECE - at % MINIZ_PIECE) as usize;
                if left < self.rules.min_lookahead {
                    self.chains.skip_to(at + 1);
                    return None;
                }
                (search.limit, max_distance) =
                    (search.limit.min(left), usize::from(MAX_DISTANCE) - left);
            }
            Quirk::GoFast => {
                let left = (GO_PIECE - at % GO_PIECE) as usize;
                search.limit = search.limit.min(left);
                if !self.go_searches_at(at, search.limit) {
                    self.chains.skip_to(at + 1);
                    return None;
                }
            }
            Quirk::Go => max_distance = max_distance.min((at - self.buffer_start(at)) as usize),
        }
        search.max_distance = (max_distance.min(behind), max_distance.min(behind));
        let mut triple = None;
        if let Some(triples) = &mut self.triples {
            triples.index_through(view, at);
            triple = triples.longest(view, at, &Search { limit: 3, max_chain: 1, ..search });
            search.prev_length = search.prev_length.max(3);
        }
        self.chains.index_through(view, at);
        let found = self.chains.longest(view, at, &search).or(triple);
        found.filter(|it| quirk != Quirk::Miniz || it.distance as u64 != at % 32768)
    }

    /// Whether Go at level 1 looks for a match at `at`, with `left` bytes of its piece in view.
    fn go_searches_at(&mut self, at: u64, left: usize) -> bool {
        if at.is_multiple_of(GO_PIECE) {
            self.chains.skip_to(at);
            self.stride = (at, 32);
        } else if at == self.copy_end {
            self.stride = (at + 1, 32);
            return left > GO_MARGIN;
        }
        let (next, pace) = self.stride;
        let step = pace / 32;
        let looks = at == next && (left == LONGEST || left >= step + GO_MARGIN);
        if looks {
            self.stride = (at + step as u64, pace + step);
        }
        looks
    }
}
