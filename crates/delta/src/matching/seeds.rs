//! Identical runs, found in linear time by hashing the old file's aligned blocks.

use std::ops::Range;

use super::Match;
use crate::matches::{common_prefix, common_suffix};
use crate::ranges;

/// A run of twice this length holds a whole block. Shorter blocks are more often ambiguous.
const BLOCK_LEN: usize = 32;
/// The ends of a settled run stay in the sort, so that matches may reach into them.
const MARGIN: usize = 16;

/// How far a seed may grow backwards over earlier ones. The bound keeps the scan linear.
const LOOK_BACK: usize = 4096;

type Block = [u8; BLOCK_LEN];

/// A lossy hash table of blocks. A slot holds a block's number plus one in its low bits and more of
/// the hash in the others, so that most misses never touch the old file.
pub struct BlockIndex<'a> {
    old: &'a [u8],
    slots: Vec<u32>,
    number_mask: u32,
}

impl<'a> BlockIndex<'a> {
    pub fn new(old: &'a [u8]) -> Self {
        let blocks = old.as_chunks::<BLOCK_LEN>().0;
        let blocks = &blocks[..blocks.len().min(i32::MAX as usize)];
        let number_mask = (blocks.len() as u32 + 1).next_power_of_two() - 1;
        let mut index = Self { old, slots: vec![0; blocks.len() * 3 / 2 + 1], number_mask };
        // Backwards, so that of equal blocks the first stays: it starts the longest run.
        for (number, block) in blocks.iter().enumerate().rev() {
            let (slot, tag) = index.locate(block);
            index.slots[slot] = tag | (number as u32 + 1);
        }
        index
    }

    /// The slot and the tag of `block`. The hash multiplies its four words in pairs and folds each
    /// 128-bit product, so every byte reaches every bit. Changing it changes which seeds are found.
    #[inline]
    fn locate(&self, block: &Block) -> (usize, u32) {
        let word = |at: usize| u64::from_le_bytes(block.as_chunks::<8>().0[at]);
        let fold = |a: u64, b: u64| {
            let product =
                u128::from(a ^ 0x9e37_79b9_7f4a_7c15) * u128::from(b ^ 0xd1b5_4a32_d192_ed03);
            product as u64 ^ (product >> 64) as u64
        };
        let hash = fold(word(0), word(1)).wrapping_add(fold(word(2), word(3)).rotate_left(29));
        let slot = ((hash >> 32) * self.slots.len() as u64) >> 32;
        (slot as usize, hash as u32 & !self.number_mask)
    }

    #[inline]
    fn find(&self, block: &Block) -> Option<usize> {
        let (slot, tag) = self.locate(block);
        let number = self.slots[slot] ^ tag;
        if number > self.number_mask {
            return None;
        }
        let at = (number as usize).checked_sub(1)? * BLOCK_LEN;
        self.holds(at, block).then_some(at)
    }

    #[inline]
    fn holds(&self, at: usize, block: &Block) -> bool {
        self.old.get(at..).and_then(<[u8]>::first_chunk) == Some(block)
    }

    /// Identical runs within `piece` of the new file, in order and apart.
    pub fn seeds(&self, new: &[u8], piece: &Range<usize>) -> Vec<Match> {
        let new = &new[..piece.end];
        let mut seeds: Vec<Match> = Vec::new();
        let (mut at, mut shift) = (piece.start, 0);
        while let Some(block) = new[at..].first_chunk() {
            let in_line = at.wrapping_add_signed(shift);
            let found = if self.holds(in_line, block) { Some(in_line) } else { self.find(block) };
            let Some(old_at) = found else {
                at += 1;
                continue;
            };
            let back = common_suffix(
                &self.old[..old_at],
                &new[piece.start.max(at.saturating_sub(LOOK_BACK))..at],
            );
            let ahead = common_prefix(&self.old[old_at..], &new[at..]);
            let mut seed = Match { old: old_at - back, new: at - back, len: back + ahead };
            while seeds.pop_if(|last| last.new >= seed.new).is_some() {}
            if let Some(last) = seeds.last() {
                let overlap = last.new_range().end.saturating_sub(seed.new);
                seed = Match {
                    old: seed.old + overlap,
                    new: seed.new + overlap,
                    len: seed.len - overlap,
                };
            }
            seeds.push(seed);
            (at, shift) = (at + ahead, seed.shift());
        }
        seeds
    }
}

/// The ranges of the old file that no seed of at least `settled_len` bytes covers.
pub fn unsettled<'a>(
    old_len: usize,
    seeds: impl Iterator<Item = &'a Match>,
    settled_len: usize,
) -> Vec<Range<usize>> {
    let long = seeds.filter(|seed| seed.len >= settled_len.max(4 * MARGIN));
    ranges::complement(long.map(|it| it.old + MARGIN..it.old + it.len - MARGIN), old_len)
}
