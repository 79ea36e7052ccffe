//! Guesses the next token.

mod quirks;

use super::chains::{Chains, Hash, Match, Search};
use super::rules::{Parse, Quirk, Rules, WINDOW_MARGIN};
use super::split::BlockStats;
use super::view::View;
use crate::codec::deflate::token::{MAX_DISTANCE, MAX_MATCH, Token};
use crate::matches::{common_prefix, common_suffix};

const LONGEST: usize = MAX_MATCH as usize;
/// How much of a chain a correction may refer to. More is slower and saves little.
const MAX_RANKED: usize = 1024;

pub struct Matcher {
    rules: Rules,
    chains: Chains,
    /// libdeflate looks for matches of three bytes apart.
    triples: Option<Chains>,
    /// The last full flush.
    origin: u64,
    /// The match that an earlier one gave way to, and how many literals still come before it.
    held: Option<(Match, usize)>,
    /// Where an adapting compressor next reviews its shortest match.
    review_at: u64,
    /// The end of the last copy whose inside was not indexed.
    copy_end: u64,
    /// Where Go at level 1 next looks for a match, and 32 times its step from there.
    stride: (u64, usize),
}

impl Matcher {
    pub fn new(rules: Rules) -> Self {
        let adapts = rules.quirk == Quirk::Libdeflate { adapts: true };
        let triples = adapts.then(|| Chains::new(Hash::Triple, false));
        Self {
            rules,
            chains: Chains::new(rules.hash, rules.max_insert_length < LONGEST),
            triples,
            origin: 0,
            held: None,
            review_at: 0,
            copy_end: 0,
            stride: (0, 32),
        }
    }

    /// The token at `at`, from the bytes before `horizon`.
    #[inline(always)]
    pub fn predict(&mut self, view: View, at: u64, horizon: u64, stats: &BlockStats) -> Token {
        match self.choose(view, at, horizon, stats) {
            Some(Match { len, distance }) => Token { value: len as u16, distance: distance as u16 },
            None => Token::literal(view.byte(at)),
        }
    }

    /// Moves over a copy, whether predicted or not.
    #[inline(always)]
    pub fn pass_copy(&mut self, view: View, at: u64, len: usize, horizon: u64) {
        let (end, rules) = (at + len as u64, &self.rules);
        if len > rules.max_insert_length || rules.max_insert_length < LONGEST && horizon - end < 3 {
            self.chains.index_through(view, at);
            self.copy_end = end;
            // zlib indexes the last two bytes before a flush when it resumes.
            self.chains.skip_to((end - u64::from(rules.inserts_last)).min(horizon - 2));
        }
    }

    /// Forgets the held match, after a misprediction.
    pub fn drop_held(&mut self) {
        self.held = None;
    }

    pub fn is_holding(&self) -> bool {
        self.held.is_some()
    }

    pub fn forget_before(&mut self, at: u64) {
        self.origin = at;
    }

    /// Starts over with the bytes in reach as a preset dictionary.
    pub fn prime(&mut self) {
        if self.rules.max_insert_length < LONGEST {
            self.chains.restart();
        }
    }

    /// The first position in the compressor's buffer while it works at `at`.
    pub fn buffer_start(&self, at: u64) -> u64 {
        let window = self.rules.window as u64;
        let excess = at.saturating_sub(self.origin + 2 * window - WINDOW_MARGIN as u64);
        self.origin + ((excess + window - 1) & !(window - 1))
    }

    /// The distances at which `len` bytes from `at` are known to recur, nearest first.
    pub fn matching_distances(
        &mut self,
        view: View,
        at: u64,
        len: usize,
    ) -> impl Iterator<Item = usize> {
        let chains = self.triples.as_mut().filter(|_| len == 3).unwrap_or(&mut self.chains);
        chains.index_through(view, at);
        let distances = chains.distances(at, at.min(MAX_DISTANCE.into()) as usize);
        distances.take(MAX_RANKED).filter(move |&distance| {
            let (earlier, ahead) = (view.slice(at - distance as u64, len), view.slice(at, len));
            earlier[len - 1] == ahead[len - 1] && earlier == ahead
        })
    }

    #[inline(always)]
    fn choose(&mut self, view: View, at: u64, horizon: u64, stats: &BlockStats) -> Option<Match> {
        let current = match (self.held.take(), self.rules.parse) {
            (Some((held, 0)), _) => held,
            (Some((held, literals)), _) => return self.hold(held, literals),
            (None, Parse::Literals) => return None,
            (None, Parse::Runs) => return self.run(view, at, horizon),
            (None, _) => {
                if self.triples.is_some() {
                    self.adapt(view, at, horizon, stats);
                }
                self.search(view, at, horizon, self.rules.min_match - 1, self.rules.max_chain)?
            }
        };
        let rules = &self.rules;
        match rules.parse {
            Parse::Lazy if current.len < rules.max_lazy => {
                let is_good = current.len >= rules.good_length;
                let max_chain = if is_good { rules.max_chain_when_good } else { rules.max_chain };
                match self.search(view, at + 1, horizon, current.len, max_chain) {
                    Some(next) => self.hold(next, 1),
                    None => Some(current),
                }
            }
            Parse::LazyByScore(steps) if current.len < rules.nice_length => {
                self.lazy_by_score(view, at, horizon, current, steps)
            }
            Parse::ExtendBackwards => self.extend_back(view, at, horizon, current),
            _ => Some(current),
        }
    }

    /// Defers `next` until after so many literals. Returns `None`, for the first of them.
    #[inline]
    fn hold(&mut self, next: Match, literals: usize) -> Option<Match> {
        self.held = Some((next, literals - 1));
        None
    }

    fn run(&self, view: View, at: u64, horizon: u64) -> Option<Match> {
        let limit = (horizon - at).min(LONGEST as u64) as usize;
        let repeats = at > self.origin && view.byte(at - 1) == view.byte(at);
        let len =
            repeats.then(|| common_prefix(view.slice(at - 1, limit), view.slice(at, limit)))?;
        (len >= 3).then_some(Match { len, distance: 1 })
    }

    fn lazy_by_score(
        &mut self,
        view: View,
        at: u64,
        horizon: u64,
        current: Match,
        steps: usize,
    ) -> Option<Match> {
        let score = |it: Match| 4 * it.len as i32 - it.distance.ilog2() as i32;
        for step in 1..=steps {
            let max_chain = self.rules.max_chain >> step;
            let next = self.search(view, at + step as u64, horizon, current.len - 1, max_chain);
            if let Some(next) = next.filter(|&it| score(it) - score(current) > 4 * step as i32 - 2)
            {
                return self.hold(next, step);
            }
        }
        Some(current)
    }

    fn extend_back(
        &mut self,
        view: View,
        at: u64,
        horizon: u64,
        mut current: Match,
    ) -> Option<Match> {
        let margin = WINDOW_MARGIN as u64;
        let buffer_end = self.buffer_start(at) + 2 * self.rules.window as u64;
        loop {
            let end = at + current.len as u64;
            if horizon - at <= margin || end + margin >= buffer_end {
                return Some(current);
            }
            self.pass_copy(view, at, current.len, horizon);
            let Some(next) = self.search(view, end, horizon, 3, self.rules.max_chain) else {
                return Some(current);
            };
            let source = end - next.distance as u64;
            let room = current.len.min(256usize.saturating_sub(next.len));
            let room = (source - self.origin).saturating_sub(1).min(room as u64);
            let tail = |end: u64| view.slice(end - room, room as usize);
            let gain = common_suffix(tail(source), tail(end));
            let longer = Match { len: next.len + gain, ..next };
            match current.len - gain {
                0 => current = longer,
                1 => return self.hold(longer, 1),
                _ => {
                    self.held = Some((next, 0));
                    return Some(current);
                }
            }
        }
    }

    #[inline(always)]
    fn search(
        &mut self,
        view: View,
        at: u64,
        horizon: u64,
        prev_length: usize,
        max_chain: usize,
    ) -> Option<Match> {
        let rules = &self.rules;
        let limit = (horizon - at).min(LONGEST as u64) as usize;
        if limit < rules.min_lookahead {
            return None;
        }
        let behind = (at - self.origin).min(MAX_DISTANCE as u64 + 1) as usize;
        let mut search = Search {
            prev_length,
            limit,
            nice_length: rules.nice_length,
            max_chain,
            max_distance: (0, 0),
            is_grouped: false,
        };
        let found = if rules.quirk == Quirk::Zlib {
            let behind = behind.saturating_sub(1);
            search.max_distance =
                (behind.min(rules.max_distance), behind.min(rules.max_distance - 1));
            self.chains.index_through(view, at);
            self.chains.longest(view, at, &search)
        } else {
            self.search_with_quirks(view, at, behind, search)
        };
        found.filter(|it| it.len != self.rules.too_far.0 || it.distance <= self.rules.too_far.1)
    }
}
