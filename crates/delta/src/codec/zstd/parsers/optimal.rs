//! The `btopt`, `btultra` and `btultra2` strategies: from each position that has a match, find the
//! cheapest path through the matches that overlap, up to where none goes further.

use super::matches::{HORIZON, MAX_TRIPLES_LOG, Match, Matches};
use super::prices::{BIT, Prices};
use super::search::HASH_READ_LEN;
use super::{Guess, Parser};
use crate::codec::zstd::format::symbols::{Repeats, Sequence};
use crate::codec::zstd::levels::{Parameters, Strategy, Version};
use crate::codec::zstd::window::{FIRST_POSITION, View};

/// The most bytes that it takes beside its tree: the table of triples, the nodes and the lists.
pub const MEMORY: u64 = (4 << MAX_TRIPLES_LOG) + 128 * HORIZON as u64;

/// The cheapest known way to a position: it ends with a match, and then some literals.
#[derive(Clone, Copy)]
struct Node {
    price: i32,
    /// Its length is zero if the path has no match yet.
    last: Match,
    literals: u32,
    repeats: Repeats,
}

impl Node {
    const UNREACHED: Self = Self {
        price: 1 << 30,
        last: Match { len: 0, offset_value: 0 },
        literals: 1,
        repeats: Repeats([0; 3]),
    };

    /// One that ends with a match. Its repeat offsets are worked out only if it is the cheapest.
    fn matched(price: i32, last: Match) -> Self {
        Self { price, last, literals: 0, ..Self::UNREACHED }
    }
}

pub struct Optimal {
    parameters: Parameters,
    graph: Graph,
    /// None before the first span.
    prices: Option<Prices>,
}

/// The search for one path.
struct Graph {
    matches: Matches,
    /// By the distance from the start of the path, as far as any match reaches.
    nodes: Vec<Node>,
    /// `btopt` passes over positions and lengths that are unlikely to help.
    is_thorough: bool,
    /// Whether it has the changes of 1.5.6.
    is_revised: bool,
}

impl Graph {
    /// Searches on from `start`, whose matches have been listed. Returns the last node of the
    /// cheapest path, and its distance.
    fn search(&mut self, view: &View, prices: &Prices, start: usize) -> (usize, Node) {
        self.relax(prices, 0);
        let mut index = 0;
        while index + 1 < self.nodes.len() {
            index += 1;
            let (at, node) = (start + index, self.settle(view, prices, start, index));
            let Some(next) = self.nodes.get(index + 1) else { break };
            let is_futile = !self.is_thorough && next.price <= node.price + BIT / 2;
            if at + HASH_READ_LEN > view.end() || is_futile {
                continue;
            }
            let Some(longest) = self.matches.find(view, at, node.repeats, node.literals) else {
                continue;
            };
            let len = longest.len as usize;
            if len > self.matches.sufficient_len
                || index + len >= HORIZON
                || self.is_revised && at + len >= view.end()
            {
                return (index + len, Node::matched(0, longest));
            }
            self.relax(prices, index);
        }
        (index, self.nodes[index])
    }

    /// Decides between a literal and a match as the way to node `index`.
    #[inline]
    fn settle(&mut self, view: &View, prices: &Prices, start: usize, index: usize) -> Node {
        let (at, before, rival) = (start + index, self.nodes[index - 1], self.nodes[index]);
        let literals = before.literals + 1;
        let price = before.price + prices.next_literal(view.bytes[at - 1], literals);
        if price > rival.price {
            if rival.literals == 0 {
                self.nodes[index].repeats = self.repeats_after(index, rival.last);
            }
            return self.nodes[index];
        }
        self.nodes[index] = Node { price, literals, ..before };
        // The match that lost may yet win a byte later, where one literal is cheaper than none.
        if self.is_revised
            && self.is_thorough
            && rival.literals == 0
            && prices.literal_length(1) < prices.literal_length(0)
            && let Some(&byte) = view.bytes.get(at)
        {
            let revived = rival.price + prices.next_literal(byte, 1);
            let next = self.nodes.get(index + 1).unwrap_or(&Node::UNREACHED);
            if revived < next.price.min(price + prices.next_literal(byte, literals + 1)) {
                let repeats = self.repeats_after(index, rival.last);
                self.nodes.resize(self.nodes.len().max(index + 2), Node::UNREACHED);
                self.nodes[index + 1] = Node { price: revived, literals: 1, repeats, ..rival };
            }
        }
        self.nodes[index]
    }

    /// The repeat offsets after a match that ends at node `index`.
    #[inline]
    fn repeats_after(&self, index: usize, last: Match) -> Repeats {
        let origin = &self.nodes[index - last.len as usize];
        origin.repeats.after(last.offset_value, origin.literals)
    }

    /// Offers each length of the listed matches, which start at node `index`.
    #[inline]
    fn relax(&mut self, prices: &Prices, index: usize) {
        let base = self.nodes[index].price + prices.literal_length(0);
        let mut shortest = self.matches.min_len as u32;
        for &Match { len: longest, offset_value } in &self.matches.found {
            let base = base + prices.offset(offset_value);
            if self.nodes.len() <= index + longest as usize {
                self.nodes.resize(index + longest as usize + 1, Node::UNREACHED);
            }
            for len in (shortest..longest + 1).rev() {
                let price = base + prices.match_length(len);
                let node = &mut self.nodes[index + len as usize];
                if price < node.price {
                    (node.price, node.last, node.literals) =
                        (price, Match { len, offset_value }, 0);
                } else if !self.is_thorough {
                    break;
                }
            }
            shortest = longest + 1;
        }
    }

    fn parse(
        &mut self,
        view: &View,
        prices: &mut Prices,
        mut repeats: Repeats,
        out: &mut Vec<Guess>,
    ) {
        self.matches.resume(view);
        let limit = (view.end() - HASH_READ_LEN).min(view.stop);
        let (mut anchor, mut at) = (view.start, view.start + usize::from(view.start == view.seam));
        let mut path = Vec::new();
        while at < limit {
            let literals = (at - anchor) as u32;
            let Some(longest) = self.matches.find(view, at, repeats, literals) else {
                at += 1;
                continue;
            };
            let price = prices.literal_length(literals);
            self.nodes.clear();
            self.nodes.push(Node { price, literals, repeats, ..Node::UNREACHED });
            let (path_len, mut node) = match longest.len as usize {
                len if len > self.matches.sufficient_len => (len, Node::matched(0, longest)),
                _ => self.search(view, prices, at),
            };
            let mut index = path_len;
            while node.last.len > 0 {
                index -= (node.last.len + node.literals) as usize;
                path.push((at + index, node.last));
                node = self.nodes[index];
            }
            // From 1.5.6 on, the literals that end a path are searched again.
            let goes_back = self.is_revised && !path.is_empty();
            for (start, Match { len, offset_value }) in path.drain(..).rev() {
                let literals = (start - anchor) as u32;
                prices.learn(&view.bytes[anchor..start], Sequence { literals, len, offset_value });
                let distance = repeats.advance(offset_value, literals);
                out.push(Guess::new(start, len as usize, distance, offset_value));
                anchor = start + len as usize;
            }
            at = if goes_back { anchor } else { at + path_len };
        }
    }
}

impl Optimal {
    pub fn new(parameters: &Parameters) -> Self {
        let graph = Graph {
            matches: Matches::new(parameters),
            nodes: Vec::new(),
            is_thorough: parameters.strategy >= Strategy::BtUltra,
            is_revised: parameters.version >= Version::V1_5_6,
        };
        Self { parameters: *parameters, graph, prices: None }
    }

    /// `btultra2` parses the first span of a frame twice: first only to learn prices.
    fn first_prices(&mut self, view: &View, repeats: Repeats) -> Prices {
        let mut prices = Prices::new(&self.parameters, &view.bytes[view.start..]);
        let rehearses = self.parameters.strategy == Strategy::BtUltra2;
        if rehearses && view.start == FIRST_POSITION && !prices.is_fixed {
            let whole = View { stop: usize::MAX, ..*view };
            self.graph.parse(&whole, &mut prices, repeats, &mut Vec::new());
            self.graph.matches.clear();
            prices.age();
        }
        prices
    }
}

impl Parser for Optimal {
    fn load(&mut self, view: View) {
        self.graph.matches.tree.load(&view);
    }

    fn parse(&mut self, view: View, repeats: Repeats, guesses: &mut Vec<Guess>) {
        self.prices.iter_mut().for_each(Prices::age);
        let mut prices = self.prices.take().unwrap_or_else(|| self.first_prices(&view, repeats));
        self.graph.parse(&view, &mut prices, repeats, guesses);
        self.prices = Some(prices);
    }

    fn slide(&mut self, by: usize) {
        self.graph.matches.slide(by);
    }
}
