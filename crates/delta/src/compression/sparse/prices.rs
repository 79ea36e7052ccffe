//! What symbols would cost under the current chances.

use std::array::from_fn;
use std::sync::LazyLock;

use super::model::{CHANCE_BITS, Chances, MAX_LEN, MIN_LEN, Speller};

/// Adds up what decisions would cost, in 64ths of a bit.
pub struct Bill<'a> {
    chances: &'a Chances,
    prices: &'a [u16; 256],
    total: u32,
}

impl Bill<'_> {
    #[inline]
    pub fn of(chances: &Chances, spell: impl FnOnce(&mut Bill)) -> u32 {
        /// By chance, in 256ths. Repeated squaring takes the logarithm alike on every machine.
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
        let mut bill = Bill { chances, prices: &PRICES, total: 0 };
        spell(&mut bill);
        bill.total
    }
}

impl Speller for Bill<'_> {
    #[inline]
    fn bit(&mut self, chance: usize, bit: bool) {
        let of_zero = (self.chances[chance] >> (CHANCE_BITS - 8)) as u8;
        self.total += u32::from(self.prices[usize::from(if bit { !of_zero } else { of_zero })]);
    }

    #[inline]
    fn plain_bits(&mut self, _: u32, count: u32) {
        self.total += 64 * count;
    }
}

/// The prices that are too slow to work out for each match.
pub struct Tariff {
    /// For a new distance, and for a repeated one.
    pub lens: [[u32; MAX_LEN + 1]; 2],
    /// For each of the shortest lengths.
    pub slots: [[u32; 4]; 64],
}

impl Tariff {
    pub fn new(chances: &Chances) -> Self {
        let len = |is_repeat, len: usize| {
            Bill::of(chances, |bill| bill.len(is_repeat, len.max(MIN_LEN) as u32))
        };
        let slot = |slot, len| Bill::of(chances, |bill| bill.slot(len as u32, slot as u32));
        Self {
            lens: [false, true].map(|is_repeat| from_fn(|at| len(is_repeat, at))),
            slots: from_fn(|at| from_fn(|extra| slot(at, MIN_LEN + extra))),
        }
    }
}
