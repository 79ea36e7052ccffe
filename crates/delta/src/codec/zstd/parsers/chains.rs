//! Hash chains, in which the lazy strategies search when the window is small.

use super::lazy::{Finder, Found};
use super::search::{HASH_READ_LEN, Heads, resume, slide};
use crate::codec::zstd::levels::Parameters;
use crate::codec::zstd::window::View;

pub struct Chains {
    heads: Heads,
    /// For each recent position, the one before it with its hash.
    links: Vec<u32>,
    /// The first position that is not indexed.
    next: usize,
    attempts: usize,
}

impl Chains {
    fn index(&mut self, view: &View, end: usize) {
        let mask = self.links.len() - 1;
        for at in self.next..end {
            self.links[at & mask] = self.heads.insert(view, at) as u32;
        }
    }
}

impl Finder for Chains {
    fn new(parameters: &Parameters) -> Self {
        Self {
            heads: Heads::new(parameters.min_match, parameters.hash_log),
            links: vec![0; 1 << parameters.chain_log],
            next: 0,
            attempts: 1 << parameters.search_log,
        }
    }

    fn load(&mut self, view: &View) {
        self.next = view.low;
        self.index(view, view.end().saturating_sub(HASH_READ_LEN));
        self.next = view.end();
    }

    fn resume(&mut self, view: &View) {
        self.next = resume(view, self.next);
    }

    #[inline]
    fn find(&mut self, view: &View, at: usize, is_skipping: bool) -> Found {
        self.index(view, if is_skipping { at.min(self.next + 1) } else { at });
        self.next = at;
        let (mut best, mut source) = (Found::NONE, self.heads.get(view, at));
        for _ in 0..self.attempts {
            // The link of an older position has been overwritten.
            let is_linked = source + self.links.len() > at;
            if !(view.lowest(at)..at).contains(&source)
                || best.improve(view, at, source)
                || !is_linked
            {
                break;
            }
            source = self.links[source & (self.links.len() - 1)] as usize;
        }
        best
    }

    fn slide(&mut self, by: usize) {
        self.heads.slide(by);
        slide(&mut self.links, by);
        self.next = self.next.saturating_sub(by);
    }
}
