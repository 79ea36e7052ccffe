//! LZ77 tokens, and the symbols that stand for them.

pub const END_OF_BLOCK: usize = 256;
pub const MIN_MATCH: u16 = 3;
pub const MAX_MATCH: u16 = 258;
pub const MAX_DISTANCE: u16 = 32768;
/// Stands for length 258 sent as symbol 284 plus 31 rather than as symbol 285, which is legal.
pub const LONG_FORM_258: u16 = 259;

/// A literal, or a copy of earlier bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Token {
    /// The literal byte, or the copy's length: 3 to 258, or [`LONG_FORM_258`].
    pub value: u16,
    /// Zero for a literal; otherwise up to [`MAX_DISTANCE`].
    pub distance: u16,
}

impl Token {
    #[inline]
    pub fn literal(byte: u8) -> Self {
        Self { value: byte.into(), distance: 0 }
    }

    #[inline]
    pub fn is_literal(self) -> bool {
        self.distance == 0
    }
}

/// A symbol, and the value and number of the extra bits that follow it.
pub type Coded = (usize, u16, u32);

#[inline]
pub fn code_length(len: u16) -> Coded {
    match len {
        MAX_MATCH => (285, 0, 0),
        _ => bucket(len.min(MAX_MATCH) - MIN_MATCH, 2, 257),
    }
}

#[inline]
pub fn code_distance(distance: u16) -> Coded {
    bucket(distance - 1, 1, 0)
}

/// Symbols cover ranges that double in size after every `1 << precision` of them.
#[inline]
fn bucket(value: u16, precision: u32, first_symbol: usize) -> Coded {
    let extra_len = (value | 1).ilog2().saturating_sub(precision);
    let symbol = (extra_len << precision) as usize + usize::from(value >> extra_len);
    (first_symbol + symbol, value & ((1 << extra_len) - 1), extra_len)
}

/// The inverse of [`bucket`]: the value of symbol number `index` with the extra bits that start
/// `bits`, and how many those are.
#[inline]
fn unbucket(index: usize, precision: u32, bits: u64) -> (u16, u32) {
    let extra_len = (index as u32 >> precision).saturating_sub(1);
    let base = (index as u32 - (extra_len << precision)) << extra_len;
    ((base | bits as u32 & ((1 << extra_len) - 1)) as u16, extra_len)
}

/// The length that `symbol`, from 257 on, and the following `bits` stand for, and the bits used.
#[inline]
pub fn decode_length(symbol: usize, bits: u64) -> Option<(u16, u32)> {
    match symbol {
        ..285 => {
            let (value, used) = unbucket(symbol - 257, 2, bits);
            Some((value + MIN_MATCH + u16::from(value == 255), used))
        }
        285 => Some((MAX_MATCH, 0)),
        _ => None,
    }
}

/// Likewise for a distance symbol, which is below 30.
#[inline]
pub fn decode_distance(symbol: usize, bits: u64) -> (u16, u32) {
    let (value, used) = unbucket(symbol, 1, bits);
    (value + 1, used)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_and_distance_survives_its_symbol() {
        for len in MIN_MATCH..=LONG_FORM_258 {
            let (symbol, extra, used) = code_length(len);
            assert_eq!(decode_length(symbol, extra.into()), Some((len, used)));
        }
        for distance in 1..=MAX_DISTANCE {
            let (symbol, extra, used) = code_distance(distance);
            assert_eq!(decode_distance(symbol, extra.into()), (distance, used));
        }
        assert_eq!([code_length(11), code_distance(24577)], [(265, 0, 1), (29, 0, 13)]);
    }
}
