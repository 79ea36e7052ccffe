//! LZMA's symbols as binary decisions, so that one description both codes and prices them.

pub const MIN_LEN: usize = 2;
pub const MAX_LEN: usize = 273;
/// Three bits of literal context, and no position bits: nothing in a patch is aligned.
pub const PROPERTIES: u8 = 3;

/// The probability of a zero bit, in 2048ths.
pub type Probability = u16;
pub const PROBABILITY_BITS: u32 = 11;

// Where each family of probabilities starts.
const IS_MATCH: usize = 0;
const IS_REPEAT: usize = IS_MATCH + 12;
const IS_OLDER: usize = IS_REPEAT + 12;
const IS_LONG: usize = IS_OLDER + 3 * 12;
const MATCH_LEN: usize = IS_LONG + 12;
const REPEAT_LEN: usize = MATCH_LEN + 274;
const SLOT: usize = REPEAT_LEN + 274;
const NEAR_BITS: usize = SLOT + 4 * 64;
const LOW_BITS: usize = NEAR_BITS + 128;
const LITERAL: usize = LOW_BITS + 16;

pub type Probabilities = [Probability; LITERAL + 8 * 0x300];
pub const INITIAL_PROBABILITIES: Probabilities = [1 << (PROBABILITY_BITS - 1); _];

/// `len` bytes from `distance` back, or a literal if that is 0.
#[derive(Clone, Copy)]
pub struct Symbol {
    pub len: u32,
    pub distance: u32,
}

impl Symbol {
    pub const LITERAL: Self = Self { len: 1, distance: 0 };
}

/// What a decoder remembers of the last symbols.
#[derive(Clone, Copy)]
pub struct History {
    /// Their kinds. Below 7, the last was a literal.
    state: u8,
    /// The distances that are cheap to repeat, the latest first.
    pub distances: [u32; 4],
}

impl History {
    pub const START: Self = Self { state: 0, distances: [1; 4] };

    #[inline]
    pub fn rank(&self, distance: u32) -> Option<usize> {
        self.distances.iter().position(|&it| it == distance)
    }

    #[inline]
    pub fn after(self, Symbol { len, distance }: Symbol) -> Self {
        if distance == 0 {
            let state = [0, 0, 0, 0, 1, 2, 3, 4, 5, 6, 4, 5][usize::from(self.state)];
            return Self { state, ..self };
        }
        let [a, b, c, d] = self.distances;
        let (states, distances) = match self.rank(distance) {
            Some(0) if len == 1 => ([9, 11], [a, b, c, d]),
            Some(0) => ([8, 11], [a, b, c, d]),
            Some(1) => ([8, 11], [b, a, c, d]),
            Some(2) => ([8, 11], [c, a, b, d]),
            Some(_) => ([8, 11], [d, a, b, c]),
            None => ([7, 10], [distance, a, b, c]),
        };
        Self { state: states[usize::from(self.state >= 7)], distances }
    }
}

/// Turns LZMA symbols into binary decisions. An implementation either range-codes the decisions or
/// adds up their prices.
pub trait SymbolEncoder {
    /// One decision, under the probability with this index.
    fn bit(&mut self, index: usize, bit: bool);

    /// The low `count` bits of `value`, each with a probability of one half.
    fn direct_bits(&mut self, value: u32, count: u32);

    /// The symbol at offset `at` of `bytes`.
    fn symbol(&mut self, history: &History, symbol: Symbol, bytes: &[u8], at: usize) {
        let rank = history.rank(symbol.distance);
        match symbol.len {
            1 if rank == Some(0) => self.repeated_byte(history),
            1 => self.literal(history, bytes, at),
            len => {
                self.match_kind(history, rank);
                self.len(rank.is_some(), len);
                if rank.is_none() {
                    self.slot(len, slot_of(symbol.distance));
                    self.within_slot(symbol.distance);
                }
            }
        }
    }

    #[inline]
    fn literal(&mut self, history: &History, bytes: &[u8], at: usize) {
        self.bit(IS_MATCH + usize::from(history.state), false);
        let base = LITERAL + 0x300 * at.checked_sub(1).map_or(0, |at| usize::from(bytes[at] >> 5));
        // After a match, the byte that would have continued it is context for as long as it agrees.
        let (mut agreeing, match_byte) = match history.state {
            ..7 => (0, 0),
            _ => (0x100, usize::from(bytes[at - history.distances[0] as usize])),
        };
        let byte = usize::from(bytes[at]) | 0x100;
        for done in 1..=8 {
            self.bit(
                base + agreeing + (match_byte << done & agreeing) + (byte >> (9 - done)),
                byte << done & 0x100 != 0,
            );
            agreeing &= !((match_byte ^ byte) << done);
        }
    }

    /// One byte from the latest distance.
    #[inline]
    fn repeated_byte(&mut self, history: &History) {
        for (family, bit) in
            [(IS_MATCH, true), (IS_REPEAT, true), (IS_OLDER, false), (IS_LONG, false)]
        {
            self.bit(family + usize::from(history.state), bit);
        }
    }

    /// That a match follows, and which distance it repeats, if any.
    #[inline]
    fn match_kind(&mut self, history: &History, rank: Option<usize>) {
        let state = usize::from(history.state);
        self.bit(IS_MATCH + state, true);
        self.bit(IS_REPEAT + state, rank.is_some());
        let Some(rank) = rank else { return };
        for step in 0..=rank.min(2) {
            self.bit(IS_OLDER + 12 * step + state, rank > step);
        }
        if rank == 0 {
            self.bit(IS_LONG + state, true);
        }
    }

    fn len(&mut self, is_repeat: bool, len: u32) {
        let base = if is_repeat { REPEAT_LEN } else { MATCH_LEN };
        self.bit(base, len >= 10);
        if len < 10 {
            return self.tree(base + 2, len - 2, 3);
        }
        self.bit(base + 1, len >= 18);
        match len {
            ..18 => self.tree(base + 10, len - 10, 3),
            _ => self.tree(base + 18, len - 18, 8),
        }
    }

    fn slot(&mut self, len: u32, slot: u32) {
        self.tree(SLOT + 64 * (len as usize - MIN_LEN).min(3), slot, 6);
    }

    /// The bits of a distance that its slot leaves open.
    #[inline]
    fn within_slot(&mut self, distance: u32) {
        let (slot, value) = (slot_of(distance), distance - 1);
        let count = (slot / 2).saturating_sub(1);
        let (base, count) = if slot < 14 {
            (NEAR_BITS + ((value >> count << count) - slot) as usize, count)
        } else {
            self.direct_bits(value >> 4, count - 4);
            (LOW_BITS, 4)
        };
        self.tree(base, value.reverse_bits().unbounded_shr(32 - count), count);
    }

    /// `count` bits from the highest down, each in the context of those before it.
    #[inline]
    fn tree(&mut self, base: usize, value: u32, count: u32) {
        let path = value | 1 << count;
        for left in (0..count).rev() {
            self.bit(base + (path >> (left + 1)) as usize, path >> left & 1 != 0);
        }
    }
}

/// A distance's magnitude, in half powers of two.
#[inline]
pub fn slot_of(distance: u32) -> u32 {
    match distance - 1 {
        value @ ..4 => value,
        value => 2 * value.ilog2() + (value >> (value.ilog2() - 1) & 1),
    }
}
