//! Which old parts of an archive hold the content of the new ones, whatever their names.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

/// One window in this many is sampled, so a sample stands for about this many bytes.
pub const BYTES_PER_SAMPLE: usize = 64;

/// Hashes of some 32-byte windows of a part. Content alone decides which windows, so two parts
/// that share a passage share its samples.
#[derive(Default)]
pub struct Sketch(Vec<u32>);

impl Sketch {
    pub fn of(bytes: &[u8]) -> Self {
        Self::sparse(bytes, BYTES_PER_SAMPLE)
    }

    /// Samples one window in `spacing`. Shared bytes are then understated in proportion.
    pub fn sparse(bytes: &[u8], spacing: usize) -> Self {
        let threshold = u64::MAX / spacing as u64;
        let mut samples = Vec::new();
        let mut rolling = 0u64;
        for &byte in bytes {
            // A gear hash: each byte is shifted out after 32 more, so it depends on that window
            // alone.
            rolling = (rolling << 2).wrapping_add(SCRAMBLED[usize::from(byte)]);
            if rolling < threshold {
                samples.push((rolling >> 26) as u32);
            }
        }
        samples.sort_unstable();
        samples.dedup();
        Self(samples)
    }

    /// The sketch of all these parts together.
    pub fn union<'a>(parts: impl IntoIterator<Item = &'a Self>) -> Self {
        let mut samples = Vec::from_iter(parts.into_iter().flat_map(|part| &part.0).copied());
        samples.sort();
        samples.dedup();
        Self(samples)
    }

    /// The distinct hashes, in ascending order.
    pub fn into_samples(self) -> Vec<u32> {
        self.0
    }

    /// The share of this content, from 0 to 1, that `source` lacks.
    pub fn novelty(&self, source: &Self) -> f64 {
        let lacking = self.0.iter().filter(|sample| source.0.binary_search(sample).is_err());
        (lacking.count() + 1) as f64 / (self.0.len() + 1) as f64
    }
}

/// A random-looking word for each byte, from the SplitMix64 sequence.
const SCRAMBLED: [u64; 256] = {
    let mut table = [0; 256];
    let mut byte = 0;
    while byte < 256 {
        let mut x = (byte as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        table[byte] = x ^ x >> 31;
        byte += 1;
    }
    table
};

/// The new content for which no source has been chosen yet.
pub struct Wanted(HashSet<u32>);

impl Wanted {
    pub fn new<'a>(sketches: impl IntoIterator<Item = &'a Sketch>) -> Self {
        Self(sketches.into_iter().flat_map(|sketch| sketch.0.iter().copied()).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// About how many wanted bytes `source` holds.
    pub fn found_in(&self, source: &Sketch) -> usize {
        source.0.iter().filter(|sample| self.0.contains(sample)).count() * BYTES_PER_SAMPLE
    }

    /// The samples of `source` that are wanted.
    pub fn part_of(&self, source: Sketch) -> Sketch {
        Sketch(source.0.iter().copied().filter(|sample| self.0.contains(sample)).collect())
    }

    /// Notes that `source` has been chosen.
    pub fn supply(&mut self, source: &Sketch) {
        for sample in &source.0 {
            self.0.remove(sample);
        }
    }
}

/// Finds which of many old parts a new part is most like.
pub struct Library {
    /// Each sample with the number of a part that has it, in order.
    samples: Vec<(u32, u32)>,
}

impl Library {
    /// A sample that more parts share says little, and would make searches quadratic.
    const MAX_HOLDERS: usize = 16;

    pub fn new(sketches: &[Sketch]) -> Self {
        let numbered = sketches.iter().zip(0..);
        let mut samples: Vec<_> = numbered
            .flat_map(|(sketch, part)| sketch.0.iter().map(move |&it| (it, part)))
            .collect();
        samples.sort_unstable();
        Self { samples }
    }

    /// The parts that share content with `sketch`, and about how many bytes each, the most first.
    pub fn ranked(&self, sketch: &Sketch) -> Vec<(usize, usize)> {
        let mut shared = HashMap::new();
        for &sample in &sketch.0 {
            let holders = &self.samples[self.samples.partition_point(|it| it.0 < sample)..];
            for holder in holders.iter().take_while(|it| it.0 == sample).take(Self::MAX_HOLDERS) {
                *shared.entry(holder.1 as usize).or_default() += BYTES_PER_SAMPLE;
            }
        }
        let mut ranked: Vec<_> = shared.into_iter().collect();
        ranked.sort_unstable_by_key(|&(part, shared)| (Reverse(shared), part));
        ranked
    }
}
