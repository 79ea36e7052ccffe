//! Binary search trees of positions, one for each hash, sorted by the bytes that follow them.
//!
//! A new position becomes the root. On the way down from the old root, each node that is met is
//! hung to its smaller or its larger side, and those nodes are its best matches.

use super::search::{HASH_READ_LEN, Heads, slide};
use crate::codec::zstd::levels::Parameters;
use crate::codec::zstd::window::View;

/// Where a match goes on for more than this past the position, what it covers is not indexed.
const OVERRUN: usize = 8;
/// Nor is what follows a longer match than this, up to so many positions.
const LONG_MATCH: usize = 384;
const MOST_SKIPPED: usize = 192;

pub struct Tree {
    pub roots: Heads,
    /// The smaller and the larger child of each recent position, in turn.
    pub links: Vec<u32>,
    /// The first position that is not indexed.
    pub next: usize,
    pub attempts: usize,
}

/// One walk down a tree.
pub struct Descent {
    pub root: usize,
    /// The lowest position that is compared.
    pub lowest: usize,
    /// Up to this position, the children of a node are not to be trusted.
    pub stale: usize,
    pub attempts: usize,
}

/// Follows how far the matches at a position copy from, to say where indexing goes on.
pub struct Frontier(usize);

impl Frontier {
    pub fn new(at: usize) -> Self {
        Self(at + OVERRUN + 1)
    }

    #[inline]
    pub fn note(&mut self, source: usize, len: usize) {
        self.0 = self.0.max(source + len);
    }

    pub fn next(&self) -> usize {
        self.0 - OVERRUN
    }
}

impl Tree {
    pub fn new(parameters: &Parameters) -> Self {
        Self {
            roots: Heads::new(parameters.min_match.max(4), parameters.hash_log),
            links: vec![0; 1 << parameters.chain_log],
            next: 0,
            attempts: 1 << parameters.search_log,
        }
    }

    /// Where the smaller child of `position` is kept. The larger one follows.
    #[inline]
    pub fn slot(&self, position: usize) -> usize {
        (2 * position) & (self.links.len() - 1)
    }

    /// The highest position whose links may have been overwritten when `at` is inserted.
    #[inline]
    pub fn stale(&self, at: usize) -> usize {
        (at + 1).saturating_sub(self.links.len() / 2)
    }

    /// Makes `at` the root of its tree, and returns the walk from the former root.
    #[inline]
    pub fn take_root(&mut self, view: &View, at: usize, lowest: usize) -> Descent {
        let root = self.roots.insert(view, at);
        Descent { root, lowest, stale: self.stale(at), attempts: self.attempts }
    }

    /// Hangs the nodes of a `descent` under `at`. `visit` is told each one's position and the
    /// length of its match, and says whether to go on.
    #[inline(always)]
    pub fn descend(
        &mut self,
        view: &View,
        at: usize,
        descent: Descent,
        mut visit: impl FnMut(usize, usize) -> bool,
    ) {
        // On each side: the link that is open, and how many bytes all that will hang there share.
        let (mut smaller, mut larger) = (self.slot(at), self.slot(at) + 1);
        let (mut smaller_len, mut larger_len) = (0, 0);
        let mut node = descent.root;
        for _ in 0..descent.attempts {
            if !(descent.lowest..at).contains(&node) {
                break;
            }
            let known = usize::min(smaller_len, larger_len);
            let len = known + view.match_len(at + known, node + known);
            // At the end of the span, nothing says which of the two is smaller.
            if !visit(node, len) || at + len == view.end() {
                break;
            }
            let children = self.slot(node);
            if view.bytes[node + len] < view.bytes[at + len] {
                self.links[smaller] = node as u32;
                if node <= descent.stale {
                    self.links[larger] = 0;
                    return;
                }
                (smaller, smaller_len) = (children + 1, len);
                node = self.links[smaller] as usize;
            } else {
                self.links[larger] = node as u32;
                if node <= descent.stale {
                    self.links[smaller] = 0;
                    return;
                }
                (larger, larger_len) = (children, len);
                node = self.links[larger] as usize;
            }
        }
        (self.links[smaller], self.links[larger]) = (0, 0);
    }

    /// Inserts the positions before `end`, but for those that repetitive content lets it skip.
    #[inline]
    pub fn index(&mut self, view: &View, end: usize) {
        let (mut at, lowest) = (self.next, view.lowest(end));
        while at < end {
            let (mut longest, mut frontier) = (OVERRUN, Frontier::new(at));
            let descent = self.take_root(view, at, lowest);
            self.descend(view, at, descent, |source, len| {
                if len > longest {
                    longest = len;
                    frontier.note(source, len);
                }
                true
            });
            at = frontier.next().max(at + longest.saturating_sub(LONG_MATCH).min(MOST_SKIPPED));
        }
        self.next = end;
    }

    pub fn load(&mut self, view: &View) {
        self.next = view.low;
        self.index(view, view.end().saturating_sub(HASH_READ_LEN));
        self.next = view.end();
    }

    pub fn slide(&mut self, by: usize) {
        self.roots.slide(by);
        slide(&mut self.links, by);
        self.next = self.next.saturating_sub(by);
    }
}
