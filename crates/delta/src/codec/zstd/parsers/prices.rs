//! What the optimal parser takes each symbol to cost, in 256ths of a bit. It learns that from the
//! sequences that it has chosen, and slowly forgets.

use crate::codec::zstd::format::frame::MAX_BLOCK_LEN;
use crate::codec::zstd::format::symbols::{
    LITERAL_LENGTHS, MATCH_LENGTHS, MIN_MATCH, OFFSETS, Sequence, literals_symbol, match_symbol,
};
use crate::codec::zstd::levels::{Parameters, Strategy, Version};

pub const BIT: i32 = 256;
/// Makes fewer, longer sequences a little cheaper.
const SEQUENCE_PENALTY: i32 = BIT / 5;
/// `btopt` charges two more bits for each bit of offset beyond so many.
const NEAR_OFFSET_BITS: i32 = 19;
/// How much each literal adds to its count.
const LITERAL_WEIGHT: u32 = 2;
/// Between spans, the counts of literals and of other symbols are scaled to about these sums.
const LITERALS_SUM_LOG: u32 = 12;
const SYMBOLS_SUM_LOG: u32 = 11;

/// The first counts of the lowest symbols. The others start at one.
const FIRST_LITERAL_LENGTHS: &[u32] = &[4, 2];
const FIRST_OFFSETS: &[u32] = &[6, 2, 1, 1, 2, 3, 4, 4, 4, 3, 2];

/// About the logarithm of `count + 1`: its whole part, or with a linear fraction if `is_fine`.
#[inline]
fn logarithm(count: u32, is_fine: bool) -> i32 {
    let whole = (count + 1).ilog2();
    whole as i32 * BIT + if is_fine { ((count + 1) << 8 >> whole) as i32 } else { 0 }
}

/// The counts of an alphabet, with their logarithms.
struct Statistics {
    counts: Vec<u32>,
    logs: [i32; 256],
    sum: u32,
    sum_log: i32,
    is_fine: bool,
}

impl Statistics {
    fn new(counts: Vec<u32>, is_fine: bool) -> Self {
        let (sum, mut logs) = (counts.iter().sum(), [0; _]);
        logs.iter_mut().zip(&counts).for_each(|(log, &count)| *log = logarithm(count, is_fine));
        Self { counts, logs, sum, sum_log: logarithm(sum, is_fine), is_fine }
    }

    #[inline]
    fn add(&mut self, symbol: u8, weight: u32) {
        let count = &mut self.counts[usize::from(symbol)];
        *count += weight;
        self.logs[usize::from(symbol)] = logarithm(*count, self.is_fine);
        self.sum += weight;
        self.sum_log = logarithm(self.sum, self.is_fine);
    }

    fn scale_to(&mut self, sum_log: u32) {
        if let Some(shift @ 1..) = (self.sum >> sum_log).checked_ilog2() {
            *self =
                Self::new(self.counts.iter().map(|it| 1 + (it >> shift)).collect(), self.is_fine);
        }
    }

    #[inline]
    fn price(&self, symbol: u8) -> i32 {
        self.sum_log - self.logs[usize::from(symbol)]
    }
}

pub struct Prices {
    literals: Statistics,
    literal_lengths: Statistics,
    offsets: Statistics,
    match_lengths: Statistics,
    /// Whether the first span is so short that fixed prices stand in for the statistics.
    pub is_fixed: bool,
    is_fine: bool,
    least_literal_price: i32,
}

impl Prices {
    /// The prices for the first `span`.
    pub fn new(parameters: &Parameters, span: &[u8]) -> Self {
        let is_fine = parameters.strategy >= Strategy::BtUltra;
        let is_1_5_2 = parameters.version == Version::V1_5_2;
        let mut counts = vec![0; 256];
        span.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        counts.iter_mut().for_each(|it| *it = u32::from(is_1_5_2 || *it > 0) + (*it >> 8));
        let first = |lowest: &[u32], len| {
            Statistics::new((0..len).map(|it| *lowest.get(it).unwrap_or(&1)).collect(), is_fine)
        };
        Self {
            literals: Statistics::new(counts, is_fine),
            literal_lengths: first(FIRST_LITERAL_LENGTHS, LITERAL_LENGTHS.len),
            offsets: first(FIRST_OFFSETS, OFFSETS.len),
            match_lengths: first(&[], MATCH_LENGTHS.len),
            is_fixed: span.len() <= if is_1_5_2 { 1024 } else { 8 },
            is_fine,
            least_literal_price: if is_1_5_2 { 0 } else { BIT },
        }
    }

    /// Gets ready for a later span.
    pub fn age(&mut self) {
        self.is_fixed = false;
        self.literals.scale_to(LITERALS_SUM_LOG);
        self.literal_lengths.scale_to(SYMBOLS_SUM_LOG);
        self.offsets.scale_to(SYMBOLS_SUM_LOG);
        self.match_lengths.scale_to(SYMBOLS_SUM_LOG);
    }

    #[inline]
    pub fn learn(&mut self, literals: &[u8], sequence: Sequence) {
        literals.iter().for_each(|&byte| self.literals.add(byte, LITERAL_WEIGHT));
        let [literal_length, offset, match_length] = sequence.symbols();
        self.literal_lengths.add(literal_length, 1);
        self.offsets.add(offset, 1);
        self.match_lengths.add(match_length, 1);
    }

    #[inline]
    pub fn literal(&self, byte: u8) -> i32 {
        if self.is_fixed {
            6 * BIT
        } else {
            self.literals.price(byte).max(self.least_literal_price)
        }
    }

    /// The price of saying that there are `count` literals.
    #[inline]
    pub fn literal_length(&self, count: u32) -> i32 {
        if self.is_fixed {
            return logarithm(count, self.is_fine);
        }
        // A whole block of literals has no symbol.
        let capped = count.min(MAX_BLOCK_LEN as u32 - 1);
        let symbol = literals_symbol(capped);
        let bits = LITERAL_LENGTHS.range(symbol).1 + count - capped;
        bits as i32 * BIT + self.literal_lengths.price(symbol)
    }

    /// What `byte` adds to the price, as literal number `count` of its run.
    #[inline]
    pub fn next_literal(&self, byte: u8, count: u32) -> i32 {
        self.literal(byte) + self.literal_length(count) - self.literal_length(count - 1)
    }

    #[inline]
    pub fn offset(&self, offset_value: u32) -> i32 {
        let bits = offset_value.ilog2() as i32;
        if self.is_fixed {
            return (16 + bits) * BIT;
        }
        let penalty = if self.is_fine { 0 } else { 2 * (bits - NEAR_OFFSET_BITS).max(0) };
        (bits + penalty) * BIT + self.offsets.price(bits as u8) + SEQUENCE_PENALTY
    }

    #[inline]
    pub fn match_length(&self, len: u32) -> i32 {
        if self.is_fixed {
            return logarithm(len - MIN_MATCH, self.is_fine);
        }
        let symbol = match_symbol(len);
        MATCH_LENGTHS.range(symbol).1 as i32 * BIT + self.match_lengths.price(symbol)
    }
}
