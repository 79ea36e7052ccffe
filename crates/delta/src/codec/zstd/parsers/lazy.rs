//! The `greedy`, `lazy`, `lazy2` and `btlazy2` strategies: take the best match at a position,
//! unless one of the next few positions has a better one.

use super::search::{HASH_READ_LEN, MIN_LEN, Output, SKIP_LOG};
use super::{Guess, Parser};
use crate::codec::zstd::format::symbols::{REPEAT_CODES, Repeats};
use crate::codec::zstd::levels::{Parameters, Strategy, Version};
use crate::codec::zstd::window::View;

/// From 1.5.5 on, a longer stride through bytes without matches leaves those between unindexed.
const MAX_INDEXED_STRIDE: usize = 8;

/// For one and two positions further: what a byte of a repeat match is worth, and the bonus that
/// the match in hand has over one with a new distance. Both are in bits of offset.
const LOOKAHEADS: [(isize, isize); 2] = [(3, 4), (4, 7)];
/// What a byte of a match with a new distance is worth.
const BYTE_WORTH: isize = 4;

/// An index that finds the best match at a position.
pub trait Finder {
    /// No search starts nearer to the end of a span.
    const MARGIN: usize = HASH_READ_LEN;

    fn new(parameters: &Parameters) -> Self;

    /// As [`Parser::load`].
    fn load(&mut self, view: &View);

    /// Gets ready for a span.
    fn resume(&mut self, view: &View);

    /// Indexes the positions before `at`, or hardly any of them if the parser `is_skipping`, and
    /// searches there. A result shorter than [`MIN_LEN`] is none.
    fn find(&mut self, view: &View, at: usize, is_skipping: bool) -> Found;

    fn slide(&mut self, by: usize);
}

#[derive(Clone, Copy)]
pub struct Found {
    pub len: usize,
    pub source: usize,
}

impl Found {
    pub const NONE: Self = Self { len: MIN_LEN - 1, source: 0 };

    /// Takes `source` if its match at `at` is longer. Says whether it reaches the end of the span.
    #[inline(always)]
    pub fn improve(&mut self, view: &View, at: usize, source: usize) -> bool {
        // A longer match must agree in the word that ends just past this one.
        let last_word = self.len + 1 - MIN_LEN;
        if view.u32(source + last_word) != view.u32(at + last_word) {
            return false;
        }
        let len = view.match_len(at, source);
        if len > self.len {
            *self = Self { len, source };
        }
        at + len == view.end()
    }
}

#[derive(Clone, Copy)]
struct Candidate {
    at: usize,
    len: usize,
    offset_value: usize,
}

impl Candidate {
    fn repeat(at: usize, len: usize) -> Self {
        Self { at, len, offset_value: 1 }
    }

    fn found(at: usize, found: Found) -> Option<Self> {
        let offset_value = at - found.source + REPEAT_CODES as usize;
        (found.len >= MIN_LEN).then_some(Self { at, len: found.len, offset_value })
    }

    fn gain(self, byte_worth: isize) -> isize {
        self.len as isize * byte_worth - (self.offset_value | 1).ilog2() as isize
    }
}

pub struct Lazy<F> {
    finder: F,
    lookaheads: &'static [(isize, isize)],
    can_skip: bool,
}

impl<F: Finder> Lazy<F> {
    pub fn new(parameters: &Parameters) -> Self {
        let depth = match parameters.strategy {
            Strategy::Greedy => 0,
            Strategy::Lazy => 1,
            _ => 2,
        };
        let can_skip = parameters.version >= Version::V1_5_5;
        Self { finder: F::new(parameters), lookaheads: &LOOKAHEADS[..depth], can_skip }
    }

    /// The better of the match at `at` and the repeat match just after it.
    #[inline]
    fn first(
        &mut self,
        view: &View,
        at: usize,
        is_skipping: bool,
        out: &Output,
    ) -> Option<Candidate> {
        let repeat = out.repeat_len(view, at + 1, 0, view.lowest(at + 1));
        let repeat = repeat.map(|len| Candidate::repeat(at + 1, len));
        if repeat.is_some() && self.lookaheads.is_empty() {
            return repeat;
        }
        let found = Candidate::found(at, self.finder.find(view, at, is_skipping));
        found.filter(|found| repeat.is_none_or(|repeat| found.len > repeat.len)).or(repeat)
    }

    /// Looks on from `at` for as long as that turns up better matches than `best`.
    #[inline]
    fn look_ahead(
        &mut self,
        view: &View,
        mut at: usize,
        mut best: Candidate,
        is_skipping: bool,
        out: &Output,
    ) -> Candidate {
        let mut depth = 0;
        while let Some(&(repeat_worth, bonus)) = self.lookaheads.get(depth)
            && at + F::MARGIN < view.end()
        {
            (at, depth) = (at + 1, depth + 1);
            if let Some(len) = out.repeat_len(view, at, 0, view.lowest(at))
                && len as isize * repeat_worth > best.gain(repeat_worth) + 1
            {
                best = Candidate::repeat(at, len);
            }
            if let Some(found) = Candidate::found(at, self.finder.find(view, at, is_skipping))
                && found.gain(BYTE_WORTH) > best.gain(BYTE_WORTH) + bonus
            {
                (best, depth) = (found, 0);
            }
        }
        best
    }
}

impl<F: Finder> Parser for Lazy<F> {
    fn load(&mut self, view: View) {
        self.finder.load(&view);
    }

    fn parse(&mut self, view: View, repeats: Repeats, guesses: &mut Vec<Guess>) {
        let view = &view;
        self.finder.resume(view);
        let has_two_segments = view.low < view.seam;
        let limit = view.end().saturating_sub(F::MARGIN).min(view.stop);
        let mut at = view.start + usize::from(view.start == view.seam);
        let max_repeat = if has_two_segments { usize::MAX } else { at - view.lowest(at) };
        let mut out = Output::new(view, repeats, max_repeat, guesses);
        let mut is_skipping = false;
        while at < limit {
            let Some(first) = self.first(view, at, is_skipping, &out) else {
                let stride = ((at - out.anchor) >> SKIP_LOG) + 1;
                is_skipping =
                    self.can_skip && stride > MAX_INDEXED_STRIDE + usize::from(has_two_segments);
                at += stride;
                continue;
            };
            let best = self.look_ahead(view, at, first, is_skipping, &out);
            match best.offset_value.saturating_sub(REPEAT_CODES as usize) {
                0 => out.push_repeat(best.at, best.len),
                distance => out.push(view, best.at, best.at - distance, best.len, view.low),
            }
            while out.anchor <= limit && out.try_other_repeat(view, view.lowest(out.anchor)) {}
            (at, is_skipping) = (out.anchor, false);
        }
    }

    fn slide(&mut self, by: usize) {
        self.finder.slide(by);
    }
}
