//! What symbols would cost under the current probabilities.

use std::array::from_fn;
use std::sync::LazyLock;

use super::model::{MAX_LEN, MIN_LEN, PROBABILITY_BITS, Probabilities, SymbolEncoder};

/// Adds up what decisions would cost, in 64ths of a bit.
pub struct PriceCounter<'a> {
    probabilities: &'a Probabilities,
    prices: &'a [u16; 256],
    total: u32,
}

/// The price of the decisions that `encode` makes.
#[inline]
pub fn price_of(probabilities: &Probabilities, encode: impl FnOnce(&mut PriceCounter)) -> u32 {
    /// By probability, in 256ths. Repeated squaring takes the logarithm alike on every machine.
    static PRICES: LazyLock<[u16; 256]> = LazyLock::new(|| {
        from_fn(|at| {
            let (mut power, mut log) = (2 * at as u64 + 1, 0);
            for _ in 0..6 {
                let excess = (power * power).ilog2().saturating_sub(30);
                (power, log) = ((power * power) >> excess, 2 * log + excess);
            }
            (9 * 64 - log - power.ilog2()) as u16
        })
    });
    let mut counter = PriceCounter { probabilities, prices: &PRICES, total: 0 };
    encode(&mut counter);
    counter.total
}

impl SymbolEncoder for PriceCounter<'_> {
    #[inline]
    fn bit(&mut self, index: usize, bit: bool) {
        let of_zero = (self.probabilities[index] >> (PROBABILITY_BITS - 8)) as u8;
        self.total += u32::from(self.prices[usize::from(if bit { !of_zero } else { of_zero })]);
    }

    #[inline]
    fn direct_bits(&mut self, _: u32, count: u32) {
        self.total += 64 * count;
    }
}

/// The prices that are too slow to work out for each match.
pub struct PriceTable {
    /// For a new distance, and for a repeated one.
    pub lens: [[u32; MAX_LEN + 1]; 2],
    /// For each of the shortest lengths.
    pub slots: [[u32; 4]; 64],
}

impl PriceTable {
    pub fn new(probabilities: &Probabilities) -> Self {
        let len = |is_repeat, len: usize| {
            price_of(probabilities, |it| it.len(is_repeat, len.max(MIN_LEN) as u32))
        };
        let slot = |slot, len| price_of(probabilities, |it| it.slot(len as u32, slot as u32));
        Self {
            lens: [false, true].map(|is_repeat| from_fn(|at| len(is_repeat, at))),
            slots: from_fn(|at| from_fn(|extra| slot(at, MIN_LEN + extra))),
        }
    }
}
