//! The `fast` strategy: one hash table, and the first match that it offers.

use super::search::{Bounds, Heads, MIN_LEN, Output, SKIP_LOG};
use super::{Guess, Parser};
use crate::codec::zstd::format::symbols::Repeats;
use crate::codec::zstd::levels::{Parameters, Version};
use crate::codec::zstd::window::View;

/// The stride between pairs of positions grows after every so many bytes without a match.
const STRIDE_PERIOD: usize = 1 << (SKIP_LOG - 1);

pub struct Fast {
    heads: Heads,
    version: Version,
    /// How far apart the positions are that are searched. Negative levels raise it.
    stride: usize,
}

impl Fast {
    pub fn new(parameters: &Parameters) -> Self {
        Self {
            heads: Heads::new(parameters.min_match, parameters.hash_log),
            version: parameters.version,
            stride: parameters.target_len.max(1),
        }
    }

    /// Inserts `at`, and returns the source of the match there, if there is one.
    #[inline(always)]
    fn probe(&mut self, view: &View, at: usize, floor: usize) -> Option<usize> {
        let source = self.heads.insert(view, at);
        // Both are evaluated, since whether a source is in reach is hard to foresee.
        ((view.u32(source) == view.u32(at)) & (source >= floor)).then_some(source)
    }

    /// Searches two neighbours at a time from `at` on, with a look at the repeat offset where the
    /// next pair starts. Adds one match, and returns the last position that was searched.
    #[inline(always)]
    fn search_pairs(
        &mut self,
        view: &View,
        bounds: Bounds,
        mut at: usize,
        out: &mut Output,
    ) -> Option<usize> {
        let mut stride = self.stride + 1;
        let (mut next, mut faster_at) = (at + stride, at + STRIDE_PERIOD);
        while next + 1 < bounds.limit {
            let found = self.probe(view, at, bounds.floor);
            let distance = out.repeats[0] as usize;
            if let Some(len) = out.repeat_len(view, next, 0, bounds.repeat_floor)
                && !(bounds.has_two_segments && next - distance == view.seam)
            {
                let back = usize::from(view.bytes[next - 1] == view.bytes[next - 1 - distance]);
                out.push_repeat(next - back, len + back);
                self.heads.insert(view, at + 1);
                return Some(at);
            }
            if let Some(source) = found {
                push(view, bounds, at, source, out);
                self.heads.insert(view, at + 1);
                return Some(at);
            }
            if let Some(source) = self.probe(view, at + 1, bounds.floor) {
                push(view, bounds, at + 1, source, out);
                // The next position is inserted if the match covers it, or surely does.
                let is_exact = bounds.has_two_segments || self.version == Version::V1_5_2;
                let is_covered = if is_exact { next < out.anchor } else { stride <= MIN_LEN };
                if is_covered {
                    self.heads.insert(view, next);
                }
                return Some(at + 1);
            }
            (at, next) = (next, next + stride);
            if next >= faster_at {
                (stride, faster_at) = (stride + 1, faster_at + STRIDE_PERIOD);
            }
        }
        None
    }

    /// Likewise one position at a time, as zstd 1.5.2 does across two segments.
    fn search_singly(
        &mut self,
        view: &View,
        bounds: Bounds,
        mut at: usize,
        out: &mut Output,
    ) -> Option<usize> {
        while at < bounds.limit {
            let found = self.probe(view, at, bounds.floor);
            if let Some(len) = out.repeat_len(view, at + 1, 0, bounds.floor) {
                out.push_repeat(at + 1, len);
                return Some(at);
            }
            if let Some(source) = found {
                push(view, bounds, at, source, out);
                return Some(at);
            }
            at += ((at - out.anchor) >> SKIP_LOG) + self.stride;
        }
        None
    }
}

#[inline(always)]
fn push(view: &View, bounds: Bounds, at: usize, source: usize, out: &mut Output) {
    let len = MIN_LEN + view.match_len(at + MIN_LEN, source + MIN_LEN);
    out.push(view, at, source, len, bounds.floor);
}

impl Parser for Fast {
    fn load(&mut self, view: View) {
        self.heads.load_sparsely(&view);
    }

    fn parse(&mut self, view: View, repeats: Repeats, guesses: &mut Vec<Guess>) {
        let (view, bounds) = (&view, Bounds::new(&view));
        let goes_singly = bounds.has_two_segments && self.version == Version::V1_5_2;
        let max_repeat = match bounds.has_two_segments {
            true if goes_singly => usize::MAX,
            true => view.start - bounds.floor - 1,
            false => bounds.max_repeat,
        };
        let (mut out, mut at) = (Output::new(view, repeats, max_repeat, guesses), bounds.first);
        while let Some(searched) = match goes_singly {
            true => self.search_singly(view, bounds, at, &mut out),
            false => self.search_pairs(view, bounds, at, &mut out),
        } {
            at = out.anchor;
            if at <= bounds.limit {
                self.heads.insert(view, searched + 2);
                self.heads.insert(view, at - 2);
            }
            while at <= bounds.limit {
                // 1.5.2 measures the reach of this offset from the position that it searched.
                let lag = if goes_singly { at - searched } else { 0 };
                if !out.try_other_repeat(view, bounds.repeat_floor + lag) {
                    break;
                }
                self.heads.insert(view, at);
                at = out.anchor;
            }
        }
    }

    fn slide(&mut self, by: usize) {
        self.heads.slide(by);
    }
}
