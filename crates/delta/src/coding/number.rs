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

/// Codes the low `count` bits of `value`, highest first, each by the counter for those before it.
fn code_tree(coder: &mut impl Coder, tree: &mut [Counter], value: u64, count: u32) -> u64 {
    let node = (0..count)
        .rev()
        .fold(1, |node, at| node << 1 | usize::from(tree[node].code(coder, value >> at & 1 == 1)));
    (node - (1 << count)) as u64
}
