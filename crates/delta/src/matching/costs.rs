//! What the parts of a patch cost once it is compressed, in eighths of a bit.

/// A format's prices, in eighths of a bit. An equal byte within a match is free.
#[derive(Debug, Clone, Copy)]
pub struct Costs {
    /// Starting a match.
    pub start: u32,
    /// Each bit in the distance from the previous match's alignment to this one's.
    pub distance_bit: u32,
    /// Following a match with literals rather than another match.
    pub gap: u32,
    /// A literal that its context did not predict, if all 256 are equally common.
    pub literal: u32,
    /// The first literal that its context did predict. Later ones cost less and less.
    pub predicted_literal: u32,
    /// Interrupting a match's equal bytes.
    pub interruption: u32,
    /// A byte that differs within a match.
    pub difference: u32,
    /// A byte that differs by the same amount as a recent one, as moved addresses do.
    pub repeated_difference: u32,
}

impl Costs {
    /// For bsdiff's control, diff and extra streams.
    pub const BSDIFF: Self = Self {
        start: 240,
        distance_bit: 10,
        gap: 32,
        literal: 60,
        predicted_literal: 20,
        interruption: 32,
        difference: 72,
        repeated_difference: 14,
    };

    /// For Zucchini's equivalences, raw deltas and extra data.
    pub const ZUCCHINI: Self = Self {
        start: 160,
        literal: 50,
        interruption: 40,
        difference: 76,
        repeated_difference: 20,
        ..Self::BSDIFF
    };

    /// Starting a match whose shift is `distance` away from the previous one's.
    #[inline]
    pub(super) fn switch(&self, distance: usize) -> u32 {
        self.start + self.distance_bit * (usize::BITS - distance.leading_zeros())
    }
}

/// Prices the differing bytes along one match.
#[derive(Clone, Copy, Default)]
pub struct Differences {
    recent: [u8; 8],
    last_at: usize,
}

impl Differences {
    /// The price of a non-zero `difference` at offset `at`, walking in either direction.
    #[inline]
    pub fn price(&mut self, costs: &Costs, at: usize, difference: u8) -> u32 {
        let interrupts = std::mem::replace(&mut self.last_at, at).abs_diff(at) > 1;
        let value = if self.recent.contains(&difference) {
            costs.repeated_difference
        } else {
            self.recent =
                (u64::from_le_bytes(self.recent) << 8 | u64::from(difference)).to_le_bytes();
            costs.difference
        };
        value + if interrupts { costs.interruption } else { 0 }
    }
}

/// Prices literals by whether the same three bytes were last followed by the same byte.
pub struct Literals {
    followers: Box<[u8; 1 << 16]>,
    streak: u32,
    /// How often each byte was unpredicted lately, and the sum.
    counts: [u32; 256],
    total: u32,
}

impl Literals {
    pub fn new() -> Self {
        Self { followers: Box::new([0; 1 << 16]), streak: 0, counts: [1; 256], total: 256 }
    }

    /// The price of the last byte of `text`.
    #[inline]
    pub fn price(&mut self, costs: &Costs, text: &[u8]) -> u32 {
        let Some(&[a, b, c, byte]) = text.last_chunk() else { return costs.literal };
        // The three bytes before, hashed to 16 bits by the golden ratio.
        let context = u32::from_le_bytes([a, b, c, 0]).wrapping_mul(0x9e37_79b1) >> 16;
        if std::mem::replace(&mut self.followers[context as usize], byte) == byte {
            self.streak += 1;
            (costs.predicted_literal * 4 / (self.streak + 3)).max(1)
        } else {
            self.streak = 0;
            self.information(byte) * costs.literal / 64
        }
    }

    /// The information in `byte`, by its frequency among recent literals.
    #[inline]
    fn information(&mut self, byte: u8) -> u32 {
        const HALF_LIFE: u32 = 4096;
        let count = &mut self.counts[usize::from(byte)];
        let information = eighths_of_log2(self.total) - eighths_of_log2(*count);
        *count += 1;
        self.total += 1;
        if self.total == 2 * HALF_LIFE {
            self.counts.iter_mut().for_each(|count| *count = count.div_ceil(2));
            self.total = self.counts.iter().sum();
        }
        information
    }
}

/// Eight times the binary logarithm, interpolated linearly.
#[inline]
fn eighths_of_log2(value: u32) -> u32 {
    value.ilog2() * 8 + ((value << 3) >> value.ilog2() & 7)
}
