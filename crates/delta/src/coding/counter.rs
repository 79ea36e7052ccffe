//! The adaptive probability of one bit in one context.

use super::{Coder, hash, logistic};

/// A counter is sure when the rarer bit has at most this probability, in 4,096ths.
const MAX_RARE_PROBABILITY: i32 = 24;
/// The most observations that are counted. From there on, old ones fade.
const MAX_COUNT: u32 = 255;

/// For each count: 65,536 / (count + 1.5), the weight of the next observation.
static RATES: [u16; MAX_COUNT as usize + 1] = {
    let mut table = [0; _];
    let mut count = 0;
    while count < table.len() {
        table[count] = (131_072 / (2 * count + 3)) as u16;
        count += 1;
    }
    table
};

/// The probability of a set bit, less a half, in the high 24 bits, and a count in the low 8. All
/// zeros is a counter that has seen nothing.
#[derive(Clone, Copy, Default)]
pub struct Counter(i32);

impl Counter {
    /// Codes a bit by this counter alone.
    #[inline]
    pub fn code(&mut self, coder: &mut impl Coder, bit: bool) -> bool {
        let bit = coder.code(bit, ((self.0 >> 16) + 32768).max(1) as u32);
        self.update(bit);
        bit
    }

    /// Whether the counter has seen so many bits, nearly all alike, that mixing would gain nothing.
    #[inline]
    pub fn is_sure(self) -> bool {
        self.count() >= 128 && (self.0 >> 20).abs() >= 2048 - MAX_RARE_PROBABILITY
    }

    /// Resets a slot of `counters` unless its first entry holds the check value `owner`, and stores
    /// that there. So contexts whose hashes collide evict each other instead of sharing counters.
    #[inline]
    pub fn claim(counters: &mut [Self], owner: u32) {
        if counters[0].0 != owner as i32 {
            counters.fill(Self::default());
            counters[0].0 = owner as i32;
        }
    }

    #[inline]
    pub fn logit(self) -> i32 {
        logistic::stretch(((self.0 >> 20) + 2048) as usize)
    }

    #[inline]
    pub(super) fn count(self) -> u8 {
        self.0 as u8
    }

    #[inline]
    pub(super) fn update(&mut self, bit: bool) {
        let (probability, count) = (self.0 >> 8, self.count());
        let goal = if bit { (1 << 23) - 1 } else { -(1 << 23) };
        let step = (i64::from(goal - probability) * i64::from(RATES[usize::from(count)])) >> 16;
        self.0 = (probability + step as i32) << 8 | i32::from(count.saturating_add(1));
    }
}

/// Counters by the hash of their context. Contexts that collide share one.
pub struct Table {
    counters: Vec<Counter>,
    shift: u32,
}

impl Table {
    /// A table of `1 << bits` counters, of four bytes each.
    pub fn new(bits: u32) -> Self {
        Self { counters: vec![Counter::default(); 1 << bits], shift: 32 - bits }
    }

    /// The place of the counter for `context`, as input number `input` of a mixer.
    #[inline]
    pub(super) fn place(&self, input: usize, context: u32) -> usize {
        (hash(context, input as u32) >> self.shift) as usize
    }

    #[inline]
    pub(super) fn counters(&mut self) -> &mut [Counter] {
        &mut self.counters
    }
}
