//! Lists the matches that the optimal parser weighs at a position, each longer than the last:
//! those with repeat offsets, a near one of three bytes, and those in the tree.

use super::search::{Heads, repeat_source, resume};
use super::tree::{Frontier, Tree};
use crate::codec::zstd::format::symbols::{REPEAT_CODES, Repeats};
use crate::codec::zstd::levels::Parameters;
use crate::codec::zstd::window::View;

/// The most positions that the parser weighs at once. A longer match ends a search.
pub const HORIZON: usize = 1 << 12;
pub const MAX_TRIPLES_LOG: u32 = 17;
/// A match of three bytes is worthless from this far.
const FAR: usize = 1 << 18;

#[derive(Clone, Copy)]
pub struct Match {
    pub len: u32,
    pub offset_value: u32,
}

pub struct Matches {
    pub tree: Tree,
    /// Positions by their first three bytes, if matches may be so short.
    triples: Option<Heads>,
    next_triple: usize,
    pub min_len: usize,
    /// A longer match is taken without weighing others.
    pub sufficient_len: usize,
    pub found: Vec<Match>,
}

impl Matches {
    pub fn new(parameters: &Parameters) -> Self {
        let triples_log = parameters.window_log.min(MAX_TRIPLES_LOG);
        Self {
            tree: Tree::new(parameters),
            triples: (parameters.min_match == 3).then(|| Heads::new(3, triples_log)),
            next_triple: 0,
            min_len: parameters.min_match.min(4) as usize,
            sufficient_len: parameters.target_len,
            found: Vec::new(),
        }
    }

    /// Gets ready for a span.
    pub fn resume(&mut self, view: &View) {
        self.tree.next = resume(view, self.tree.next);
        self.next_triple = self.tree.next;
    }

    /// Forgets every position.
    pub fn clear(&mut self) {
        self.tree.roots.clear();
        self.tree.next = 0;
        self.triples.iter_mut().for_each(Heads::clear);
    }

    pub fn slide(&mut self, by: usize) {
        self.tree.slide(by);
        self.triples.iter_mut().for_each(|triples| triples.slide(by));
    }

    /// Lists the matches at `at`, after so many `literals`, and returns the longest.
    #[inline]
    pub fn find(
        &mut self,
        view: &View,
        at: usize,
        repeats: Repeats,
        literals: u32,
    ) -> Option<Match> {
        self.found.clear();
        if at >= self.tree.next {
            self.tree.index(view, at);
            self.search(view, at, repeats, literals);
        }
        self.found.last().copied()
    }

    #[inline]
    fn search(&mut self, view: &View, at: usize, repeats: Repeats, literals: u32) {
        let (lowest, mut longest) = (view.lowest(at), self.min_len - 1);
        let enough = (self.sufficient_len + 1).min(view.end() - at);
        let with_distance = |source: usize, len: usize| Match {
            len: len as u32,
            offset_value: (at - source) as u32 + REPEAT_CODES,
        };
        for offset_value in 1..=REPEAT_CODES {
            let distance = repeats.distance(offset_value, literals);
            let Some(source) = repeat_source(view, at, distance, lowest) else { continue };
            let len = view.match_len(at, source);
            if len > longest {
                longest = len;
                self.found.push(Match { len: len as u32, offset_value });
                if len >= enough {
                    return;
                }
            }
        }
        if let Some(triples) = self.triples.as_mut().filter(|_| self.found.is_empty()) {
            (self.next_triple..at).for_each(|position| _ = triples.insert(view, position));
            self.next_triple = at;
            let source = triples.get(view, at);
            let is_near = (lowest..at).contains(&source) && at - source < FAR;
            let len = if is_near { view.match_len(at, source) } else { 0 };
            if len > longest {
                longest = len;
                self.found.push(with_distance(source, len));
                if len >= enough {
                    self.tree.next = at + 1;
                    return;
                }
            }
        }
        let mut frontier = Frontier::new(at);
        let descent = self.tree.take_root(view, at, lowest);
        self.tree.descend(view, at, descent, |source, len| {
            if len > longest {
                longest = len;
                frontier.note(source, len);
                self.found.push(with_distance(source, len));
            }
            len <= HORIZON
        });
        self.tree.next = frontier.next();
    }
}
