//! Combines several counters' opinions of a bit, and learns whom to believe.

use super::{Coder, Counter, Table, logistic};

/// A counter's weight depends on how much it has seen: nothing, once, twice, 3 or 4 times, and so
/// on by powers of two.
const CLASSES: usize = 8;
/// A weight of one.
const UNIT: i32 = 1 << 16;
const MAX_WEIGHT: i32 = 8 * UNIT;

#[inline]
fn class(count: u8) -> usize {
    ((2 * u32::from(count)).saturating_sub(1) | 1).ilog2().min(CLASSES as u32 - 2) as usize
        + usize::from(count > 0)
}

/// A weighted sum of `N` logits, trained by gradient descent.
pub struct Mixer<const N: usize> {
    weights: Vec<[[i32; CLASSES]; N]>,
    rate: i32,
}

impl<const N: usize> Mixer<N> {
    /// A mixer with `sets` separate sets of weights. A `rate` near 8 suits most models.
    pub fn new(sets: usize, rate: i32) -> Self {
        Self { weights: vec![[[UNIT * 3 / 2 / N as i32; CLASSES]; N]; sets], rate }
    }

    /// Codes a bit by the counters for `contexts` in `table`, under weight set `set`.
    #[inline]
    pub fn code_in(
        &mut self,
        coder: &mut impl Coder,
        table: &mut Table,
        contexts: [u32; N],
        set: usize,
        bit: bool,
    ) -> bool {
        let places = std::array::from_fn(|input| table.place(input, contexts[input]));
        self.code(coder, table.counters(), places, set, bit)
    }

    /// Codes a bit by the counters at `places`, under weight set `set`.
    #[inline]
    pub fn code(
        &mut self,
        coder: &mut impl Coder,
        counters: &mut [Counter],
        places: [usize; N],
        set: usize,
        bit: bool,
    ) -> bool {
        let weights = &mut self.weights[set];
        let inputs =
            places.map(|place| (counters[place].logit(), class(counters[place].count()) % CLASSES));
        let terms = inputs
            .iter()
            .zip(&*weights)
            .map(|(&(logit, class), weights)| (logit * weights[class]) >> 8);
        let odds = logistic::squash(terms.sum::<i32>() >> 8);
        let bit = coder.code(bit, odds);

        let error = (((i32::from(bit) << 16) - odds as i32) * self.rate) >> 4;
        for ((&(logit, class), weights), place) in inputs.iter().zip(weights).zip(places) {
            weights[class] = (weights[class] + ((logit * error + (1 << 13)) >> 14))
                .clamp(-MAX_WEIGHT, MAX_WEIGHT);
            counters[place].update(bit);
        }
        bit
    }
}
