//! `.gnu.hash`: a Bloom filter, the first symbol of each bucket, and each symbol's hash, whose lowest
//! bit instead marks the last of a bucket. All of it follows from the hashes.

use std::ops::Range;

use crate::program_table::walker::U32;
use crate::program_table::{Field, Walker};

const HASH_HEADER: Field = Field::number(9);
const HASH: Field = Field::number(10);

pub struct HashTable {
    bucket_count: u32,
    first_symbol: u32,
    second_shift: u32,
    /// Each with its address. The filter is in 32-bit words.
    filter: (u32, Vec<u32>),
    buckets: (u32, Vec<u32>),
    next_hash: u32,
    end: u32,
    last_hash: Option<u32>,
}

impl HashTable {
    pub fn open(walker: &mut Walker, table: Range<u32>) -> Option<Self> {
        let (table, mut header) = (Some(table).filter(|it| it.len() >= 16)?, [0; 4]);
        let filter = walker.visit(table.start, |walker| {
            header = [0u8, 1, 2, 3].map(|place| walker.number(HASH_HEADER.given(place), 4));
        });
        let [bucket_count, first_symbol, filter_len, second_shift] = header;
        let buckets = filter.checked_add(filter_len.checked_mul(walker.word_len())?)?;
        let next_hash = buckets.checked_add(bucket_count.checked_mul(4)?)?;
        let words = |start: u32, end: u32| (start, vec![0; (end - start) as usize / 4]);
        (bucket_count > 0 && filter_len > 0 && next_hash <= table.end).then(|| Self {
            bucket_count,
            first_symbol,
            second_shift: second_shift % 32,
            filter: words(filter, buckets),
            buckets: words(buckets, next_hash),
            next_hash,
            end: table.end,
            last_hash: None,
        })
    }

    pub fn add(&mut self, walker: &mut Walker, symbol: u32) {
        if symbol < self.first_symbol || self.next_hash >= self.end {
            return;
        }
        // The hash's own lowest bit is the one that puts the symbol in its bucket.
        let bucket_of = |hash: u32| (hash % self.bucket_count) as usize;
        let first_of = |hash| walker.get(self.buckets.0 + 4 * bucket_of(hash) as u32, U32);
        let even = walker.get(self.next_hash, U32) & !1;
        let first = |hash| Some(first_of(hash)).filter(|&first| first <= symbol);
        let known = even + u32::from(first(even + 1) > first(even));
        let hash = walker.token(HASH, known);

        let bucket = bucket_of(hash);
        if let Some(last) = self.last_hash {
            let ends_bucket = bucket_of(last) != bucket;
            walker.put(self.next_hash - 4, U32, last & !1 | u32::from(ends_bucket));
        }
        if self.buckets.1[bucket] == 0 {
            self.buckets.1[bucket] = symbol;
        }
        let (word_bits, filter) = (8 * walker.word_len() as usize, &mut self.filter.1);
        let word = hash as usize / word_bits % (filter.len() * 32 / word_bits);
        for bit in [hash, hash >> self.second_shift] {
            let bit = word * word_bits + bit as usize % word_bits;
            filter[bit / 32] |= 1 << (bit % 32);
        }
        (self.next_hash, self.last_hash) = (self.next_hash.saturating_add(4), Some(hash));
    }

    pub fn close(self, walker: &mut Walker) {
        if let Some(last) = self.last_hash {
            walker.put(self.next_hash - 4, U32, last | 1);
        }
        walker.at = self.filter.0;
        self.filter.1.iter().chain(&self.buckets.1).for_each(|&word| walker.derive(U32, word));
    }
}
