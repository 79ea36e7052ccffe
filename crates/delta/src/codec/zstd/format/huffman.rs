//! The Huffman code of a block's literals, and its description.
//!
//! A description lists a weight for every byte below the highest that occurs. A byte of weight `w`
//! fills `1 << (w - 1)` leaves of the deepest level, and the highest byte fills what is left.

use super::bits::{BackwardReader, BitWriter};
use super::fse::{self, Distribution};

const MAX_BITS: u32 = 12;
/// The most accuracy that the distribution of the weights may have.
pub const MAX_WEIGHTS_LOG: u32 = 6;
/// A description whose first byte is higher has weights of four bits: as many as the excess.
const DIRECT_BASE: usize = 127;

#[derive(Clone)]
pub struct Code {
    /// For each byte. Zero means that it has no code.
    pub lengths: [u8; 256],
    words: [u16; 256],
}

/// The length of the description that starts with `first`.
pub fn description_len(first: u8) -> usize {
    let first = usize::from(first);
    1 + if first > DIRECT_BASE { (first - DIRECT_BASE).div_ceil(2) } else { first }
}

impl Code {
    pub fn parse(description: &[u8]) -> Option<Self> {
        let (&first, rest) = description.split_first()?;
        let mut weights = if usize::from(first) > DIRECT_BASE {
            let nibbles = rest.iter().flat_map(|byte| [byte >> 4, byte & 15]);
            nibbles.take(usize::from(first) - DIRECT_BASE).collect()
        } else {
            decode_weights(rest)?
        };
        let leaves = |weight: u8| (1_u32 << weight) / 2;
        let filled: u32 = weights.iter().map(|&weight| leaves(weight)).sum();
        let depth = Some(filled.checked_ilog2()? + 1).filter(|&depth| depth <= MAX_BITS)?;
        let left = Some((1_u32 << depth) - filled).filter(|left| left.is_power_of_two())?;
        weights.push(left.ilog2() as u8 + 1);

        // The lightest bytes take the first leaves.
        let mut next_leaf = [0; MAX_BITS as usize + 2];
        weights.iter().for_each(|&weight| next_leaf[usize::from(weight) + 1] += leaves(weight));
        (1..next_leaf.len()).for_each(|weight| next_leaf[weight] += next_leaf[weight - 1]);
        let mut code = Self { lengths: [0; _], words: [0; _] };
        for (byte, &weight) in weights.iter().enumerate().filter(|(_, weight)| **weight > 0) {
            let leaf = &mut next_leaf[usize::from(weight)];
            code.lengths[byte] = depth as u8 + 1 - weight;
            code.words[byte] = (*leaf >> (weight - 1)) as u16;
            *leaf += leaves(weight);
        }
        Some(code)
    }

    /// Writes one stream. Bytes that have no code are left out.
    pub fn write(&self, literals: &[u8], out: &mut Vec<u8>) {
        let mut bits = BitWriter::new(out);
        let mut put = |bytes: &[u8]| {
            for &byte in bytes.iter().rev() {
                let byte = usize::from(byte);
                bits.put(self.words[byte].into(), self.lengths[byte].into());
            }
            bits.flush();
        };
        let (rest, fours) = literals.as_rchunks::<4>();
        fours.iter().rev().for_each(|four| put(four));
        put(rest);
        bits.close();
    }
}

/// Two states take turns, and the stream ends when one of them runs out of bits.
fn decode_weights(bytes: &[u8]) -> Option<Vec<u8>> {
    let (distribution, len) = Distribution::parse(bytes, MAX_WEIGHTS_LOG, MAX_BITS as usize + 1)?;
    let (decoder, mut bits) =
        (fse::Decoder::new(&distribution), BackwardReader::new(&bytes[len..])?);
    let (mut state, mut other) = (decoder.start(&mut bits), decoder.start(&mut bits));
    let mut weights = Vec::new();
    while weights.len() < 254 {
        weights.push(state.symbol);
        (state, other) = (other, decoder.next(state, &mut bits));
        if bits.is_overdrawn() {
            weights.push(state.symbol);
            return Some(weights);
        }
    }
    None
}

/// Describes two or more `weights` by their `distribution`, if that fits.
pub fn describe_by(weights: &[u8], distribution: &Distribution) -> Option<Vec<u8>> {
    let (earlier, last) = weights.split_last_chunk::<2>()?;
    let mut bytes = [vec![0], distribution.describe()].concat();
    let (encoder, mut bits) = (fse::Encoder::new(distribution), BitWriter::new(&mut bytes));
    let [mut other, mut state] = last.map(|weight| encoder.start(weight));
    for &weight in earlier.iter().rev() {
        encoder.put(&mut state, weight, &mut bits);
        bits.flush();
        (state, other) = (other, state);
    }
    encoder.finish(state, &mut bits);
    encoder.finish(other, &mut bits);
    bits.close();
    bytes[0] = Some(bytes.len() - 1).filter(|&len| len <= DIRECT_BASE)? as u8;
    Some(bytes)
}

/// Describes one or more `weights` in four bits each, if they are few enough.
pub fn describe_directly(weights: &[u8]) -> Option<Vec<u8>> {
    let first = u8::try_from(DIRECT_BASE + weights.len()).ok()?;
    let pairs = weights.chunks(2).map(|pair| pair[0] << 4 | pair.get(1).unwrap_or(&0));
    Some([first].into_iter().chain(pairs).collect())
}
