//! The row hash table, in which the lazy strategies search by default.
//!
//! A hash picks a row and a tag. A row is a ring of the latest `N` positions, each with its tag.
//! zstd salts the hash, but that only renames rows and tags.

use std::ops::Range;

use super::lazy::{Finder, Found};
use super::search::{HASH_READ_LEN, Hash, resume, slide};
use crate::buffers::prefetch::prefetch;
use crate::bytes::Fields;
use crate::codec::zstd::levels::{Parameters, Version};
use crate::codec::zstd::window::View;

const TAG_BITS: u32 = 8;
/// Of a longer backlog, only so many positions at its start and at its end are indexed.
const LONG_BACKLOG: usize = 384;
const KEPT_AT_START: usize = 96;
const KEPT_AT_END: usize = 32;
/// The row of a position is asked of memory this many positions before its turn.
const PREFETCH_DISTANCE: usize = 8;

pub struct Rows<const N: usize> {
    hash: Hash,
    /// For each row: its tags, and the slot of its latest entry, which the older ones follow.
    tags: Vec<u8>,
    positions: Vec<u32>,
    /// A bit for each age of entry that is searched. From 1.5.5 on, a row holds one fewer.
    ages: u64,
    /// The first position that is not indexed.
    next: usize,
    attempts: usize,
}

struct Row<'a, const N: usize> {
    tags: &'a mut [u8],
    cursor: &'a mut u8,
    positions: &'a mut [u32],
}

impl<const N: usize> Row<'_, N> {
    #[inline(always)]
    fn insert(self, tag: u8, at: usize) {
        *self.cursor = self.cursor.wrapping_sub(1);
        let slot = usize::from(*self.cursor) % N;
        (self.tags[slot], self.positions[slot]) = (tag, at as u32);
    }

    /// A bit for each entry that has `tag`, the latest lowest. Those from bit `N` on are noise.
    #[inline(always)]
    fn tagged(&self, tag: u8) -> u64 {
        const ONES: u64 = u64::MAX / 0xff;
        const LOW_BITS: u64 = 0x7f * ONES;
        // Moves the high bit of each byte of a word into the top byte.
        const GATHER: u64 = 0x0002_0408_1020_4081;
        let slots = self.tags.as_chunks().0.iter().rfold(0, |slots, &bytes| {
            let differing = u64::from_le_bytes(bytes) ^ (u64::from(tag) * ONES);
            let equal = !(((differing & LOW_BITS) + LOW_BITS) | differing | LOW_BITS);
            slots << 8 | equal.wrapping_mul(GATHER) >> 56
        });
        let cursor = usize::from(*self.cursor) % N;
        if N < 64 {
            (slots << (N % 64) | slots) >> cursor
        } else {
            slots.rotate_right(cursor as u32)
        }
    }

    #[inline(always)]
    fn position(&self, age: u32) -> usize {
        self.positions[(usize::from(*self.cursor) + age as usize) % N] as usize
    }
}

impl<const N: usize> Rows<N> {
    /// The row and the tag of `at`.
    #[inline(always)]
    fn row(&mut self, view: &View, at: usize) -> (Row<'_, N>, u8) {
        if let Some(later) = view.bytes.u64_at(at + PREFETCH_DISTANCE) {
            let row = (self.hash.of(later) >> TAG_BITS) as u32 as usize;
            prefetch(&self.tags, row * (N + 1) + N);
            prefetch(&self.positions, row * N);
        }
        let hash = self.hash.of(view.u64(at));
        let row = (hash >> TAG_BITS) as u32 as usize;
        let (tags, cursor) = self.tags[row * (N + 1)..(row + 1) * (N + 1)].split_at_mut(N);
        let positions = &mut self.positions[row * N..(row + 1) * N];
        (Row { tags, cursor: &mut cursor[0], positions }, hash as u8)
    }

    #[inline(always)]
    fn index(&mut self, view: &View, positions: Range<usize>) {
        for at in positions {
            let (row, tag) = self.row(view, at);
            row.insert(tag, at);
        }
    }
}

impl<const N: usize> Finder for Rows<N> {
    /// zstd hashes eight positions ahead.
    const MARGIN: usize = HASH_READ_LEN + 8;

    fn new(parameters: &Parameters) -> Self {
        let rows_log = parameters.hash_log - N.ilog2();
        let entries = N - usize::from(parameters.version >= Version::V1_5_5);
        Self {
            hash: Hash::new(parameters.min_match, rows_log + TAG_BITS),
            tags: vec![0; (N + 1) << rows_log],
            positions: vec![0; N << rows_log],
            ages: u64::MAX >> (64 - entries),
            next: 0,
            attempts: N.min(1 << parameters.search_log),
        }
    }

    fn load(&mut self, view: &View) {
        self.index(view, view.low..view.end().saturating_sub(HASH_READ_LEN));
        self.next = view.end();
    }

    fn resume(&mut self, view: &View) {
        self.next = resume(view, self.next);
    }

    #[inline(always)]
    fn find(&mut self, view: &View, at: usize, is_skipping: bool) -> Found {
        if !is_skipping {
            if at > self.next + LONG_BACKLOG {
                self.index(view, self.next..self.next + KEPT_AT_START);
                self.next = at - KEPT_AT_END;
            }
            self.index(view, self.next..at);
        }
        self.next = at + 1;
        let (searched, mut attempts) = (self.ages, self.attempts);
        let (row, tag) = self.row(view, at);
        let (mut ages, mut best, lowest) =
            (row.tagged(tag) & searched, Found::NONE, view.lowest(at));
        let mut later = ages;
        for _ in 0..attempts.min(ages.count_ones() as usize) {
            prefetch(view.bytes, row.position(later.trailing_zeros()));
            later &= later - 1;
        }
        while ages != 0 && attempts > 0 {
            let source = row.position(ages.trailing_zeros());
            if source < lowest || best.improve(view, at, source) {
                break;
            }
            (ages, attempts) = (ages & (ages - 1), attempts - 1);
        }
        row.insert(tag, at);
        best
    }

    fn slide(&mut self, by: usize) {
        slide(&mut self.positions, by);
        self.next = self.next.saturating_sub(by);
    }
}
