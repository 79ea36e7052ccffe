//! Finite State Entropy: a distribution, its description in a block, and the tables that code by
//! it.

use super::bits::{BackwardReader, BitWriter, bits_at};

pub const MIN_LOG: u32 = 5;
/// The share of a symbol whose probability is less than one state's. It still takes one.
pub const RARE: i16 = -1;
/// No alphabet has more symbols.
pub const MAX_SYMBOLS: usize = 64;

/// How `1 << log` states are shared among the symbols.
#[derive(Clone)]
pub struct Distribution {
    pub log: u32,
    pub shares: Vec<i16>,
}

/// The two lengths in which a description may code a share, when `left` states are unassigned.
struct ShareCode {
    /// The shorter length. The other is one more.
    bits: u32,
    /// The values below this have the shorter length.
    short_values: u32,
}

impl ShareCode {
    fn new(left: u32) -> Self {
        let bits = (left + 1).ilog2();
        Self { bits, short_values: (2 << bits) - (left + 2) }
    }
}

impl Distribution {
    /// The distribution of RLE mode, whose one symbol takes no bits.
    pub fn only(symbol: u8) -> Self {
        Self { log: 0, shares: (0..=symbol).map(|it| i16::from(it == symbol)).collect() }
    }

    /// Reads the description that `bytes` start with, and says how long it is.
    pub fn parse(bytes: &[u8], max_log: u32, symbols: usize) -> Option<(Self, usize)> {
        let log = Some(MIN_LOG + bits_at(bytes, 0, 4)).filter(|&log| log <= max_log)?;
        let (mut shares, mut left, mut position) = (Vec::new(), 1 << log, 4);
        let mut take = |count| {
            position += count as usize;
            bits_at(bytes, position - count as usize, count)
        };
        while left > 0 && shares.len() < symbols {
            let code = ShareCode::new(left);
            let mut value = take(code.bits);
            if value >= code.short_values && take(1) == 1 {
                value += (1 << code.bits) - code.short_values;
            }
            let share = value as i16 - 1;
            left -= u32::from(share.unsigned_abs());
            shares.push(share);
            let mut has_more_zeros = share == 0;
            while has_more_zeros && shares.len() < symbols {
                let zeros = take(2) as usize;
                shares.resize(shares.len() + zeros, 0);
                has_more_zeros = zeros == 3;
            }
        }
        let len = position.div_ceil(8);
        (left == 0 && len <= bytes.len()).then_some((Self { log, shares }, len))
    }

    pub fn describe(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        let mut bits = BitWriter::new(&mut bytes);
        bits.put(self.log - MIN_LOG, 4);
        let mut left = 1 << self.log;
        for run in self.shares.chunk_by(|&a, &b| a == 0 && b == 0) {
            let (code, value) = (ShareCode::new(left), (run[0] + 1) as u32);
            if value < code.short_values {
                bits.put(value, code.bits);
            } else {
                bits.put(value + (value >> code.bits) * code.short_values, code.bits + 1);
            }
            if run[0] == 0 {
                let zeros = run.len() as u32 - 1;
                (0..zeros / 3).for_each(|_| bits.put(3, 2));
                bits.put(zeros % 3, 2);
            }
            bits.flush();
            left -= u32::from(run[0].unsigned_abs());
        }
        bits.pad();
        bytes
    }

    /// How many states `symbol` has.
    pub fn states(&self, symbol: usize) -> u32 {
        self.shares.get(symbol).map_or(0, |share| share.unsigned_abs().into())
    }

    /// The most bits that a symbol with so many `states` takes. It may take one fewer.
    pub fn most_bits(&self, states: u32) -> u32 {
        self.log - (states - 1).checked_ilog2().unwrap_or(0)
    }

    /// The symbol of each state.
    fn spread(&self) -> Vec<u8> {
        let size = 1 << self.log;
        let (mut symbols, mut common) = (vec![0; size], size);
        for (symbol, _) in (0..).zip(&self.shares).filter(|(_, share)| **share == RARE) {
            common -= 1;
            symbols[common] = symbol;
        }
        let stride = size / 2 + size / 8 + 3;
        let mut states = (0..size).map(|n| (n * stride) & (size - 1)).filter(|&it| it < common);
        for (symbol, &share) in (0..).zip(&self.shares) {
            states.by_ref().take(share.max(0) as usize).for_each(|it| symbols[it] = symbol);
        }
        symbols
    }
}

#[derive(Clone, Copy)]
pub struct DecoderState {
    pub symbol: u8,
    bits: u8,
    baseline: u16,
}

pub struct Decoder {
    log: u32,
    states: Vec<DecoderState>,
}

impl Decoder {
    pub fn new(distribution: &Distribution) -> Self {
        let log = distribution.log;
        let mut ranks: [u32; MAX_SYMBOLS] = std::array::from_fn(|it| distribution.states(it));
        let state = |symbol: u8| {
            let rank = &mut ranks[usize::from(symbol)];
            let bits = log - rank.ilog2();
            let baseline = (*rank << bits) - (1 << log);
            *rank += 1;
            DecoderState { symbol, bits: bits as u8, baseline: baseline as u16 }
        };
        Self { log, states: distribution.spread().into_iter().map(state).collect() }
    }

    pub fn start(&self, bits: &mut BackwardReader) -> DecoderState {
        self.states[bits.take(self.log) as usize]
    }

    #[inline]
    pub fn next(&self, state: DecoderState, bits: &mut BackwardReader) -> DecoderState {
        self.states[usize::from(state.baseline) + bits.take(state.bits.into()) as usize]
    }
}

/// Codes symbols from the last to the first. Its states count from `1 << log`.
pub struct Encoder {
    log: u32,
    /// The states of each symbol in turn.
    states: Vec<u16>,
    symbols: [Transition; MAX_SYMBOLS],
}

#[derive(Clone, Copy, Default)]
struct Transition {
    /// Where the symbol's states start, and how many there are.
    first: u32,
    count: u32,
    most_bits: u32,
    /// States below this shed one bit fewer.
    threshold: u32,
}

impl Encoder {
    pub fn new(distribution: &Distribution) -> Self {
        let (mut symbols, mut first) = ([Transition::default(); MAX_SYMBOLS], 0);
        for (symbol, transition) in symbols.iter_mut().enumerate() {
            let count = distribution.states(symbol);
            if count > 0 {
                let most_bits = distribution.most_bits(count);
                *transition = Transition { first, count, most_bits, threshold: count << most_bits };
                first += count;
            }
        }
        let (mut states, mut places) = (vec![0; first as usize], symbols.map(|it| it.first));
        for (state, symbol) in (first as u16..).zip(distribution.spread()) {
            let place = &mut places[usize::from(symbol)];
            states[*place as usize] = state;
            *place += 1;
        }
        Self { log: distribution.log, states, symbols }
    }

    /// The format allows any state of the last symbol. This is the one that zstd takes.
    pub fn start(&self, symbol: u8) -> u32 {
        self.states[self.symbols[usize::from(symbol)].first as usize].into()
    }

    /// Codes a `symbol` that has states.
    #[inline]
    pub fn put(&self, state: &mut u32, symbol: u8, bits: &mut BitWriter) {
        let symbol = self.symbols[usize::from(symbol) % MAX_SYMBOLS];
        let shed = symbol.most_bits - u32::from(*state < symbol.threshold);
        bits.put_low(*state, shed);
        *state = self.states[(symbol.first + (*state >> shed) - symbol.count) as usize].into();
    }

    pub fn finish(&self, state: u32, bits: &mut BitWriter) {
        bits.put_low(state, self.log);
    }
}
