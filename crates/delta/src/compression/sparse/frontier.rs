//! The cheapest ways found so far to the offsets ahead of the parser.
//!
//! An *arrival* is one path to an offset, with its cost. Each offset keeps a few with different
//! latest distances, since a costlier path there may make the next match a cheap repeat.

use std::ops::Range;

use super::model::Symbol;

/// More arrivals make a smaller stream, slowly.
const ARRIVALS: usize = 2;
/// An arrival that is this much costlier than the best is dropped.
const SLACK: u32 = 16 * 64;
/// A power of two beyond the longest match.
const RING_LEN: usize = 512;

/// The last symbol of a path, and the node before it.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub cost: u32,
    pub from: u32,
    pub symbol: Symbol,
    /// How many of its bytes the symbol takes over from the match before it.
    pub borrowed: u32,
    /// The path's latest distance.
    pub latest: u32,
}

impl Arrival {
    /// Where every path starts.
    pub const START: Self =
        Self { cost: 0, from: 0, symbol: Symbol { len: 0, distance: 0 }, borrowed: 0, latest: 0 };
}

type Arrivals = [Arrival; ARRIVALS];
const UNREACHED: Arrivals = [Arrival { cost: u32::MAX, ..Arrival::START }; _];

/// The arrivals at the offsets ahead.
pub struct Frontier {
    ring: Box<[Arrivals; RING_LEN]>,
    /// The furthest offset that has any.
    pub reach: usize,
}

impl Frontier {
    pub fn new() -> Self {
        Self { ring: Box::new([UNREACHED; _]), reach: 0 }
    }

    #[inline]
    pub fn offer(&mut self, at: usize, arrival: Arrival) {
        let held = &mut self.ring[at % RING_LEN];
        if arrival.cost >= held[ARRIVALS - 1].cost {
            return;
        }
        let same_distance = held.iter().position(|it| it.latest == arrival.latest);
        let mut place = same_distance.unwrap_or(ARRIVALS - 1);
        if arrival.cost < held[place].cost {
            while place > 0 && arrival.cost < held[place - 1].cost {
                held[place] = held[place - 1];
                place -= 1;
            }
            held[place] = arrival;
            self.reach = self.reach.max(at);
        }
    }

    /// The first offset after `at` that has an arrival.
    #[inline]
    pub fn next(&self, at: usize) -> usize {
        (at + 1..self.reach)
            .find(|at| self.ring[at % RING_LEN][0].cost != u32::MAX)
            .unwrap_or(self.reach)
    }

    /// Takes away the arrivals at `at`, and returns those worth following, the cheapest first.
    #[inline]
    pub fn take(&mut self, at: usize) -> impl Iterator<Item = Arrival> + use<> {
        let arrivals = std::mem::replace(&mut self.ring[at % RING_LEN], UNREACHED);
        arrivals.into_iter().take_while(move |it| it.cost - arrivals[0].cost < SLACK)
    }

    pub fn clear(&mut self, offsets: Range<usize>) {
        for at in offsets {
            let arrivals = &mut self.ring[at % RING_LEN];
            if arrivals[0].cost != u32::MAX {
                *arrivals = UNREACHED;
            }
        }
    }
}
