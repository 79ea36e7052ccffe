//! The choices of liblz4's fast compressor, as it makes them on a 64-bit machine.
//!
//! The library hashes differently on 32 bits, so a device cannot be left to call it. It is a greedy
//! search with one candidate for each hash, whose stride grows while nothing matches.

use super::sequences::HISTORY_LEN;
use super::writer::{END_LITERALS, MIN_MATCH, Room, Writer};
use crate::bytes::Fields;
use crate::matches::{common_prefix, common_suffix};

/// From this length on, a lone block has the table and the hash that a stream has.
pub const WIDE_TABLE_LEN: usize = HISTORY_LEN + 11;
/// No match starts within this many bytes of a block's end.
const END_MARGIN: usize = 11;
/// The stride grows by one after this many misses.
const MISSES_PER_STRIDE: usize = 64;
/// A fresh table is filled from every third position of the history.
const PRIMING_STRIDE: usize = 3;

/// Writes a block of `content` alone. Returns how much of the content it holds, unless it overflows.
pub fn compress(acceleration: u32, content: &[u8], room: Room, out: &mut Vec<u8>) -> Option<usize> {
    let mut table = Table::new(acceleration, content.len() >= WIDE_TABLE_LEN);
    table.parse(content, 0, true, Writer::new(out, room))
}

/// The latest position of each hash. An entry that was never set stands for position 0.
struct Table {
    positions: Vec<u32>,
    is_wide: bool,
    acceleration: usize,
    /// The lowest position that may be copied from.
    lowest: usize,
}

impl Table {
    fn new(acceleration: u32, is_wide: bool) -> Self {
        let positions = vec![0; if is_wide { 1 << 12 } else { 1 << 13 }];
        Self { positions, is_wide, acceleration: acceleration as usize, lowest: 0 }
    }

    /// Enters `at`, and returns the position that it displaces. The hash multiplies five bytes by a
    /// prime, or in a short block four.
    #[inline(always)]
    fn enter(&mut self, window: &[u8], at: usize) -> usize {
        let word = window.u64_at(at).unwrap_or(0);
        let hash = match self.is_wide {
            true => ((word << 24).wrapping_mul(889_523_592_379) >> 52) as usize,
            false => ((word as u32).wrapping_mul(2_654_435_761) >> 19) as usize,
        };
        std::mem::replace(&mut self.positions[hash], at as u32) as usize
    }

    /// Enters `at`, and returns where a match there copies from.
    #[inline(always)]
    fn probe(&mut self, window: &[u8], at: usize) -> Option<usize> {
        let source = self.enter(window, at);
        let is_in_reach = source >= self.lowest && at - source < HISTORY_LEN;
        (is_in_reach && window.u32_at(source) == window.u32_at(at)).then_some(source)
    }

    /// The first match from `at` on, and its source. Each position needs the next one within `limit`.
    #[inline(always)]
    fn search(&mut self, window: &[u8], mut at: usize, limit: usize) -> Option<(usize, usize)> {
        let later = (self.acceleration * MISSES_PER_STRIDE..).map(|it| it / MISSES_PER_STRIDE);
        for stride in [1].into_iter().chain(later) {
            if at + stride > limit {
                break;
            } else if let Some(source) = self.probe(window, at) {
                return Some((at, source));
            }
            at += stride;
        }
        None
    }

    /// Writes the block that runs from `start` to the end of `window`. Unless it `adjoins` its
    /// history, a match within it is not extended back into that.
    fn parse(
        &mut self,
        window: &[u8],
        start: usize,
        adjoins: bool,
        mut out: Writer,
    ) -> Option<usize> {
        let (limit, mut done, mut found) = (window.len().saturating_sub(END_MARGIN), start, None);
        if start + 1 < limit {
            self.enter(window, start);
            found = self.search(window, start + 1, limit);
        }
        while let Some((at, source)) = found {
            let floor = if adjoins || source < start { self.lowest } else { start };
            let back = common_suffix(&window[done..at], &window[floor..source]);
            let ahead = &window[at + MIN_MATCH..window.len() - END_LITERALS];
            let len = back + MIN_MATCH + common_prefix(ahead, &window[source + MIN_MATCH..]);
            let taken = out.sequence(&window[done..at - back], at - source, len)?;
            done += taken;
            if taken == 0 || done >= limit {
                break;
            }
            self.enter(window, done - 2);
            let adjacent = self.probe(window, done).map(|source| (done, source));
            found = adjacent.or_else(|| self.search(window, done + 1, limit));
        }
        Some(done - start + out.finish(&window[done..])?)
    }
}

/// Compresses blocks that may refer to the content before them.
pub struct Stream {
    table: Table,
    history: Vec<u8>,
}

impl Stream {
    pub fn new(acceleration: u32) -> Self {
        Self { table: Table::new(acceleration, true), history: Vec::new() }
    }

    /// Appends the next block, if it fits in `room` bytes.
    pub fn compress(
        &mut self,
        content: &[u8],
        adjoins: bool,
        room: usize,
        out: &mut Vec<u8>,
    ) -> bool {
        let start = self.history.len();
        self.history.reserve_exact(content.len());
        self.history.extend_from_slice(content);
        let written =
            self.table.parse(&self.history, start, adjoins, Writer::new(out, Room::AtMost(room)));
        // A block that lay apart is all the history of the next. One byte before the history stays, as
        // the position of all that has slid out.
        let kept = HISTORY_LEN.min(if adjoins { usize::MAX } else { content.len() });
        if let Some(excess) = self.history.len().checked_sub(kept + 1) {
            self.history.drain(..excess);
            self.table.positions.iter_mut().for_each(|at| *at = at.saturating_sub(excess as u32));
            self.table.lowest = 1;
        }
        written.is_some()
    }

    /// Forgets the table, and fills it anew from the history.
    pub fn restart(&mut self) {
        self.table.positions.fill(0);
        for at in (self.table.lowest..self.history.len().saturating_sub(size_of::<u64>() - 1))
            .step_by(PRIMING_STRIDE)
        {
            self.table.enter(&self.history, at);
        }
    }
}
