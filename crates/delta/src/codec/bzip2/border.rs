//! Where bzip2 ends a block.
//!
//! bzip2 first shortens each run of 4 to 255 like bytes to four bytes and a count. A block ends
//! with the run that brings it to its capacity, so its borders follow from the content.

const MAX_RUN: u32 = 255;
/// A run of this many bytes or more takes one byte more than this.
const COUNTED_RUN: u32 = 4;
pub const BYTES_PER_LEVEL: u32 = 100_000;
/// What bzip2 keeps free in a block, since the last run may overshoot.
const RESERVE: u32 = 19;

/// How full a block is.
pub struct Fill {
    capacity: u32,
    /// By the runs that have ended.
    filled: u32,
    byte: u8,
    run: u32,
}

impl Fill {
    pub fn new(level: u8) -> Self {
        Self { capacity: u32::from(level) * BYTES_PER_LEVEL - RESERVE, filled: 0, byte: 0, run: 0 }
    }

    /// Takes more content. If not all of it belongs to the block, tells how much does.
    pub fn border(&mut self, content: &[u8]) -> Option<usize> {
        content.iter().position(|&byte| {
            // Without a branch, since runs start and end unpredictably.
            let has_ended = u32::from((byte != self.byte) | (self.run == MAX_RUN));
            let shortened = if self.run < COUNTED_RUN { self.run } else { COUNTED_RUN + 1 };
            self.filled += has_ended * shortened;
            (self.byte, self.run) = (byte, (1 - has_ended) * self.run + 1);
            self.filled >= self.capacity
        })
    }
}
