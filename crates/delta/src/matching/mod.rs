//! Finds which bytes of the new file come from where in the old one. Every format shares it.
//!
//! 1. [`seeds`] finds identical runs by hashing blocks. The long ones are settled: their old bytes
//!    are left out of the sort.
//! 2. [`suffixes`] sorts the rest of the old file.
//! 3. [`path`] walks the new file, takes candidates from both, and picks the sequence of
//!    approximate matches and literals that is cheapest under the format's [`Costs`].
//!
//! Work is cut into pieces by the inputs alone, so the result is the same for any thread count.

mod costs;
mod path;
pub mod resemblance;
mod seeds;
mod suffixes;

use rayon::prelude::*;

pub use self::costs::Costs;
use self::seeds::BlockIndex;
use self::suffixes::SuffixIndex;
pub use crate::matches::{Match, common_prefix};
use crate::options::{Monitor, Stage};
use crate::{Effort, Result};

/// The unit of parallel work. A border can cost a few bytes; a longer piece balances worse.
const PIECE_LEN: usize = 512 << 10;

/// So few old bytes sort in about a second, which is always worth it.
const ALWAYS_SORTED: usize = 24 << 20;

/// A matcher tuned for one format.
#[derive(Clone, Copy)]
pub struct Matcher<'a> {
    pub costs: Costs,
    /// Identical runs of this length are left out of the sort. Lower is faster, but loses short
    /// matches into those runs.
    pub settled_len: usize,
    /// What the best path pays between look-ups. Lower finds more short matches, slowly.
    pub lookup_interval: u32,
    /// Beyond [`ALWAYS_SORTED`], how many old bytes are worth sorting for each new one that no
    /// identical run covers.
    pub sorted_per_byte: usize,
    pub monitor: Monitor<'a>,
}

impl<'a> Matcher<'a> {
    pub fn new(costs: Costs, effort: Effort, monitor: Monitor<'a>) -> Self {
        let (settled_len, lookup_interval, sorted_per_byte) = match effort {
            Effort::Fast => (64, 480, 16),
            Effort::Default => (256, 160, 256),
            Effort::Best => (1 << 20, 80, usize::MAX),
        };
        Self { costs, settled_len, lookup_interval, sorted_per_byte, monitor }
    }

    /// Matches in ascending order of their new offsets, which do not overlap.
    pub fn align(&self, old: &[u8], new: &[u8]) -> Result<Vec<Match>> {
        let pieces: Vec<_> =
            (0..new.len()).step_by(PIECE_LEN).map(|at| at..new.len().min(at + PIECE_LEN)).collect();

        let indexing = Stage::start(self.monitor, "indexing", old.len() as u64);
        self.monitor.check()?;
        let blocks = BlockIndex::new(old);
        let seeds =
            pieces.par_iter().map(|it| self.monitor.check().map(|()| blocks.seeds(new, it)));
        let seeds = seeds.collect::<Result<Vec<_>>>()?;
        drop(blocks);
        let mut unsettled = seeds::unsettled(old.len(), seeds.iter().flatten(), self.settled_len);
        let open = new.len() - seeds.iter().flatten().map(|seed| seed.len).sum::<usize>();
        let worth_sorting = open.saturating_mul(self.sorted_per_byte).max(ALWAYS_SORTED);
        if unsettled.iter().map(|range| range.len()).sum::<usize>() > worth_sorting {
            unsettled.clear();
        }
        let suffixes = SuffixIndex::new(old, unsettled)?;
        indexing.advance(old.len())?;

        let matching = Stage::start(self.monitor, "matching", new.len() as u64);
        let paths = pieces.par_iter().zip(&seeds).map(|(piece, seeds)| {
            let path = path::cheapest(old, new, piece, seeds, &suffixes, self);
            matching.advance(piece.len()).map(|()| path)
        });
        let mut matches = paths.collect::<Result<Vec<_>>>()?.concat();
        matches.dedup_by(|next, last| {
            let continues = last.new_range().end == next.new && last.shift() == next.shift();
            if continues {
                last.len += next.len;
            }
            continues
        });
        Ok(matches)
    }
}
