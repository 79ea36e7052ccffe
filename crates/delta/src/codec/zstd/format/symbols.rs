//! Sequences, and the three alphabets in which their fields are coded: each value is a symbol, and
//! some extra bits.

use super::fse::{Distribution, MAX_SYMBOLS};

pub const MIN_MATCH: u32 = 3;
/// Offset values up to this name a repeat offset. Higher ones are a distance plus this.
pub const REPEAT_CODES: u32 = 3;

/// Some literals, then a match.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Sequence {
    pub literals: u32,
    pub len: u32,
    pub offset_value: u32,
}

impl Sequence {
    /// Its symbols, in the order of [`ALPHABETS`].
    #[inline]
    pub fn symbols(self) -> [u8; 3] {
        let offset = self.offset_value.ilog2() as u8;
        [literals_symbol(self.literals), offset, match_symbol(self.len)]
    }
}

/// The last three distances, the latest first.
#[derive(Clone, Copy, Default)]
pub struct Repeats(pub [u32; 3]);

impl Repeats {
    pub const INITIAL: Self = Self([1, 4, 8]);

    /// The distance that `offset_value` stands for, after so many `literals`.
    #[inline]
    pub fn distance(self, offset_value: u32, literals: u32) -> u32 {
        self.after(offset_value, literals).0[0]
    }

    /// Moves on past a sequence, and returns its distance.
    #[inline]
    pub fn advance(&mut self, offset_value: u32, literals: u32) -> u32 {
        *self = self.after(offset_value, literals);
        self.0[0]
    }

    #[inline]
    pub fn after(self, offset_value: u32, literals: u32) -> Self {
        let [first, second, third] = self.0;
        if offset_value > REPEAT_CODES {
            return Self([offset_value - REPEAT_CODES, first, second]);
        }
        // Right after a match its own distance would be useless, so the codes move up by one.
        match offset_value + u32::from(literals == 0) {
            1 => self,
            2 => Self([second, first, third]),
            3 => Self([third, first, second]),
            _ => Self([first.saturating_sub(1), first, second]),
        }
    }
}

pub struct Alphabet {
    /// The most accuracy that a distribution may have.
    pub max_log: u32,
    pub len: usize,
    pub extra_bits: [u8; MAX_SYMBOLS],
    /// The lowest value of each symbol.
    pub baselines: [u32; MAX_SYMBOLS],
    predefined_log: u32,
    predefined: &'static [i16],
}

/// In the order in which a block describes them.
pub static ALPHABETS: [&Alphabet; 3] = [&LITERAL_LENGTHS, &OFFSETS, &MATCH_LENGTHS];

pub static LITERAL_LENGTHS: Alphabet = Alphabet {
    max_log: 9,
    predefined_log: 6,
    predefined: &[
        4, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 3, 2, 1, 1, 1,
        1, 1, -1, -1, -1, -1,
    ],
    ..Alphabet::new(0, 16, &[1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16])
};

pub static OFFSETS: Alphabet = Alphabet {
    max_log: 8,
    predefined_log: 5,
    predefined: &[
        1, 1, 1, 1, 1, 1, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1,
    ],
    ..Alphabet::new(
        1,
        1,
        &[
            1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22, 23, 24,
            25, 26, 27, 28, 29, 30, 31,
        ],
    )
};

pub static MATCH_LENGTHS: Alphabet = Alphabet {
    max_log: 9,
    predefined_log: 6,
    predefined: &[
        1, 4, 3, 2, 2, 2, 2, 2, 2, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1,
        1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, -1, -1, -1, -1, -1, -1, -1,
    ],
    ..Alphabet::new(3, 32, &[1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16])
};

impl Alphabet {
    /// From the value `lowest` on: `exact` symbols without extra bits, then those with `extra`
    /// bits.
    const fn new(lowest: u32, exact: usize, extra: &[u8]) -> Self {
        let len = exact + extra.len();
        let (mut extra_bits, mut baselines) = ([0; MAX_SYMBOLS], [u32::MAX; MAX_SYMBOLS]);
        let (mut symbol, mut value) = (0, lowest);
        while symbol < len {
            extra_bits[symbol] = if symbol < exact { 0 } else { extra[symbol - exact] };
            baselines[symbol] = value;
            value = value.wrapping_add(1 << extra_bits[symbol]);
            symbol += 1;
        }
        Self { max_log: 0, len, extra_bits, baselines, predefined_log: 0, predefined: &[] }
    }

    /// The symbols of the `N` lowest values. Above those, each symbol spans a power of two.
    const fn low_symbols<const N: usize>(&self) -> [u8; N] {
        let (mut symbols, mut symbol, mut index) = ([0; N], 0, 0);
        while index < N {
            if self.baselines[symbol + 1] == self.baselines[0] + index as u32 {
                symbol += 1;
            }
            symbols[index] = symbol as u8;
            index += 1;
        }
        symbols
    }

    pub fn predefined(&self) -> Distribution {
        Distribution { log: self.predefined_log, shares: self.predefined.to_vec() }
    }

    /// The lowest value of `symbol`, and how many extra bits it has.
    #[inline]
    pub fn range(&self, symbol: u8) -> (u32, u32) {
        let symbol = usize::from(symbol) % MAX_SYMBOLS;
        (self.baselines[symbol], self.extra_bits[symbol].into())
    }
}

#[inline]
pub fn literals_symbol(count: u32) -> u8 {
    static LOW: [u8; 64] = LITERAL_LENGTHS.low_symbols();
    LOW.get(count as usize).copied().unwrap_or_else(|| count.ilog2() as u8 + 19)
}

#[inline]
pub fn match_symbol(len: u32) -> u8 {
    static LOW: [u8; 128] = MATCH_LENGTHS.low_symbols();
    let excess = len - MIN_MATCH;
    LOW.get(excess as usize).copied().unwrap_or_else(|| excess.ilog2() as u8 + 36)
}
