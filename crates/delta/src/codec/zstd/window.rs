//! The content that matches can reach, and the limits that zstd's own buffers put on them.
//!
//! A position is an index into the buffer. zstd's streaming interface keeps its input in a ring,
//! and treats what it wrote before it last wrapped as a separate segment. Here the bytes are
//! contiguous, and only the *seam* between the two segments is kept.

use super::format::frame::MAX_BLOCK_LEN;
use super::levels::Parameters;
use crate::matches::common_prefix;

/// The position of the first byte. Lower values are free to be marks in the tables.
pub const FIRST_POSITION: usize = 2;
/// zstd 1.5.7 shortens a span to a multiple of this, where the content changes its nature.
pub const SPAN_UNIT: usize = 8 << 10;
/// The buffer slides by at least so much. Trades memory for passes over the tables.
const MIN_SLIDE: usize = 1 << 20;

pub struct Window {
    bytes: Vec<u8>,
    /// Where the span that is being gathered starts.
    start: usize,
    low: usize,
    seam: usize,
    len: usize,
    /// A multiple of the positions that the links of a parser cover, so that they keep their slots.
    slide_len: usize,
    ring: Option<Ring>,
}

#[derive(Default)]
struct Ring {
    /// How many bytes it holds since it wrapped, and how many it held then.
    filled: usize,
    lap: Option<usize>,
}

impl Window {
    /// A window for `content_len` bytes, which follow the `overlap`.
    pub fn new(parameters: &Parameters, is_ring: bool, overlap: &[u8], content_len: u64) -> Self {
        let capacity = Self::memory(parameters, content_len.saturating_add(overlap.len() as u64));
        let mut bytes = Vec::with_capacity(capacity as usize);
        bytes.extend([0; FIRST_POSITION]);
        bytes.extend(overlap);
        Self {
            start: bytes.len(),
            bytes,
            low: FIRST_POSITION,
            seam: FIRST_POSITION,
            len: parameters.window_len(),
            slide_len: slide_len(parameters),
            ring: is_ring.then(Ring::default),
        }
    }

    pub fn memory(parameters: &Parameters, content_len: u64) -> u64 {
        let most = parameters.window_len() + slide_len(parameters) + 2 * MAX_BLOCK_LEN;
        content_len.min(most as u64) + FIRST_POSITION as u64
    }

    /// Adds to the span that is being gathered.
    pub fn push(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    pub fn gathered(&self) -> usize {
        self.bytes.len() - self.start
    }

    /// Moves the limits up for the span that has been gathered.
    pub fn open_span(&mut self) {
        let len = self.gathered();
        if let Some(ring) = self.ring.as_mut().filter(|_| len > 0) {
            // It wraps when a whole block no longer fits, but not between the spans of one block.
            let excess = ring.filled.saturating_sub(self.len);
            if excess >= MAX_BLOCK_LEN.min(self.len) || !excess.is_multiple_of(SPAN_UNIT) {
                *ring = Ring { filled: 0, lap: Some(ring.filled) };
                (self.low, self.seam) = (self.seam, self.start);
            }
            ring.filled += len;
            let overwritten = ring.lap.map_or(0, |lap| self.bytes.len().saturating_sub(lap));
            self.low = self.low.max(overwritten.min(self.seam));
        }
        self.low = self.low.max(self.start.saturating_sub(self.len));
        self.seam = self.seam.max(self.low);
    }

    pub fn view(&self) -> View<'_> {
        let Self { start, low, seam, .. } = *self;
        let reach = self.len.max(self.gathered());
        View { bytes: &self.bytes, start, stop: usize::MAX, low, seam, reach }
    }

    /// Starts the next span. Returns by how much all positions have fallen, if they have.
    pub fn close_span(&mut self) -> Option<usize> {
        self.start = self.bytes.len();
        let by = Some(self.slide_len).filter(|by| self.low >= by + FIRST_POSITION)?;
        self.bytes.drain(..by);
        (self.start, self.low, self.seam) = (self.start - by, self.low - by, self.seam - by);
        Some(by)
    }
}

fn slide_len(parameters: &Parameters) -> usize {
    parameters.window_len().max(1 << parameters.chain_log).max(MIN_SLIDE)
}

/// A span, and the content before it.
#[derive(Clone, Copy)]
pub struct View<'a> {
    /// Up to the end of the span.
    pub bytes: &'a [u8],
    pub start: usize,
    /// Where a parser may stop, because no more is wanted of it.
    pub stop: usize,
    /// The lowest position that a match may copy from.
    pub low: usize,
    /// Where the current segment starts. It is `low` unless an older segment is in reach.
    pub seam: usize,
    /// The longest distance.
    pub reach: usize,
}

impl View<'_> {
    #[inline]
    pub fn end(&self) -> usize {
        self.bytes.len()
    }

    /// The lowest position that a match at `at` may copy from.
    #[inline]
    pub fn lowest(&self, at: usize) -> usize {
        self.low.max(at.saturating_sub(self.reach))
    }

    #[inline]
    pub fn u32(&self, at: usize) -> u32 {
        u32::from_le_bytes(self.array(at))
    }

    #[inline]
    pub fn u64(&self, at: usize) -> u64 {
        u64::from_le_bytes(self.array(at))
    }

    #[inline]
    fn array<const N: usize>(&self, at: usize) -> [u8; N] {
        // Positions fit in 32 bits, and saying so spares a check for overflow.
        let (at, mut array) = (at as u32 as usize, [0; N]);
        array.copy_from_slice(&self.bytes[at..at + N]);
        array
    }

    /// How many bytes from `at` on equal those from the earlier `source` on.
    #[inline(always)]
    pub fn match_len(&self, at: usize, source: usize) -> usize {
        let mut len = 0;
        while at + len + 8 <= self.end() {
            let differing = self.u64(at + len) ^ self.u64(source + len);
            if differing != 0 {
                return len + differing.trailing_zeros() as usize / 8;
            }
            len += 8;
        }
        len + self.last_match_len(at + len, source + len)
    }

    #[cold]
    fn last_match_len(&self, at: usize, source: usize) -> usize {
        common_prefix(&self.bytes[at..], &self.bytes[source..])
    }

    /// The length of the match at `at` with any `distance`, which is zero if that is out of reach.
    pub fn len_at_distance(&self, at: usize, distance: u32) -> usize {
        let is_in_reach = (1..=at - self.low).contains(&(distance as usize));
        if is_in_reach { self.match_len(at, at - distance as usize) } else { 0 }
    }
}
