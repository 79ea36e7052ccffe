//! Finds the new blocks that the old image already has.

use rayon::prelude::*;

use super::block;
use super::files::Files;
use crate::formats::crau::format::BLOCK_LEN;

/// How many old blocks with the right checksum are compared. Only a collision needs a second.
const MAX_COMPARED: usize = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    Zero,
    Old(u64),
    New,
}

pub fn is_zero(block: &[u8]) -> bool {
    *block == [0; BLOCK_LEN as usize][..block.len()]
}

/// The origin of each new block. Of equal old blocks it prefers the one in the same place, then one
/// that lengthens an extent, then the one at the same offset of the old file of the same name.
pub fn find(
    old: &[u8],
    new: &[u8],
    old_files: &Files,
    new_files: &Files,
    same_named: &[Option<usize>],
) -> Vec<Origin> {
    let old_blocks = old.par_chunks(BLOCK_LEN as usize).enumerate();
    let mut index: Vec<_> = old_blocks
        .filter(|(_, bytes)| !is_zero(bytes))
        .map(|(number, bytes)| (crc32fast::hash(bytes), number as u64))
        .collect();
    index.par_sort_unstable();

    // Until its turn comes, a block's entry holds a guess: its place in the old file of that name.
    let mut origins = vec![Origin::New; new.len().div_ceil(BLOCK_LEN as usize)];
    for (file, old_file) in new_files.list.iter().zip(same_named) {
        let old_blocks = old_file.iter().flat_map(|&it| &old_files.list[it].blocks);
        for (&new, &old) in file.blocks.iter().zip(old_blocks) {
            origins[new as usize] = Origin::Old(old);
        }
    }
    let old_count = old.len() as u64 / BLOCK_LEN;
    let mut following = None;
    for (number, origin) in (0..).zip(&mut origins) {
        let bytes = block(new, number);
        if is_zero(bytes) {
            *origin = Origin::Zero;
            continue;
        }
        let is_equal = |&it: &u64| it < old_count && block(old, it) == bytes;
        let guess = if let Origin::Old(guess) = *origin { Some(guess) } else { None };
        let found = [Some(number), following, guess].into_iter().flatten().find(is_equal);
        let found = found.or_else(|| {
            let checksum = crc32fast::hash(bytes);
            let from = &index[index.partition_point(|it| it.0 < checksum)..];
            let holders = from.iter().take_while(|it| it.0 == checksum).take(MAX_COMPARED);
            holders.map(|it| it.1).find(is_equal)
        });
        following = found.map(|it| it + 1);
        *origin = found.map_or(Origin::New, Origin::Old);
    }
    origins
}
