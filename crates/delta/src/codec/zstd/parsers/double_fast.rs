//! The `dfast` strategy: a hash table for long matches, and one for short ones.

use super::search::{Bounds, Heads, MIN_LEN, Output, SKIP_LOG};
use super::{Guess, Parser};
use crate::codec::zstd::format::symbols::Repeats;
use crate::codec::zstd::levels::{Parameters, Version};
use crate::codec::zstd::window::View;

const LONG_LEN: usize = 8;

pub struct DoubleFast {
    long: Heads,
    short: Heads,
    version: Version,
}

impl DoubleFast {
    pub fn new(parameters: &Parameters) -> Self {
        Self {
            long: Heads::new(LONG_LEN as u32, parameters.hash_log),
            short: Heads::new(parameters.min_match, parameters.chain_log),
            version: parameters.version,
        }
    }

    /// Adds the first match from `at` on, and returns the last position that was searched.
    #[inline(always)]
    fn search<const TWO_SEGMENTS: bool>(
        &mut self,
        view: &View,
        bounds: Bounds,
        mut at: usize,
        out: &mut Output,
    ) -> Option<usize> {
        // From 1.5.7 on, the floor itself may be a source, and a long match has to be the longer.
        let is_revised = !TWO_SEGMENTS && self.version >= Version::V1_5_7;
        let lowest = bounds.floor + usize::from(!is_revised);
        let long_len = |at, source| LONG_LEN + view.match_len(at + LONG_LEN, source + LONG_LEN);
        let (mut stride, mut faster_at) = (1, at + (1 << SKIP_LOG));
        while at + stride <= bounds.limit {
            let next = at + stride;
            let (long, short) = (self.long.insert(view, at), self.short.insert(view, at));
            if let Some(len) = out.repeat_len(view, at + 1, 0, bounds.repeat_floor) {
                out.push_repeat(at + 1, len);
                return Some(at);
            }
            if (view.u64(long) == view.u64(at)) & (long >= lowest) {
                out.push(view, at, long, long_len(at, long), bounds.floor);
                if !TWO_SEGMENTS && stride < MIN_LEN {
                    self.long.insert(view, next);
                }
                return Some(at);
            }
            if (view.u32(short) == view.u32(at)) & (short >= lowest) {
                let mut best = (at, short, MIN_LEN + view.match_len(at + MIN_LEN, short + MIN_LEN));
                let long = match stride < MIN_LEN {
                    true => self.long.insert(view, next),
                    false => self.long.get(view, next),
                };
                if (view.u64(long) == view.u64(next)) & (long > bounds.floor) {
                    let len = long_len(next, long);
                    if !is_revised || len > best.2 {
                        best = (next, long, len);
                    }
                }
                let (start, source, len) = best;
                out.push(view, start, source, len, bounds.floor);
                return Some(at);
            }
            if TWO_SEGMENTS {
                at = next + ((at - out.anchor) >> SKIP_LOG);
            } else {
                at = next;
                if at >= faster_at {
                    (stride, faster_at) = (stride + 1, faster_at + (1 << SKIP_LOG));
                }
            }
        }
        None
    }

    fn parse_in<const TWO_SEGMENTS: bool>(&mut self, view: View, bounds: Bounds, mut out: Output) {
        let (view, mut at) = (&view, bounds.first);
        while let Some(searched) = self.search::<TWO_SEGMENTS>(view, bounds, at, &mut out) {
            at = out.anchor;
            if at <= bounds.limit {
                self.long.insert(view, searched + 2);
                self.long.insert(view, at - 2);
                self.short.insert(view, searched + 2);
                self.short.insert(view, at - 1);
            }
            while at <= bounds.limit && out.try_other_repeat(view, bounds.repeat_floor) {
                self.long.insert(view, at);
                self.short.insert(view, at);
                at = out.anchor;
            }
        }
    }
}

impl Parser for DoubleFast {
    fn load(&mut self, view: View) {
        self.long.load_sparsely(&view);
        self.short.load_sparsely(&view);
    }

    fn parse(&mut self, view: View, repeats: Repeats, guesses: &mut Vec<Guess>) {
        let bounds = Bounds::new(&view);
        if bounds.has_two_segments {
            self.parse_in::<true>(view, bounds, Output::new(&view, repeats, usize::MAX, guesses));
        } else {
            let out = Output::new(&view, repeats, bounds.max_repeat, guesses);
            self.parse_in::<false>(view, bounds, out);
        }
    }

    fn slide(&mut self, by: usize) {
        self.long.slide(by);
        self.short.slide(by);
    }
}
