//! Integers of any size, whose usual magnitudes are learned.

use super::{Coder, Counter};

/// How many bits after the leading one are modelled. The rest are taken for noise.
const MODELLED_BITS: u32 = 3;

/// Codes an integer's bit length, then its bits.
#[derive(Clone)]
pub struct Number {
    sign: Counter,
    is_zero: Counter,
    /// A binary tree over the 64 positions of the leading one.
    positions: [Counter; 64],
    /// For each position, a binary tree over the bits that follow.
    leading: [[Counter; 1 << MODELLED_BITS]; 64],
}

impl Default for Number {
    fn default() -> Self {
        let fresh = Counter::default();
        Self { sign: fresh, is_zero: fresh, positions: [fresh; _], leading: [[fresh; _]; _] }
    }
}

impl Number {
    pub fn code(&mut self, coder: &mut impl Coder, value: u64) -> u64 {
        if self.is_zero.code(coder, value == 0) { 0 } else { self.code_positive(coder, value) }
    }

    pub fn code_signed(&mut self, coder: &mut impl Coder, value: i64) -> i64 {
        match self.code(coder, value.unsigned_abs()) as i64 {
            0 => 0,
            magnitude if self.sign.code(coder, value < 0) => magnitude.wrapping_neg(),
            magnitude => magnitude,
        }
    }

    fn code_positive(&mut self, coder: &mut impl Coder, value: u64) -> u64 {
        let position = code_tree(coder, &mut self.positions, (value | 1).ilog2().into(), 6) as u32;
        let noise = position.saturating_sub(MODELLED_BITS);
        let leading = code_tree(
            coder,
            &mut self.leading[position as usize],
            value >> noise,
            position - noise,
        );
        1 << position | leading << noise | coder.code_bits(value, noise)
    }
}

/// Codes a step from a known start to a place that tends to be aligned: the place's low bits, and
/// then the rest of the step. With no such bits, it is a plain [`Number`].
#[derive(Default)]
pub struct Aligned {
    is_zero: Counter,
    /// A binary tree over up to four low bits.
    low: [Counter; 16],
    /// By whether those are all zeros.
    high: [Number; 2],
}

impl Aligned {
    pub fn code(&mut self, coder: &mut impl Coder, (start, bits): (u64, u32), step: u64) -> u64 {
        let Some((low, high)) = self.code_low(coder, start, bits, step) else { return 0 };
        high.code(coder, step >> bits) << bits | low
    }

    pub fn code_signed(
        &mut self,
        coder: &mut impl Coder,
        (start, bits): (u64, u32),
        step: i64,
    ) -> i64 {
        let Some((low, high)) = self.code_low(coder, start, bits, step as u64) else { return 0 };
        high.code_signed(coder, step >> bits) << bits | low as i64
    }

    /// Returns the step's low bits and the model for the rest, unless the step is zero.
    fn code_low(
        &mut self,
        coder: &mut impl Coder,
        start: u64,
        bits: u32,
        step: u64,
    ) -> Option<(u64, &mut Number)> {
        if bits > 0 && self.is_zero.code(coder, step == 0) {
            return None;
        }
        let place = code_tree(coder, &mut self.low, start.wrapping_add(step), bits);
        Some((
            place.wrapping_sub(start) & ((1 << bits) - 1),
            &mut self.high[usize::from(place == 0)],
        ))
    }
}

/// Codes the low `count` bits of `value`, highest first, each by the counter for those before it.
fn code_tree(coder: &mut impl Coder, tree: &mut [Counter], value: u64, count: u32) -> u64 {
    let node = (0..count)
        .rev()
        .fold(1, |node, at| node << 1 | usize::from(tree[node].code(coder, value >> at & 1 == 1)));
    (node - (1 << count)) as u64
}
