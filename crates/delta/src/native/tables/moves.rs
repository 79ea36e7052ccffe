//! What the matches of a program say of its addresses, in both directions.

use crate::matches::Match;
use crate::native::references::program::Program;
use crate::native::references::shifts::{Implied, spans};

/// How many spans a search looks at. More reach across code that is cut up more finely.
const REACH: usize = 12;

/// New addresses whose bytes are matched with old ones.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: u32,
    pub len: u32,
    pub shift: u32,
}

impl Span {
    #[inline]
    fn contains(&self, new: u32) -> bool {
        new.wrapping_sub(self.start) < self.len
    }
}

pub struct Moves {
    /// In order.
    spans: Vec<Span>,
    implied: Implied,
    address_bound: u32,
}

impl Moves {
    pub fn new(program: &Program, matches: &[Match]) -> Self {
        let span = |(old, end, _, shift): (u32, u32, _, _)| Span {
            start: old.wrapping_add(shift),
            len: end - old,
            shift,
        };
        let mut spans = Vec::from_iter(spans(program, matches).map(span));
        spans.sort_by_key(|span| span.start);
        Self {
            spans,
            implied: Implied::new(program, matches),
            address_bound: program.address_bound,
        }
    }

    /// The number of the last span that starts by `new`, or else zero. `hint` may be it.
    #[inline]
    fn span_at(&self, new: u32, hint: &mut usize) -> usize {
        if !self.spans.get(*hint).is_some_and(|span| span.contains(new)) {
            *hint = self.spans.partition_point(|span| span.start <= new).saturating_sub(1);
        }
        *hint
    }

    /// The old address that `new` is matched with.
    #[inline]
    pub fn counterpart(&self, new: u32, hint: &mut usize) -> Option<u32> {
        let span = self.spans.get(self.span_at(new, hint)).filter(|span| span.contains(new))?;
        Some(new.wrapping_sub(span.shift))
    }

    /// The next few spans from `new` on.
    pub fn spans_from(&self, new: u32, hint: &mut usize) -> impl Iterator<Item = Span> + use<'_> {
        self.spans[self.span_at(new, hint)..].iter().take(REACH).filter_map(move |span| {
            let skipped = new.saturating_sub(span.start);
            Some(Span { start: span.start + skipped, len: span.len.checked_sub(skipped)?, ..*span })
        })
    }

    /// Where `old` has gone, by the longest match that covers it.
    pub fn implied(&self, old: u32) -> Option<u32> {
        (old < self.address_bound).then(|| old.wrapping_add(self.implied.shift(old)))
    }

    /// Where `old` has gone, by a match a little past the new address `near`.
    pub fn nearby(&self, old: u32, near: u32, hint: &mut usize) -> Option<u32> {
        let moved =
            |span: Span| Some(old.wrapping_add(span.shift)).filter(|&new| span.contains(new));
        self.spans_from(near, hint).find_map(moved)
    }
}
