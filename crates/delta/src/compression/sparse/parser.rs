//! Chooses the cheapest symbols for a batch, as a shortest path.
//!
//! A path can turn only where a match runs out, or at one of the batch's stops, so most zeros are
//! never looked at.

use super::finder::{Batch, Group};
use super::frontier::{Arrival, Frontier};
use super::model::{History, MAX_LEN, MIN_LEN, Symbol, SymbolEncoder, slot_of};
use super::prices::{PriceTable, price_of};
use super::writer::Writer;
use crate::matches::{common_prefix, common_suffix};

/// How far back the border between two matches may move. Below 256.
const MAX_BORROWED: usize = 48;
/// A path is written, which brings prices up to date, once it has this many nodes to choose from
/// and no match is under way; or at the second number regardless.
const NODES_PER_PATH: (usize, usize) = (1024, 8192);
/// How many symbols are written before lengths and slots are priced again.
const REPRICING_INTERVAL: usize = 128;
/// An arrival that has been passed, and the history that its path leaves.
type PathNode = (Arrival, History);

pub struct Parser<'a> {
    bytes: &'a [u8],
    pub writer: Writer<'a>,
    table: PriceTable,
    /// How many matches have been written since `table` was made.
    table_age: usize,
    frontier: Frontier,
    /// The first stands for what is already written.
    nodes: Vec<PathNode>,
}

impl<'a> Parser<'a> {
    pub fn new(bytes: &'a [u8], writer: Writer<'a>) -> Self {
        Self {
            bytes,
            table: PriceTable::new(&writer.probabilities),
            writer,
            table_age: 0,
            frontier: Frontier::new(),
            nodes: Vec::new(),
        }
    }

    pub fn write(&mut self, batch: &Batch) {
        let Some(end) = batch.groups.last().map(|group| group.last as usize + 1) else { return };
        let (mut groups, mut stops) = (&batch.groups[..], &batch.stops[..]);
        while self.writer.at < end {
            let mut at = self.writer.at;
            self.nodes.clear();
            self.nodes.push((Arrival::START, self.writer.history));
            self.frontier.reach = at;
            let mut first = 0;
            loop {
                while (groups[0].last as usize) < at {
                    groups = &groups[1..];
                }
                while stops.first().is_some_and(|&stop| stop as usize <= at) {
                    stops = &stops[1..];
                }
                let ahead = &self.bytes[at..end.min(at + MAX_LEN)];
                let here = Position { at, ahead, group: &groups[0], stops, batch };
                at = self.branch(&here, first);
                first = self.nodes.len();
                for arrival in self.frontier.take(at) {
                    let history = self.nodes[arrival.from as usize].1.after(arrival.symbol);
                    self.nodes.push((arrival, history));
                }
                let (least, most) = NODES_PER_PATH;
                if at == end || first >= if at == self.frontier.reach { least } else { most } {
                    break;
                }
            }
            self.frontier.clear(at..self.frontier.reach + 1);
            self.write_path(first);
        }
    }

    /// Offers every way on from the nodes since `first`, and returns the next offset to look at.
    fn branch(&mut self, here: &Position, first: usize) -> usize {
        let Self { bytes, table, frontier, nodes, writer, .. } = self;
        let (at, probabilities) = (here.at, &writer.probabilities);
        let mut has_longest = false;
        let mut offer_match = |frontier: &mut Frontier, candidate: Candidate| {
            has_longest |= candidate.len == MAX_LEN;
            if !has_longest {
                let cuts = here.stops.iter().map(|&stop| stop as usize - at);
                for cut in cuts
                    .take_while(|&cut| cut < candidate.len)
                    .filter(|&cut| cut > candidate.covered)
                {
                    frontier.offer(at + cut, candidate.arrival(nodes, cut));
                }
            }
            frontier.offer(at + candidate.len, candidate.whole(nodes, &bytes[..at], table));
        };

        for (from, (node, history)) in nodes.iter().enumerate().skip(first) {
            let latest = history.distances[0];
            let mut offer_byte = |symbol, price| {
                let arrival = Arrival {
                    cost: node.cost + price,
                    from: from as u32,
                    symbol,
                    borrowed: 0,
                    latest,
                };
                frontier.offer(at + 1, arrival);
            };
            // Deep in a run, single zeros would only lead to more of them.
            let is_deep = at > here.group.start as usize && at + 3 < here.group.last as usize;
            if !(is_deep && node.symbol.len == 1) {
                offer_byte(
                    Symbol::LITERAL,
                    price_of(probabilities, |it| it.literal(history, bytes, at)),
                );
                if at.checked_sub(latest as usize).is_some_and(|it| bytes[it] == bytes[at]) {
                    let price = price_of(probabilities, |it| it.repeated_byte(history));
                    offer_byte(Symbol { len: 1, distance: latest }, price);
                }
            }
            for (rank, distance) in history.distances.into_iter().enumerate() {
                let Some(source) = at.checked_sub(distance as usize) else { continue };
                let len = common_prefix(&bytes[source..], here.ahead);
                if len >= MIN_LEN && history.rank(distance) == Some(rank) {
                    let prices =
                        [price_of(probabilities, |it| it.match_kind(history, Some(rank))); _];
                    let lens = &table.lens[1];
                    offer_match(
                        frontier,
                        Candidate { from, distance, covered: 1, len, prices, lens },
                    );
                }
            }
        }

        let history = &nodes[first].1;
        let base = price_of(probabilities, |it| it.match_kind(history, None));
        let spans = &here.group.spans;
        let mut covered = MIN_LEN - 1;
        for span in &here.batch.spans[spans.start as usize..spans.end as usize] {
            let len = (span.end as usize).saturating_sub(at).min(here.ahead.len());
            if span.start as usize <= at && len > covered {
                if history.rank(span.distance).is_none() {
                    let distance = span.distance;
                    let base = base + price_of(probabilities, |it| it.within_slot(distance));
                    let prices = table.slots[slot_of(distance) as usize].map(|slot| base + slot);
                    let lens = &table.lens[0];
                    offer_match(
                        frontier,
                        Candidate { from: first, distance, covered, len, prices, lens },
                    );
                }
                covered = len;
            }
        }

        // A match of the greatest length is taken without a look at the offsets within it.
        if has_longest {
            frontier.clear(at + 1..at + MAX_LEN);
            return at + MAX_LEN;
        }
        frontier.next(at)
    }

    /// Writes the path that ends in node `last`.
    fn write_path(&mut self, last: usize) {
        let (mut symbols, mut node, mut lent) = (Vec::new(), last, 0);
        while node != 0 {
            let Arrival { from, symbol, borrowed, .. } = self.nodes[node].0;
            symbols.push(Symbol { len: symbol.len - lent, ..symbol });
            (node, lent) = (from as usize, borrowed);
        }
        symbols.iter().rev().for_each(|&symbol| self.writer.write(symbol));
        self.table_age += symbols.iter().filter(|symbol| symbol.len > 1).count();
        if self.table_age >= REPRICING_INTERVAL {
            (self.table, self.table_age) = (PriceTable::new(&self.writer.probabilities), 0);
        }
    }
}

/// An offset, and what the finder knows of it.
struct Position<'a> {
    at: usize,
    /// The bytes that one match from here could cover.
    ahead: &'a [u8],
    group: &'a Group,
    /// Those after it.
    stops: &'a [u32],
    batch: &'a Batch,
}

/// A match that leads on from a node.
struct Candidate<'a> {
    from: usize,
    distance: u32,
    /// Cheaper matches reach this far.
    covered: usize,
    len: usize,
    /// The price of all but the length, for each of the shortest lengths.
    prices: [u32; 4],
    lens: &'a [u32],
}

impl Candidate<'_> {
    /// The arrival by a match of `len` bytes.
    #[inline]
    fn arrival(&self, nodes: &[PathNode], len: usize) -> Arrival {
        Arrival {
            cost: nodes[self.from].0.cost + self.prices[(len - MIN_LEN).min(3)] + self.lens[len],
            from: self.from as u32,
            symbol: Symbol { len: len as u32, distance: self.distance },
            borrowed: 0,
            latest: self.distance,
        }
    }

    /// The arrival at the end of the match, which starts where `before` ends. If it overlaps the
    /// last match, their border moves back to where the two lengths are cheapest.
    #[inline]
    fn whole(&self, nodes: &[PathNode], before: &[u8], table: &PriceTable) -> Arrival {
        let (last, at) = (&nodes[self.from].0, before.len());
        let last_len = last.symbol.len as usize;
        let spare = last_len.saturating_sub(MIN_LEN).min(MAX_LEN - self.len).min(MAX_BORROWED);
        let overlap = common_suffix(&before[..at - self.distance as usize], &before[at - spare..]);
        if overlap == 0 {
            return self.arrival(nodes, self.len);
        }
        let was_repeat = nodes[last.from as usize].1.rank(last.symbol.distance).is_some();
        let shorter = &table.lens[usize::from(was_repeat)][last_len - overlap..=last_len];
        let sums = shorter.iter().rev().zip(&self.lens[self.len..]).map(|(a, b)| a + b);
        let cheapest = sums.enumerate().map(|(borrowed, sum)| sum << 8 | borrowed as u32).min();
        let borrowed = usize::from(cheapest.unwrap_or(0) as u8);
        let arrival = self.arrival(nodes, self.len + borrowed);
        let cost = arrival.cost + shorter[overlap - borrowed] - shorter[overlap];
        Arrival { cost, borrowed: borrowed as u32, ..arrival }
    }
}
