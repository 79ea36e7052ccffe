//! Arithmetic coding with adaptive models, in integer arithmetic alone.
//!
//! The method is PAQ's context mixing: a [`Counter`] for each context estimates the probability of
//! the next bit, a [`Mixer`] weighs those estimates as logits, and a carry-less binary coder codes
//! the bit. Every constant and rounding here is part of the native format, and so is frozen.
//!
//! A model is written once, against [`Coder`]: each call passes the value to encode, which a decoder
//! ignores, and goes on with the value that comes back.

mod counter;
mod logistic;
mod mixer;
mod number;
mod range;

pub use self::counter::{Counter, Table};
pub use self::mixer::Mixer;
pub use self::number::{Aligned, Number};
#[cfg(feature = "generate")]
pub use self::range::Encoder;
pub use self::range::{Coder, Decoder, Learner};

/// Hashes `value` into the context `seed`. Use the high bits of the result.
///
/// The rotation brings the seed's well-mixed high bits down, adding one keeps zeros from hashing to
/// zero, and the factor (about 2^32 over the golden ratio) spreads each bit upwards. It is frozen:
/// its collisions decide which contexts share a counter.
#[inline]
pub fn hash(seed: u32, value: u32) -> u32 {
    (seed.rotate_left(15) ^ value).wrapping_add(1).wrapping_mul(0x9e37_79b1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use patchway_fixtures::Random;

    /// Bits that depend on the one before, with a number after each hundred.
    fn model(coder: &mut impl Coder, bits: &[bool], numbers: &[i64]) -> (Vec<bool>, Vec<i64>) {
        let (mut table, mut mixer, mut number) =
            (Table::new(4), Mixer::<2>::new(1, 8), Number::default());
        let mut coded = (vec![false], Vec::new());
        for (bits, &value) in bits.chunks(100).zip(numbers) {
            for &bit in bits {
                let last = u32::from(coded.0[coded.0.len() - 1]);
                coded.0.push(mixer.code_in(coder, &mut table, [0, last], 0, bit));
            }
            coded.1.push(number.code_signed(coder, value));
        }
        (coded.0.split_off(1), coded.1)
    }

    #[test]
    fn what_is_encoded_is_decoded_in_about_its_entropy() {
        let mut random = Random(1);
        let flips = (0..100_000).map(|_| random.below(64) == 0);
        let bits: Vec<_> =
            flips.scan(false, |bit, flip| Some(std::mem::replace(bit, *bit ^ flip))).collect();
        let numbers = [0, -1, 77, i64::MAX, i64::MIN, 0, 0, 0, 0, 0].repeat(100);
        let mut encoder = Encoder::default();
        model(&mut encoder, &bits, &numbers);
        let bytes = encoder.finish();
        // The bits hold 1,450 bytes of information, and the extremes are sent nearly in full.
        assert!(bytes.len() < 1550 + 200 * 9, "{} bytes", bytes.len());

        let mut decoder = Decoder::new(&bytes);
        assert!(model(&mut decoder, &[false; 100_000], &[0; 1000]) == (bits, numbers));
        assert!(!decoder.has_run_dry());
        model(&mut decoder, &[false; 100_000], &[0; 1000]);
        assert!(decoder.has_run_dry());
    }
}
