//! Between probabilities, in 65,536ths, and their logits, in 256ths.

/// Logits run from minus this to this.
pub const MAX_LOGIT: i32 = 2815;

/// For each logit from zero up: 65,536 / (1 + e^(−logit / 256)), rounded down.
static SQUASHED: [u16; MAX_LOGIT as usize + 1] = {
    /// e^(−1/256), in units of 2^−32.
    const DECAY: u64 = 4_278_222_805;
    let mut table = [0; _];
    let (mut logit, mut power) = (0, 1u64 << 32);
    while logit < table.len() {
        table[logit] = ((1 << 48) / ((1 << 32) + power)) as u16;
        power = (power * DECAY) >> 32;
        logit += 1;
    }
    table
};

/// For each 4,096th of probability: the least logit, by magnitude, that reaches its middle.
static STRETCHED: [i16; 4096] = {
    let mut table = [0; _];
    let (mut step, mut logit) = (0, 0);
    while step < 2048 {
        while (SQUASHED[logit] as usize) < 32768 + 16 * step + 8 {
            logit += 1;
        }
        (table[2048 + step], table[2047 - step]) = (logit as i16, -(logit as i16));
        step += 1;
    }
    table
};

#[inline]
pub fn squash(logit: i32) -> u32 {
    let high = u32::from(SQUASHED[logit.unsigned_abs().min(MAX_LOGIT as u32) as usize]);
    if logit < 0 { 65536 - high } else { high }
}

/// The logit of a probability in 4,096ths.
#[inline]
pub fn stretch(probability: usize) -> i32 {
    STRETCHED[probability % 4096].into()
}
