//! What a patch's header fixes for the applier: its revision, its sizes, and the memory it may
//! take.

use std::cell::Cell;
use std::ops::RangeInclusive;

use crate::error::ensure;
use crate::revision::Revision;
use crate::{Error, Result};

/// A table or a buffer, by its place in the header. Each is given the most that it may hold.
#[derive(Clone, Copy)]
pub enum Size {
    /// The counters of the corrections' model.
    Counters,
    /// The buckets of the literals' model.
    Buckets,
    /// The places of the old file that the literals' model indexes.
    OldPlaces,
    /// The shifts that are remembered in a program.
    ShiftSlots,
    /// The bytes that are corrected at once.
    Stretch,
    /// The literals that are coded at once.
    Run,
    /// The bytes of a body that is held back for its head.
    Held,
}

/// For each [`Size`], as powers of two: what it is in revision 1, and what a header may make it.
const SIZES: [(u8, RangeInclusive<u8>); 7] = [
    (22, 12..=26),
    (18, 8..=22),
    (22, 0..=26),
    (19, 6..=24),
    (18, 12..=20),
    (16, 12..=20),
    (24, 0..=30),
];

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Parameters {
    pub revision: Revision,
    powers: [u8; SIZES.len()],
}

impl Parameters {
    /// With the sizes of revision 1.
    pub fn new(revision: Revision) -> Self {
        Self { revision, powers: SIZES.map(|(usual, _)| usual) }
    }

    /// With other powers for the first sizes.
    pub fn with_sizes(mut self, powers: &[u8]) -> Result<Self> {
        for (place, &power) in powers.iter().enumerate() {
            if !SIZES.get(place).is_some_and(|(_, allowed)| allowed.contains(&power)) {
                return Err(Error::unsupported(format!("native size {place} of 2^{power}")));
            }
            self.powers[place] = power;
        }
        Ok(self)
    }

    /// What [`Self::with_sizes`] needs. Revision 1 will do if that is nothing.
    #[cfg(feature = "generate")]
    pub fn sizes(&self) -> &[u8] {
        let last = self.powers.iter().zip(SIZES).rposition(|(&power, (usual, _))| power != usual);
        &self.powers[..last.map_or(0, |last| last + 1)]
    }

    pub fn most(&self, size: Size) -> usize {
        1 << self.powers[size as usize]
    }
}

/// What both ends know of a delta before its first byte.
#[derive(Clone, Copy)]
pub struct Frame {
    pub parameters: Parameters,
    pub old_len: usize,
    pub new_len: usize,
    /// The most that any one part of a decoder may take.
    pub max_memory: u64,
}

/// What is left of the memory that the patch states for one stage.
pub struct Allowance(Cell<u64>);

impl Allowance {
    pub fn new(bytes: u64) -> Self {
        Self(bytes.into())
    }

    pub fn left(&self) -> u64 {
        self.0.get()
    }

    pub fn take(&self, bytes: u64) -> Result<()> {
        ensure!(bytes <= self.left(), "it needs more memory than its header states");
        self.0.set(self.left() - bytes);
        Ok(())
    }

    pub fn give_back(&self, bytes: u64) {
        self.0.set(self.left() + bytes);
    }
}
