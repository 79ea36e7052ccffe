//! Logistic mixing: turns several counters' probabilities for a bit into one, by learned weights.

use super::{Coder, Counter, Table, logistic};

/// A counter's weight depends on how much it has seen: nothing, once, twice, 3 or 4 times, and so
/// on by powers of two.
const CLASSES: usize = 8;
/// A weight of one.
const UNIT: i32 = 1 << 16;
const MAX_WEIGHT: i32 = 8 * UNIT;
/// A smaller error, in 65,536ths, changes the weights too little to be worth the time.
const MIN_ERROR: i32 = 256;

static CLASS_OF_COUNT: [u8; 256] = {
    let mut table = [0; _];
    let mut count = 1;
    while count < table.len() {
        let class = (2 * count - 1).ilog2() as usize + 1;
        table[count] = if class < CLASSES { class } else { CLASSES - 1 } as u8;
        count += 1;
    }
    table
};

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
        let mut places = [0; N];
        for input in 0..N {
            places[input] = table.place(input, contexts[input]);
        }
        self.code(coder, table.counters(), &places, set, bit)
    }

    /// Like [`Mixer::code_in`], unless the counter for `key` is sure. That counter is the first input.
    #[inline]
    pub fn code_unless_sure(
        &mut self,
        coder: &mut impl Coder,
        table: &mut Table,
        key: u32,
        contexts: impl FnOnce() -> [u32; N],
        set: usize,
        bit: bool,
    ) -> bool {
        let place = table.place(0, key);
        match &mut table.counters()[place] {
            counter if counter.is_sure() => counter.code(coder, bit),
            _ => self.code_in(coder, table, contexts(), set, bit),
        }
    }

    /// Codes a bit by the counters at `places`, under weight set `set`.
    #[inline(always)]
    pub fn code(
        &mut self,
        coder: &mut impl Coder,
        counters: &mut [Counter],
        places: &[usize; N],
        set: usize,
        bit: bool,
    ) -> bool {
        let weights = &mut self.weights[set];
        let (mut logits, mut classes, mut sum) = ([0; N], [0; N], 0);
        for input in 0..N {
            let counter = counters[places[input]];
            logits[input] = counter.logit();
            classes[input] = usize::from(CLASS_OF_COUNT[usize::from(counter.count())]) % CLASSES;
            sum += (logits[input] * weights[input][classes[input]]) >> 8;
        }
        let probability = logistic::squash(sum >> 8);
        let bit = coder.code(bit, probability);

        let error = (i32::from(bit) << 16) - probability as i32;
        if error.abs() >= MIN_ERROR {
            let step = (error * self.rate) >> 4;
            for input in 0..N {
                let weight = &mut weights[input][classes[input]];
                *weight = (*weight + ((logits[input] * step + (1 << 13)) >> 14))
                    .clamp(-MAX_WEIGHT, MAX_WEIGHT);
            }
        }
        places.iter().for_each(|&place| counters[place].update(bit));
        bit
    }
}
