//! Finds earlier copies of each *group*: some zeros, and the byte that ends them.
//!
//! Suffixes are kept in binary trees, newest at the root, as in xz's `bt4` match finder. But only a
//! few positions of each group, its *sites*, enter them, and a match is extended backwards over the
//! other zeros.

use std::ops::Range;

use super::model::MIN_LEN;
use crate::matches::{common_prefix, common_suffix};

/// Besides its first byte, the sites of a group lie this many bytes before its last.
const SITES: [usize; 5] = [64, 8, 2, 1, 0];
/// How many suffixes a search visits. More finds longer matches, slowly.
const DEPTH: usize = 32;
/// Suffixes that agree this far count as equal.
const COMPARED_LEN: usize = 384;
/// The most sites that are remembered, at 12 bytes each. A power of two.
const MAX_SITES: usize = 1 << 23;
/// The sites in a batch. Fewer keep both threads busier; each border costs a byte or so.
const BATCH_SITES: usize = 1 << 14;
const ROOT_BITS: u32 = 20;
const RECENT_BITS: u32 = 16;

/// The bytes from `start` to `end` also stand `distance` back.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: u32,
    pub end: u32,
    pub distance: u32,
}

pub struct Group {
    pub start: u32,
    pub last: u32,
    /// Its part of the batch's spans, which has the nearest first.
    pub spans: Range<u32>,
}

/// Consecutive groups.
#[derive(Default)]
pub struct Batch {
    pub groups: Vec<Group>,
    pub spans: Vec<Span>,
    /// The sites, in order: it may pay to cut a match short there.
    pub stops: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
struct Node {
    at: u32,
    /// The numbers of the sites that head the lesser and the greater suffixes; 0 for none.
    children: [u32; 2],
}

pub struct Finder<'a> {
    bytes: &'a [u8],
    max_distance: usize,
    at: usize,
    /// The number of the latest site.
    count: u32,
    nodes: Vec<Node>,
    roots: Vec<u32>,
    /// Where each two bytes, and each three, were last seen.
    recent: [Vec<u32>; 2],
    /// The runs of zeros that no later one is as long as.
    runs: Vec<Range<usize>>,
}

impl<'a> Finder<'a> {
    pub fn new(bytes: &'a [u8], max_distance: usize) -> Self {
        Self {
            bytes,
            max_distance,
            at: 0,
            count: 0,
            nodes: vec![Node::default()],
            roots: vec![0; 1 << ROOT_BITS],
            recent: [(); 2].map(|()| vec![0; 1 << RECENT_BITS]),
            runs: Vec::new(),
        }
    }

    pub fn next_batch(&mut self) -> Option<Batch> {
        let mut batch = Batch::default();
        while self.at < self.bytes.len() && batch.stops.len() < BATCH_SITES {
            let (start, first_span) = (self.at, batch.spans.len());
            let last = start + leading_zeros(&self.bytes[start..self.bytes.len() - 1]);
            self.match_zeros(start..last, &mut batch.spans);
            let inner = SITES.into_iter().filter(|&zeros| zeros < last - start);
            for site in [start].into_iter().chain(inner.map(|zeros| last - zeros)) {
                batch.stops.push(site as u32);
                self.visit(site, start..last, &mut batch.spans);
            }
            batch.spans[first_span..].sort_unstable_by_key(|it| (it.distance, it.start, it.end));
            let spans = first_span as u32..batch.spans.len() as u32;
            batch.groups.push(Group { start: start as u32, last: last as u32, spans });
            self.at = last + 1;
        }
        Some(batch).filter(|batch| !batch.groups.is_empty())
    }

    /// Matches a run with itself, and with the nearest that is as long.
    fn match_zeros(&mut self, run: Range<usize>, spans: &mut Vec<Span>) {
        if run.len() < MIN_LEN {
            return;
        }
        spans.push(span(run.start + 1..run.end, 1));
        while self.runs.pop_if(|it| it.len() < run.len()).is_some() {}
        if let Some(earlier) = self.runs.last().filter(|it| run.end - it.end <= self.max_distance) {
            let end = run.end + self.shared_len(earlier.end, run.end, 0);
            spans.push(span(run.start..end, run.end - earlier.end));
        }
        self.runs.pop_if(|it| it.len() == run.len());
        self.runs.push(run);
    }

    /// Makes `site` the root of its tree, and notes the matches on the way that reach further, in
    /// either direction, than nearer ones.
    fn visit(&mut self, site: usize, zeros: Range<usize>, spans: &mut Vec<Span>) {
        let (bytes, ahead) = (self.bytes, zeros.end - site);
        let Some(word) = bytes[zeros.end..].first_chunk().filter(|_| ahead < COMPARED_LEN) else {
            return;
        };
        // The first `len` bytes from the site, and at least one beyond the zeros.
        let key = |len: usize, bits: u32| {
            let kept = u32::from_le_bytes(*word) << (32 - 8 * len.saturating_sub(ahead).max(1));
            let key = u64::from(kept) << 16 | ahead as u64;
            (key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (64 - bits)) as usize
        };
        let (mut longest, mut furthest_back) = (MIN_LEN - 1, 0);
        let mut note = |source: usize, len: usize| {
            let back = common_suffix(&bytes[..source], &bytes[zeros.start..site]);
            if len > longest || back > furthest_back && len > ahead {
                (longest, furthest_back) = (longest.max(len), furthest_back.max(back));
                spans.push(span(site - back..site + len, site - source));
            }
        };
        for len in (ahead + 1).max(2)..4 {
            let seen = &mut self.recent[len - 2][key(len, RECENT_BITS)];
            let source = std::mem::replace(seen, site as u32) as usize;
            if (1..=self.max_distance).contains(&(site - source)) {
                note(source, self.shared_len(source, site, 0));
            }
        }

        self.count += 1;
        let place = |number: u32| number as usize % MAX_SITES;
        let node = Node { at: site as u32, children: [0; 2] };
        match self.nodes.get_mut(place(self.count)) {
            Some(oldest) => *oldest = node,
            None => self.nodes.push(node),
        }
        let mut next = std::mem::replace(&mut self.roots[key(4, ROOT_BITS)], self.count);
        // For the lesser and the greater side: the link to fill next, and the length known to agree.
        let mut links = [0, 1].map(|side| (place(self.count), side));
        let (mut known, mut rest) = ([0; 2], [0; 2]);
        for _ in 0..DEPTH {
            let Node { at, children } = self.nodes[place(next)];
            let source = at as usize;
            let is_forgotten = next == 0 || (self.count - next) as usize >= MAX_SITES;
            if is_forgotten || site - source > self.max_distance {
                break;
            }
            let len = self.shared_len(source, site, known[0].min(known[1]));
            note(source, len);
            if len == COMPARED_LEN || site + len == bytes.len() {
                rest = children;
                break;
            }
            let side = usize::from(bytes[source + len] > bytes[site + len]);
            self.nodes[links[side].0].children[links[side].1] = next;
            (links[side], known[side], next) = ((place(next), 1 - side), len, children[1 - side]);
        }
        for ((node, side), child) in links.into_iter().zip(rest) {
            self.nodes[node].children[side] = child;
        }
    }

    #[inline]
    fn shared_len(&self, source: usize, at: usize, known: usize) -> usize {
        let end = self.bytes.len().min(at + COMPARED_LEN);
        known + common_prefix(&self.bytes[source + known..], &self.bytes[at + known..end])
    }
}

fn span(bytes: Range<usize>, distance: usize) -> Span {
    Span { start: bytes.start as u32, end: bytes.end as u32, distance: distance as u32 }
}

fn leading_zeros(bytes: &[u8]) -> usize {
    let words = bytes.as_chunks::<8>().0.iter().take_while(|word| **word == [0; 8]).count();
    8 * words + bytes[8 * words..].iter().take_while(|byte| **byte == 0).count()
}
