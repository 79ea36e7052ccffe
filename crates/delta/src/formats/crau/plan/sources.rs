//! Chooses the old blocks that a chunk draws on: its files' earlier versions, then whatever else
//! shares content with it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashSet};

use rayon::prelude::*;

use super::block;
use super::files::Files;
use super::groups::Piece;
use super::origins::{Origin, is_zero};
use crate::formats::crau::extents::Extents;
use crate::formats::crau::format::BLOCK_LEN;
use crate::matching::resemblance::Sketch;

/// One window in this many is an anchor. Fewer miss short passages; more enlarge the index.
const BYTES_PER_ANCHOR: usize = 1024;
const MAX_ANCHORS_PER_BLOCK: usize = 8;
/// An anchor that more old blocks have says nothing of where to look.
const MAX_HOLDERS: usize = 16;
/// How far a passage is taken to reach on either side of its anchor, in blocks.
const MARGIN: u64 = 1;
/// A source may have this many blocks more than twice its chunk's. More are slower to index.
const SPARE_BLOCKS: usize = 64;

pub struct Finder<'a> {
    old: &'a [u8],
    new: &'a [u8],
    old_files: &'a Files,
    new_files: &'a Files,
    same_named: &'a [Option<usize>],
    origins: &'a [Origin],
    /// Each anchor with an old block that has it, in order. It covers the first 16 TiB.
    anchors: Vec<(u32, u32)>,
}

fn anchors(block: &[u8]) -> Vec<u32> {
    if is_zero(block) {
        return Vec::new();
    }
    let mut anchors = Sketch::sparse(block, BYTES_PER_ANCHOR).into_samples();
    anchors.truncate(MAX_ANCHORS_PER_BLOCK);
    anchors
}

impl<'a> Finder<'a> {
    pub fn new(
        [old, new]: [&'a [u8]; 2],
        [old_files, new_files]: [&'a Files; 2],
        same_named: &'a [Option<usize>],
        origins: &'a [Origin],
    ) -> Self {
        let blocks = old.par_chunks(BLOCK_LEN as usize).zip(0..u32::MAX);
        let mut anchors: Vec<_> = blocks
            .flat_map_iter(|(bytes, number)| anchors(bytes).into_iter().map(move |it| (it, number)))
            .collect();
        anchors.par_sort_unstable();
        Self { old, new, old_files, new_files, same_named, origins, anchors }
    }

    pub fn source(&self, pieces: &[Piece], limit: usize) -> Extents {
        let len: usize = pieces.iter().map(|piece| piece.blocks.len()).sum();
        let mut source = Chosen::default();
        let mut passages = Vec::new();
        for piece in pieces {
            let found = self.passages(piece);
            let earlier = self.earlier_version(piece, &found, limit);
            source.add(earlier.into_iter(), limit);
            passages.extend(found);
        }

        let mut votes = BTreeMap::<_, usize>::new();
        for holders in passages.iter().filter(|all| !all.iter().any(|it| source.has(*it))) {
            *votes.entry(holders[0]).or_default() += 1;
        }
        let mut ranked: Vec<_> = votes.into_iter().collect();
        ranked.sort_by_key(|&(_, votes)| Reverse(votes));
        let end = self.old.len() as u64 / BLOCK_LEN;
        let around = |it: u64| it.saturating_sub(MARGIN)..end.min(it + MARGIN + 1);
        let limit = limit.min(source.set.len().max(len) + len + SPARE_BLOCKS);
        let mut others = Chosen::default();
        let wanted = ranked.iter().flat_map(|it| around(it.0)).filter(|&it| !source.has(it));
        others.add(wanted, limit - source.set.len());
        source.add(bridged(others.order).into_iter(), limit);

        // The disk's order keeps together the files that share a block, and what is in no file.
        if self.old_files.has_small_blocks {
            source.order.sort_unstable();
        }
        if pieces.iter().all(|piece| piece.file.is_none()) {
            source.order.sort_unstable();
            source.order = Some(bridged(source.order.clone()))
                .filter(|bridged| bridged.len() <= limit)
                .unwrap_or(source.order);
        }
        source.order.into_iter().collect()
    }

    /// For each passage of `piece` that the old image has, the blocks that have it.
    fn passages(&self, piece: &Piece) -> Vec<Vec<u64>> {
        let mut found = Vec::new();
        for &number in &piece.blocks {
            if let Origin::Old(equal) = self.origins[number as usize] {
                found.push(vec![equal]);
                continue;
            }
            for anchor in anchors(block(self.new, number)) {
                let from = &self.anchors[self.anchors.partition_point(|it| it.0 < anchor)..];
                let holders = from.iter().take_while(|it| it.0 == anchor).take(MAX_HOLDERS + 1);
                let holders: Vec<_> = holders.map(|it| u64::from(it.1)).collect();
                if (1..=MAX_HOLDERS).contains(&holders.len()) {
                    found.push(holders);
                }
            }
        }
        found
    }

    /// What the piece was before: all or a window of a file, or else the blocks in its place.
    fn earlier_version(&self, piece: &Piece, passages: &[Vec<u64>], limit: usize) -> Vec<u64> {
        let Some(file) = piece.file else {
            let end = self.old.len() as u64 / BLOCK_LEN;
            let is_loose = |it| it < end && self.old_files.owner(it).is_none();
            let in_place = piece.blocks.iter().copied();
            return in_place.filter(|&it| is_loose(it) && !is_zero(block(self.old, it))).collect();
        };
        let Some(earlier) = self.same_named[file].or_else(|| self.most_similar_file(passages))
        else {
            return Vec::new();
        };
        let blocks = &self.old_files.list[earlier].blocks;
        let len = limit.min(piece.blocks.len() * 3 / 2 + SPARE_BLOCKS);
        if blocks.len() <= len {
            return blocks.clone();
        }
        // The window lies around the middle of what is shared, or else as far in as the piece does.
        let shared: HashSet<_> = passages.iter().filter(|it| it.len() == 1).flatten().collect();
        let hits: Vec<_> = (0..blocks.len()).filter(|&at| shared.contains(&blocks[at])).collect();
        let middle = hits.get(hits.len() / 2).copied().unwrap_or_else(|| {
            let middle = (piece.offset + piece.blocks.len() / 2) as u64;
            (middle * blocks.len() as u64 / self.new_files.list[file].blocks.len() as u64) as usize
        });
        blocks[middle.saturating_sub(len / 2).min(blocks.len() - len)..][..len].to_vec()
    }

    fn most_similar_file(&self, passages: &[Vec<u64>]) -> Option<usize> {
        let mut votes = BTreeMap::<_, usize>::new();
        for file in passages.iter().flatten().filter_map(|&block| self.old_files.owner(block)) {
            *votes.entry(file).or_default() += 1;
        }
        votes.into_iter().max_by_key(|&(_, votes)| votes).map(|(file, _)| file)
    }
}

/// Sorts `blocks` and fills the short spaces between them, which are likely to be changed parts of
/// the same thing.
fn bridged(mut blocks: Vec<u64>) -> Vec<u64> {
    const MAX_GAP: u64 = 4;
    blocks.sort_unstable();
    let runs = blocks.chunk_by(|a, b| b - a <= MAX_GAP + 1);
    runs.flat_map(|run| run[0]..=run[run.len() - 1]).collect()
}

/// Blocks in the order of their choice, none twice.
#[derive(Default)]
struct Chosen {
    order: Vec<u64>,
    set: HashSet<u64>,
}

impl Chosen {
    fn has(&self, block: u64) -> bool {
        self.set.contains(&block)
    }

    fn add(&mut self, blocks: impl Iterator<Item = u64>, limit: usize) {
        for block in blocks {
            if self.set.len() < limit && self.set.insert(block) {
                self.order.push(block);
            }
        }
    }
}
