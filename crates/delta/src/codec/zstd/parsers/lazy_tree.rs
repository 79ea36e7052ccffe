//! The index of `btlazy2`: new positions wait in a chain above the root of their tree, and are
//! sorted into it only when a search comes their way.

use super::lazy::{Finder, Found};
use super::search::resume;
use super::tree::{Descent, Frontier, Tree};
use crate::codec::zstd::format::symbols::REPEAT_CODES;
use crate::codec::zstd::levels::Parameters;
use crate::codec::zstd::window::View;

/// Stands for the larger child of a position that waits. Its other link is the chain.
const UNSORTED: u32 = 1;
/// The bits of offset that the first match of a search is weighed against.
const NO_MATCH_BITS: u32 = 29;

pub struct LazyTree {
    tree: Tree,
    /// The positions that a search is about to sort, the latest first.
    waiting: Vec<usize>,
}

impl LazyTree {
    /// Sorts the latest of the waiting positions that hash like `at`, and drops the others.
    #[inline]
    fn sort(&mut self, view: &View, at: usize) {
        let tree = &mut self.tree;
        let stale = tree.stale(at).max(view.lowest(at));
        let mut position = tree.roots.get(view, at);
        while position > stale && tree.links[tree.slot(position) + 1] == UNSORTED {
            let slot = tree.slot(position);
            if self.waiting.len() + 1 == tree.attempts {
                tree.links[slot..][..2].fill(0);
                break;
            }
            self.waiting.push(position);
            position = tree.links[slot] as usize;
        }
        while let Some(position) = self.waiting.pop() {
            let descent = Descent {
                root: tree.links[tree.slot(position)] as usize,
                lowest: view.lowest(position) + 1,
                stale,
                attempts: tree.attempts - 1 - self.waiting.len(),
            };
            // A position is compared only up to the end of its own segment.
            let end = if position < view.seam { view.seam } else { view.end() };
            let segment = View { bytes: &view.bytes[..end], ..*view };
            tree.descend(&segment, position, descent, |_, _| true);
        }
    }
}

impl Finder for LazyTree {
    fn new(parameters: &Parameters) -> Self {
        Self { tree: Tree::new(parameters), waiting: Vec::new() }
    }

    fn load(&mut self, view: &View) {
        self.tree.load(view);
    }

    fn resume(&mut self, view: &View) {
        self.tree.next = resume(view, self.tree.next);
    }

    fn find(&mut self, view: &View, at: usize, _: bool) -> Found {
        if at < self.tree.next {
            return Found::NONE;
        }
        for position in self.tree.next..at {
            let (slot, root) = (self.tree.slot(position), self.tree.roots.insert(view, position));
            self.tree.links[slot..][..2].copy_from_slice(&[root as u32, UNSORTED]);
        }
        self.sort(view, at);

        let (mut best, mut best_bits) = (Found { len: 0, source: 0 }, NO_MATCH_BITS);
        let mut frontier = Frontier::new(at);
        let descent = self.tree.take_root(view, at, view.lowest(at) + 1);
        self.tree.descend(view, at, descent, |source, len| {
            if len > best.len {
                frontier.note(source, len);
                let distance = (at - source) as u32;
                // Each byte more is worth four more bits of offset.
                if 4 * (len - best.len) as u32 + best_bits > (distance + 1).ilog2() {
                    (best, best_bits) = (Found { len, source }, (distance + REPEAT_CODES).ilog2());
                }
            }
            true
        });
        self.tree.next = frontier.next();
        best
    }

    fn slide(&mut self, by: usize) {
        self.tree.slide(by);
    }
}
