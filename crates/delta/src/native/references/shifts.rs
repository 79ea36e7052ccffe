//! Where the targets of one program have moved: what the matches imply, and what references have
//! shown. A *shift* is a new address or index less the old one, modulo 2³².

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::program::{OldAndNew, Program};
use crate::coding::hash;
use crate::instruction_set::reference::{ADDRESS, Reference};
use crate::matches::{Match, overlapping};
use crate::native::parameters::{Parameters, Size};

/// References learn from others whose targets lie in the same run of this many addresses or
/// indices.
const NEIGHBOURHOOD_BITS: u32 = 8;

/// About what a decoder takes for each of a program's [`spans`].
pub const MEMORY_PER_SPAN: u64 = 32;

/// The start, end, weight and shift of each run of old addresses that moves as one: a pin, or the
/// part of a match that lies in one mapping of each image.
pub fn spans(program: &Program, matches: &[Match]) -> impl Iterator<Item = (u32, u32, usize, u32)> {
    let (old, new) = (&program.old, &program.new);
    let pinned =
        |&(old, new): &OldAndNew| (old, old.saturating_add(1), usize::MAX, new.wrapping_sub(old));
    let parts = overlapping(matches, &new.bytes).iter().flat_map(move |whole| {
        let mut rest = whole.within(new.bytes.clone()).within_old(old.bytes.clone());
        std::iter::from_fn(move || {
            (rest.len > 0).then(|| {
                let ((from, old_end), (to, new_end)) = (old.locate(rest.old), new.locate(rest.new));
                let len = rest.len.min(old_end - rest.old).min(new_end - rest.new);
                rest = rest.within(rest.new + len..usize::MAX);
                (from, from.saturating_add(len as u32), whole.len, to.wrapping_sub(from))
            })
        })
    });
    program.pins.iter().map(pinned).chain(parts)
}

/// The shift of each old address, by the longest match that covers it or else the last before it.
pub struct Implied {
    /// Where each shift takes over, in order.
    steps: Vec<(u32, u32)>,
    /// For each equal slice of the addresses, the step in force at its start.
    slices: Vec<u32>,
    slice_bits: u32,
}

impl Implied {
    pub fn new(program: &Program, matches: &[Match]) -> Self {
        let mut spans: Vec<_> = spans(program, matches).collect();
        spans.sort_unstable();
        let mut borders: Vec<_> = spans.iter().flat_map(|span| [span.0, span.1]).collect();
        borders.sort_unstable();

        let (mut steps, mut open, mut spans) =
            (vec![(0, 0)], BinaryHeap::new(), spans.into_iter().peekable());
        for border in borders {
            while let Some((_, end, weight, shift)) = spans.next_if(|span| span.0 <= border) {
                open.push((weight, Reverse(shift), end));
            }
            while open.peek().is_some_and(|it| it.2 <= border) {
                open.pop();
            }
            if let Some(&(_, Reverse(shift), _)) =
                open.peek().filter(|it| it.1.0 != steps[steps.len() - 1].1)
            {
                steps.push((border, shift));
            }
        }

        let slice_bits = (program.address_bound / steps.len() as u32 / 2).max(2).ilog2();
        let starts = (0..=u64::from(program.address_bound >> slice_bits) + 1)
            .map(|slice| slice << slice_bits);
        let slices = starts
            .map(|start| steps.partition_point(|step| u64::from(step.0) <= start) as u32 - 1)
            .collect();
        Self { steps, slices, slice_bits }
    }

    /// The shift of an address below the program's bound.
    #[inline]
    pub fn shift(&self, address: u32) -> u32 {
        let slice = (address >> self.slice_bits) as usize;
        let steps = &self.steps[self.slices[slice] as usize..=self.slices[slice + 1] as usize];
        steps[steps.partition_point(|step| step.0 <= address) - 1].1
    }
}

/// Why a shift is thought likely.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Basis {
    /// Another reference with the same target had it.
    Shown,
    Implied,
    /// The last reference with a target nearby had it.
    Neighbour,
    /// The last reference of its subtype had it.
    Last,
}

#[derive(Clone, Copy)]
pub struct Likely {
    pub shift: u32,
    pub basis: Basis,
}

/// A direct-mapped cache. A key is kept inverted, so that an empty slot holds no likely one.
pub struct Cache(Vec<(u32, u32)>);

impl Cache {
    pub fn new(slots: usize) -> Self {
        Self(vec![(0, 0); slots])
    }

    #[inline]
    fn slot(&self, key: u32) -> usize {
        ((u64::from(hash(0, key)) * self.0.len() as u64) >> 32) as usize
    }

    #[inline]
    pub fn get(&self, key: u32) -> Option<u32> {
        let (held, value) = self.0[self.slot(key)];
        (held == !key).then_some(value)
    }

    #[inline]
    pub fn set(&mut self, key: u32, value: u32) {
        let slot = self.slot(key);
        self.0[slot] = (!key, value);
    }
}

pub struct Shifts {
    implied: Implied,
    shown: Cache,
    neighbours: Cache,
    last: [u32; 256],
}

impl Shifts {
    /// The most that the caches take.
    pub fn memory(parameters: Parameters) -> u64 {
        10 * parameters.most(Size::ShiftSlots) as u64
    }

    pub fn new(program: &Program, matches: &[Match], parameters: Parameters) -> Self {
        let slots = (program.old.bytes.len() / 16).clamp(64, parameters.most(Size::ShiftSlots));
        Self {
            implied: Implied::new(program, matches),
            shown: Cache::new(slots),
            neighbours: Cache::new(slots / 8),
            last: [0; _],
        }
    }

    /// The keys of a target and of its neighbourhood. A DEX table's number goes in the top byte,
    /// where no address reaches, and its neighbourhoods are an eighth as long.
    #[inline]
    fn keys(reference: &Reference) -> (u32, u32) {
        match reference.space {
            ADDRESS => (reference.target, reference.target >> NEIGHBOURHOOD_BITS),
            table => {
                let table = (0xf0 + u32::from(table)) << 24;
                (table ^ reference.target, table ^ reference.target >> (NEIGHBOURHOOD_BITS - 3))
            }
        }
    }

    /// The likely shifts of a reference's target, the likeliest first.
    #[inline]
    pub fn likely(&self, reference: &Reference) -> (Likely, Option<Likely>) {
        let (own, near) = Self::keys(reference);
        let neighbour =
            self.neighbours.get(near).map(|shift| Likely { shift, basis: Basis::Neighbour });
        // Nothing is learned of a target without its neighbourhood, whose cache is quicker to ask.
        let shown = neighbour
            .and_then(|_| self.shown.get(own))
            .map(|shift| Likely { shift, basis: Basis::Shown });
        let otherwise = match reference.space {
            ADDRESS => {
                Likely { shift: self.implied.shift(reference.target), basis: Basis::Implied }
            }
            _ => Likely { shift: self.last[usize::from(reference.subtype)], basis: Basis::Last },
        };
        match (shown, neighbour) {
            (Some(shown), Some(neighbour)) if reference.space != ADDRESS => {
                (shown, Some(neighbour))
            }
            (Some(shown), _) => (shown, Some(otherwise)),
            (None, Some(neighbour)) if reference.space != ADDRESS => (neighbour, Some(otherwise)),
            (None, _) => (otherwise, neighbour),
        }
    }

    #[inline]
    pub fn learn(&mut self, reference: &Reference, shift: u32) {
        let (own, near) = Self::keys(reference);
        self.shown.set(own, shift);
        self.neighbours.set(near, shift);
        self.last[usize::from(reference.subtype)] = shift;
    }
}
