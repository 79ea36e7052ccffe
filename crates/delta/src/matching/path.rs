//! The cheapest way through one piece of the new file.
//!
//! A *lane* is one alignment of the new file with the old. A few lanes and the option of plain
//! literals advance together, each carrying the cost of the best path that ends in it, as in the
//! Viterbi algorithm. Whenever the best path has paid enough since the last look, new lanes are
//! looked up and extended backwards to their cheapest entry. Bytes on which all lanes agree are
//! skipped at the speed of a comparison, and everything else is bounded, so time is linear.

use std::ops::Range;

use super::costs::{Costs, Differences, Literals};
use super::suffixes::SuffixIndex;
use super::{Match, Matcher};
use crate::matches::common_prefix;

/// More lanes keep more alternatives alive, and slow every step.
const MAX_LANES: usize = 6;
/// How many former leaders are tried again at each look-up.
const REMEMBERED_LANES: usize = 4;
/// How far back a new lane may start. A power of two.
const HISTORY_LEN: usize = 1024;
/// Fruitless look-ups grow this many times rarer, as they do in compressed data.
const MAX_BACKOFF: u32 = 8;
/// How far behind a fresh start a lane may fall before it is abandoned.
const SLACK: u32 = 16 * 8;

/// The matches of the cheapest path through `piece`, in order.
pub fn cheapest(
    old: &[u8],
    new: &[u8],
    piece: &Range<usize>,
    mut seeds: &[Match],
    suffixes: &SuffixIndex,
    Matcher { costs, lookup_interval, .. }: &Matcher,
) -> Vec<Match> {
    let shift = seeds.first().map_or(0, Match::shift);
    let mut walk = Walk::new(old, &new[..piece.end], piece.start, shift, costs);
    let (mut next_lookup, mut fruitless) = (0, 0);
    while walk.at < piece.end {
        while seeds.first().is_some_and(|seed| seed.new_range().end <= walk.at) {
            seeds = &seeds[1..];
        }
        let best = walk.best();
        if best.cost >= next_lookup {
            let at = walk.at;
            walk.leaders.into_iter().for_each(|shift| walk.consider(shift));
            seeds.iter().take(1).for_each(|seed| walk.consider(seed.shift()));
            suffixes.search(&new[at..], |old_at| walk.consider(old_at as isize - at as isize));
            fruitless = if walk.lanes.is_empty() { fruitless + 1 } else { 0 };
            next_lookup = best.cost + lookup_interval * (1 + fruitless / 16).min(MAX_BACKOFF);
        }
        walk.advance();
    }
    walk.trace_back()
}

/// The end of a path: its cost, its last match and the offset at which that match stops.
#[derive(Clone, Copy)]
struct Tip {
    cost: u32,
    entry: u32,
    end: usize,
}

/// The start of a match on some path.
struct Entry {
    start: usize,
    shift: isize,
    before: Tip,
}

struct Lane {
    shift: isize,
    cost: u32,
    entry: u32,
    /// The next offset at which the lane's bytes differ, or run out.
    equal_until: usize,
    differences: Differences,
}

struct Walk<'a> {
    old: &'a [u8],
    new: &'a [u8],
    costs: &'a Costs,
    start: usize,
    at: usize,
    lanes: Vec<Lane>,
    /// The shifts of the lanes that led most recently.
    leaders: [isize; REMEMBERED_LANES],
    /// The best path that ends in a literal.
    literal: Tip,
    literals: Literals,
    /// The best path to each recent offset.
    history: Box<[Tip; HISTORY_LEN]>,
    /// Entry 0 stands for the start of the piece.
    entries: Vec<Entry>,
}

impl<'a> Walk<'a> {
    fn new(old: &'a [u8], new: &'a [u8], start: usize, shift: isize, costs: &'a Costs) -> Self {
        let origin = Tip { cost: 0, entry: 0, end: start };
        Self {
            old,
            new,
            costs,
            start,
            at: start,
            lanes: Vec::new(),
            leaders: [shift; REMEMBERED_LANES],
            literal: Tip { cost: costs.gap, ..origin },
            literals: Literals::new(),
            history: Box::new([origin; HISTORY_LEN]),
            entries: vec![Entry { start, shift, before: origin }],
        }
    }

    #[inline]
    fn best(&self) -> Tip {
        self.history[self.at % HISTORY_LEN]
    }

    /// Adds the lane with `shift`, if it holds any promise.
    fn consider(&mut self, shift: isize) {
        let old_at = self.at.wrapping_add_signed(shift);
        if old_at >= self.old.len() || self.lanes.iter().any(|lane| lane.shift == shift) {
            return;
        }
        let (cost, start) = self.cheapest_entry(shift);
        let equal_until = self.at + common_prefix(&self.old[old_at..], &self.new[self.at..]);
        if equal_until - start < 4 {
            return;
        }
        let entry = self.entries.len() as u32;
        self.entries.push(Entry { start, shift, before: self.history[start % HISTORY_LEN] });
        self.lanes.push(Lane { shift, cost, entry, equal_until, differences: Default::default() });

        if self.lanes.len() > MAX_LANES {
            let outlook = |lane: &Lane| {
                let ahead = (lane.equal_until - self.at).min(64) as i64;
                i64::from(lane.cost) - ahead * i64::from(self.costs.predicted_literal)
            };
            let worst = (0..self.lanes.len()).max_by_key(|&at| outlook(&self.lanes[at]));
            self.lanes.swap_remove(worst.expect("there are lanes"));
        }
    }

    /// The cost of reaching the current offset along `shift`, and where that path joins the lane.
    fn cheapest_entry(&self, shift: isize) -> (u32, usize) {
        let join = |at: usize| {
            let tip = self.history[at % HISTORY_LEN];
            tip.cost + self.costs.switch(self.entries[tip.entry as usize].shift.abs_diff(shift))
        };
        let earliest = (self.at + 1).saturating_sub(HISTORY_LEN).max(self.start);
        let earliest = earliest.max((-shift).max(0) as usize);

        let mut cheapest = (join(self.at), self.at);
        let (mut along, mut differences) = (0, Differences::default());
        for at in (earliest..self.at).rev() {
            let difference = self.new[at].wrapping_sub(self.old[at.wrapping_add_signed(shift)]);
            if difference != 0 {
                along += differences.price(self.costs, at, difference);
            }
            let cost = join(at) + along;
            if cost <= cheapest.0 {
                cheapest = (cost, at);
            } else if cost > cheapest.0 + SLACK {
                break;
            }
        }
        cheapest
    }

    /// Moves on by one byte, or past all the bytes that cost no lane anything.
    #[inline]
    fn advance(&mut self) {
        let best = self.best();
        let calm_until = self.lanes.iter().map(|lane| lane.equal_until).min().unwrap_or(0);
        let leader = self.lanes.iter().min_by_key(|lane| lane.cost);
        match leader.filter(|lane| lane.cost <= best.cost && calm_until > self.at) {
            Some(&Lane { cost, entry, .. }) => {
                for end in (self.at + 1).max(calm_until.saturating_sub(HISTORY_LEN))..=calm_until {
                    self.history[end % HISTORY_LEN] = Tip { cost, entry, end };
                }
                self.literal = Tip { cost: cost + self.costs.gap, entry, end: calm_until };
                self.at = calm_until;
            }
            None => self.step(best),
        }
    }

    fn step(&mut self, before: Tip) {
        let (old, new, costs, at) = (self.old, self.new, self.costs, self.at);
        self.literal.cost += self.literals.price(costs, &new[..=at]);
        let mut best = self.literal;
        let hopeless = before.cost + costs.switch(old.len()) + SLACK;

        self.lanes.retain_mut(|lane| {
            if at == lane.equal_until {
                let Some((byte, rest)) = old[at.wrapping_add_signed(lane.shift)..].split_first()
                else {
                    return false;
                };
                lane.cost += lane.differences.price(costs, at, new[at].wrapping_sub(*byte));
                lane.equal_until = at + 1 + common_prefix(rest, &new[at + 1..]);
            }
            if lane.cost <= best.cost {
                best = Tip { cost: lane.cost, entry: lane.entry, end: at + 1 };
            }
            lane.cost <= hopeless
        });

        if best.end > at && best.cost + costs.gap < self.literal.cost {
            self.literal = Tip { cost: best.cost + costs.gap, ..best };
        }
        if best.entry != before.entry {
            self.remember(self.entries[best.entry as usize].shift);
        }
        self.at += 1;
        self.history[self.at % HISTORY_LEN] = best;
    }

    fn remember(&mut self, shift: isize) {
        let known = self.leaders.iter().position(|&other| other == shift);
        self.leaders[..=known.unwrap_or(REMEMBERED_LANES - 1)].rotate_right(1);
        self.leaders[0] = shift;
    }

    fn trace_back(self) -> Vec<Match> {
        let mut matches = Vec::new();
        let mut tip = self.best();
        while tip.entry != 0 {
            let Entry { start, shift, before } = self.entries[tip.entry as usize];
            let old = start.wrapping_add_signed(shift);
            matches.push(Match { old, new: start, len: tip.end - start });
            tip = before;
        }
        matches.reverse();
        matches
    }
}
