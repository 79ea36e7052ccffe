//! Cuts a large pair into windows, each with the old ranges that hold its content.

use std::ops::Range;

use rayon::prelude::*;

use crate::buffers::pieces::Pieces;
use crate::matching::resemblance::{BYTES_PER_SAMPLE, Library, Sketch};

/// Sources are chosen in blocks, this many to a window. More follow scattered content better.
const BLOCKS_PER_WINDOW: usize = 256;
/// About how many samples stand for a block. More notice shorter passages, and take memory.
const SAMPLES_PER_BLOCK: usize = 256;
const MIN_BLOCK_LEN: usize = 1 << 10;

/// Each range of `new`, with at most `window` bytes of `old` to draw on. No ranges mean all of it.
pub fn cut(old: &Pieces, new: &Pieces, window: usize) -> Vec<(Range<usize>, Vec<Range<usize>>)> {
    let window = window.max(4 * MIN_BLOCK_LEN);
    if old.len() <= window {
        return split(new.len(), window).into_iter().map(|range| (range, Vec::new())).collect();
    }
    let block_len = (window / BLOCKS_PER_WINDOW).max(MIN_BLOCK_LEN);
    let spacing = (block_len / SAMPLES_PER_BLOCK).max(BYTES_PER_SAMPLE);
    let sketch =
        |of: &Pieces, range: &Range<usize>| Sketch::sparse(&of.joined(range.clone()), spacing);
    let blocks = split(old.len(), block_len);
    let library = Library::new(&blocks.par_iter().map(|it| sketch(old, it)).collect::<Vec<_>>());

    // Half a window of new bytes leaves room for content that has grown, or is spread about.
    let windows = split(new.len(), window / 2).into_par_iter().map(|range| {
        let ranked = library.ranked(&sketch(new, &range));
        let mut chosen: Vec<_> = ranked.into_iter().map(|(block, _)| block).collect();
        if chosen.is_empty() {
            chosen.push((range.start / block_len).min(blocks.len() - 1));
        }
        // A neighbour may hold the ends of a passage, too short to have been sampled.
        let neighbours = chosen.iter().flat_map(|&it| [it.saturating_sub(1), it + 1]);
        let mut taken = std::collections::BTreeSet::new();
        for block in chosen.iter().copied().chain(neighbours).filter(|&it| it < blocks.len()) {
            if taken.len() < window / block_len {
                taken.insert(block);
            }
        }
        let taken = Vec::from_iter(taken);
        let runs = taken.chunk_by(|block, next| block + 1 == *next);
        (range, runs.map(|run| blocks[run[0]].start..blocks[run[run.len() - 1]].end).collect())
    });
    windows.collect()
}

fn split(len: usize, step: usize) -> Vec<Range<usize>> {
    (0..len).step_by(step).map(|start| start..len.min(start.saturating_add(step))).collect()
}
