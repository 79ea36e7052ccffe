//! Tries reference types on samples of a program's matches, to find those that pay in each section.

use std::cmp::Reverse;
use std::ops::Range;

use crate::Effort;
use crate::buffers::pieces::Pieces;
use crate::bytes::word_at;
use crate::matches::{Match, overlapping};
use crate::native::references::program::ReferenceType::*;
use crate::native::references::program::{MAX_TYPES, Program, ReferenceType, Region};
use crate::native::references::scan::Scanner;
use crate::native::references::shifts::Implied;
use crate::native::references::stretch::first_stretch;

/// Each section is judged by at most this many samples of this many bytes.
const SAMPLES: usize = 256;
const FAST_SAMPLES: usize = 64;
const SAMPLE_LEN: usize = 512;
/// A reference type must explain this many changes in the samples that no better one does.
const MIN_HITS: usize = 6;
/// A reference type slows the coding of its whole section, so at the fast effort it must also
/// explain a change for each this many bytes there.
const FAST_BYTES_PER_HIT: usize = 2048;

pub struct Sampling<'a> {
    old: Pieces<'a>,
    new: &'a [u8],
    program: &'a Program,
    implied: Implied,
    /// The addresses of the old program's code.
    code: Vec<Range<u32>>,
    /// Those of the new program.
    matches: Vec<Match>,
    is_fast: bool,
}

/// The old offsets at which a reference type's predictions hold, and how many others it makes.
struct Score {
    reference_type: ReferenceType,
    hits: Vec<usize>,
    misses: usize,
}

impl<'a> Sampling<'a> {
    pub fn new(
        old: &'a [u8],
        new: &'a [u8],
        program: &'a Program,
        code: Vec<Range<u32>>,
        matches: &[Match],
        effort: Effort,
    ) -> Self {
        let mut whole = Pieces::default();
        whole.push(old);
        let bytes = &program.new.bytes;
        let inside = overlapping(matches, bytes).iter().map(|it| it.within(bytes.clone()));
        let (implied, is_fast) = (Implied::new(program, matches), effort == Effort::Fast);
        Self { old: whole, new, program, implied, code, matches: inside.collect(), is_fast }
    }

    /// The region for `bytes` of the old program, if any of the `types` pays there.
    pub fn region(&self, bytes: Range<u32>, types: &[ReferenceType]) -> Option<Region> {
        let changed = self.changed(&bytes);
        let spacing =
            changed.len().div_ceil(if self.is_fast { FAST_SAMPLES } else { SAMPLES }).max(1);
        let samples: Vec<_> = changed.into_iter().step_by(spacing).collect();
        let wanted = if self.is_fast { bytes.len() / FAST_BYTES_PER_HIT / spacing } else { 0 };
        let choose =
            |is_packed| self.choose(&bytes, is_packed, types, &samples, wanted.max(MIN_HITS));

        // Looking at every byte is slow, and must pay, except in code where nothing is aligned.
        let is_unaligned = types.iter().any(|it| it.is_unaligned_code());
        let (explained, aligned) = choose(false);
        let margin = if is_unaligned { 0 } else { explained / 64 + MIN_HITS };
        let packed = (is_unaligned || !self.is_fast).then(|| choose(true));
        let mut region = packed.filter(|it| it.0 > explained + margin).map_or(aligned, |it| it.1);

        // A table may be too badly matched for any prediction to hold, until it is read as one.
        let is_data = types.iter().all(|it| matches!(it, Anchored(_) | Relative));
        let evident = match types.contains(&Relocations) && samples.len() > 1 {
            true => Some(Relocations),
            false => (is_data && self.has_jump_tables(&samples)).then_some(Relative),
        };
        if let Some(reference_type) = evident.filter(|it| !region.types.contains(it)) {
            region.types.truncate(MAX_TYPES - 1);
            region.types.push(reference_type);
        }
        Some(region).filter(|region| !region.types.is_empty())
    }

    /// Takes the reference type that explains most, then the one that explains most of the rest,
    /// and so on. Also returns how many changes they explain.
    fn choose(
        &self,
        bytes: &Range<u32>,
        is_packed: bool,
        types: &[ReferenceType],
        samples: &[Match],
        min_hits: usize,
    ) -> (usize, Region) {
        let mut scores: Vec<_> =
            types.iter().map(|&it| self.score(bytes, is_packed, it, samples)).collect();
        let worth = |it: &Score| it.hits.len().saturating_sub(it.misses / 16);
        let (mut chosen, mut explained) = (Vec::new(), 0);
        while chosen.len() < MAX_TYPES
            && let Some(best) = (0..scores.len()).min_by_key(|&at| Reverse(worth(&scores[at])))
            && worth(&scores[best]) >= min_hits + explained / 256
        {
            let best = scores.remove(best);
            for score in &mut scores {
                score.hits.retain(|hit| best.hits.binary_search(hit).is_err());
            }
            explained += best.hits.len();
            chosen.push(best.reference_type);
        }
        (explained, Region { bytes: bytes.clone(), is_packed, types: chosen })
    }

    /// Whether one word in 16 points far back into code.
    fn has_jump_tables(&self, samples: &[Match]) -> bool {
        let old = self.old.piece_at(0).1;
        let jumps = samples.iter().flat_map(Match::old_range).filter(|&at| {
            let (address, word) = (self.program.old.locate(at).0, word_at(old, at));
            address.is_multiple_of(4)
                && (word as i32) < -4096
                && self.code.iter().any(|code| code.contains(&address.wrapping_add(word)))
        });
        jumps.count() > (samples.len() + 2) * SAMPLE_LEN / 4 / 16
    }

    /// Parts of matches from `bytes` of the old program in which something changed.
    fn changed(&self, bytes: &Range<u32>) -> Vec<Match> {
        let base = self.program.old.bytes.start;
        let old = self.old.piece_at(0).1;
        let parts = self
            .matches
            .iter()
            .map(|it| it.within_old(base + bytes.start as usize..base + bytes.end as usize));
        let samples = parts.flat_map(|part| {
            part.new_range().step_by(SAMPLE_LEN).map(move |at| part.within(at..at + SAMPLE_LEN))
        });
        samples.filter(|it| old[it.old_range()] != self.new[it.new_range()]).collect()
    }

    fn score(
        &self,
        bytes: &Range<u32>,
        is_packed: bool,
        reference_type: ReferenceType,
        samples: &[Match],
    ) -> Score {
        let region = Region { bytes: bytes.clone(), is_packed, types: vec![reference_type] };
        let mut score = Score { reference_type, hits: Vec::new(), misses: 0 };
        let (mut scanner, mut references) = (Scanner::new(Vec::new()), Vec::new());
        for sample in samples {
            let mut stretch = first_stretch(&self.old, Some(self.program), sample);
            (stretch.region, stretch.address_bound) = (Some(&region), self.program.address_bound);
            scanner.enter(&stretch);
            let mut at = 0;
            while at < stretch.len {
                references.clear();
                scanner.references(&stretch, at, &mut references);
                if let Some(reference) = references.first() {
                    let (old, new) = (stretch.word(at), word_at(self.new, sample.new + at));
                    match reference.predict(old, self.implied.shift(reference.target), 0) {
                        same if same == old => {}
                        word if (word ^ new) & reference.mask() == 0 => score
                            .hits
                            .push(sample.old + at + (word ^ old).trailing_zeros() as usize / 8),
                        _ => score.misses += 1,
                    }
                }
                at = scanner.skip(&stretch, at + 1, stretch.len);
            }
        }
        score.hits.sort_unstable();
        score
    }
}
