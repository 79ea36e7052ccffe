//! The contexts and mixers for each decision that mending takes. All counters share one table.

use super::field::Field;
use super::moves::Likely;
use super::scan::Stretch;
use crate::coding::{Coder, Mixer, Table, hash};

/// How many recent differences between words can be named.
pub const DIFFERENCES: usize = 8;
/// For this many bytes after a surprise, each offset has a flag. More find the next surprise more
/// cheaply, and take longer.
const ALERT_LEN: u32 = 32;
const LEARNING_RATE: i32 = 8;

/// The old bytes at an offset.
#[derive(Clone, Copy)]
pub struct Spot {
    pub word: u32,
    before: u32,
    phase: u32,
    region: u32,
}

impl Spot {
    #[inline]
    pub fn new(stretch: &Stretch, at: usize) -> Self {
        Self {
            word: stretch.word(at),
            before: stretch.before(at),
            phase: stretch.address.wrapping_add(at as u32) % 4,
            region: stretch.region.map_or(0, |region| region.bytes.start),
        }
    }
}

/// How the fields at an offset fared.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    NoField,
    Unmoved,
    /// An index that seems unmoved, but has not been seen before.
    Unsure,
    Refused,
}

/// Every change but a proposal is a surprise.
pub enum Change {
    Proposal { sort: u8 },
    Difference(u32),
    Error,
    Byte,
}

/// Where recent changes started, and what they were.
#[derive(Clone, Copy)]
struct Rhythm {
    since_change: u32,
    since_surprise: u32,
    /// The distances between the last changes, a byte each, the latest lowest.
    beats: u32,
    /// What the last four changes were, likewise.
    kinds: u32,
}

pub struct Odds<C> {
    pub coder: C,
    table: Table,
    proposals: Mixer<7>,
    flags: Mixer<8>,
    choices: Mixer<6>,
    errors: Mixer<4>,
    bytes: Mixer<6>,
    rhythm: Rhythm,
    /// The answers to recent proposals, the latest lowest.
    answers: u32,
    /// The last bytes' differences, likewise.
    byte_differences: u32,
    last_error: i32,
}

/// The size of the table of counters for a new file, as a power of two.
pub fn table_bits(new_len: usize) -> u32 {
    (new_len / 4).clamp(1 << 12, 1 << 22).ilog2()
}

impl<C: Coder> Odds<C> {
    pub fn new(coder: C, new_len: usize) -> Self {
        Self {
            coder,
            table: Table::new(table_bits(new_len)),
            proposals: Mixer::new(16, LEARNING_RATE),
            flags: Mixer::new(32, LEARNING_RATE),
            choices: Mixer::new(4 + DIFFERENCES, LEARNING_RATE),
            errors: Mixer::new(4, LEARNING_RATE),
            bytes: Mixer::new(16, LEARNING_RATE),
            rhythm: Rhythm { since_change: 0, since_surprise: ALERT_LEN, beats: 0, kinds: 0 },
            answers: 0,
            byte_differences: 0,
            last_error: 0,
        }
    }

    #[inline]
    pub fn is_alert(&self) -> bool {
        self.rhythm.since_surprise < ALERT_LEN
    }

    /// Moves on by `len` bytes.
    #[inline]
    pub fn pass(&mut self, len: usize) {
        let (rhythm, len) = (&mut self.rhythm, len.min(1 << 16) as u32);
        rhythm.since_change = (rhythm.since_change + len).min(255);
        rhythm.since_surprise = (rhythm.since_surprise + len).min(1 << 16);
    }

    #[inline]
    pub fn note(&mut self, change: Change) {
        let kind = match change {
            Change::Proposal { sort } => sort.into(),
            Change::Difference(difference) => 128 + (hash(0, difference) >> 26),
            Change::Error => 254,
            Change::Byte => 255,
        };
        let rhythm = &mut self.rhythm;
        rhythm.beats = rhythm.beats << 8 | std::mem::take(&mut rhythm.since_change);
        rhythm.kinds = rhythm.kinds << 8 | kind;
        if kind >= 128 {
            rhythm.since_surprise = 0;
        }
    }

    /// Whether a field becomes `word`. `rank` is 1 for its second choice, plus 2 if both agree.
    #[inline]
    pub fn code_proposal(
        &mut self,
        spot: Spot,
        field: &Field,
        (likely, rank): (Likely, u32),
        word: u32,
        holds: bool,
    ) -> bool {
        let Rhythm { since_change, since_surprise, beats, kinds } = self.rhythm;
        let set = likely.basis as u32 * 4 + rank;
        let kind = u32::from(field.sort) << 8 | set;
        let local = hash(spot.region, kind);
        let opcode = if field.sort == 0 { spot.before >> 24 } else { 0 };
        let key =
            hash(local, self.answers & 15 | ((since_surprise + 1).ilog2() / 2) << 8 | opcode << 16);
        let contexts = || {
            [
                key,
                hash(kind, spot.before >> 16),
                hash(hash(field.sort.into(), field.target), likely.shift),
                hash(local, since_change | (beats & 0xff) << 8 | kinds << 16),
                hash(local, spot.before >> 24 | spot.word & 0xffff_0000),
                hash(local, word.wrapping_sub(spot.word)),
                hash(local, spot.before),
            ]
        };
        let holds = self.proposals.code_unless_sure(
            &mut self.coder,
            &mut self.table,
            key,
            contexts,
            set as usize,
            holds,
        );
        self.answers = self.answers << 1 | u32::from(holds);
        if holds {
            self.note(Change::Proposal { sort: field.sort });
        }
        holds
    }

    /// Whether a surprise starts here.
    #[inline]
    pub fn code_flag(
        &mut self,
        spot: Spot,
        standing: Standing,
        suspect: Option<&Field>,
        changes: bool,
    ) -> bool {
        let Rhythm { since_change, since_surprise, beats, kinds } = self.rhythm;
        let nearness = (since_surprise.min(64) | 1).ilog2();
        let state = standing as u32 | since_surprise.min(3) << 2 | 0x100;
        let (sort, byte_differences) =
            (suspect.map_or(255, |it| u32::from(it.sort)), self.byte_differences);
        let key = hash(spot.region, state | sort << 16 | spot.phase << 24 | nearness << 26);
        let contexts = || {
            [
                key,
                hash(since_change | (kinds & 0xff) << 8 | state << 16, beats & 0xff),
                hash(since_change | (kinds & 0xffff) << 8, beats),
                hash(state | spot.phase << 16, spot.before >> 24 | (spot.word & 0xff) << 8),
                hash(state, spot.before >> 8),
                hash(spot.word, 0x200 | state),
                hash(hash(spot.before >> 16, spot.word & 0xffff), 0x300),
                hash(state | spot.phase << 16 | since_change << 24, byte_differences & 0xffff),
            ]
        };
        let set = standing as usize * 8 + nearness as usize;
        self.flags.code_unless_sure(&mut self.coder, &mut self.table, key, contexts, set, changes)
    }

    /// Whether a surprise is `field` pointing elsewhere.
    pub fn code_is_error(
        &mut self,
        spot: Spot,
        standing: Standing,
        field: &Field,
        is_error: bool,
    ) -> bool {
        self.code_choice(spot, standing as usize, field.sort.into(), is_error)
    }

    /// Whether a surprise is the recent difference at `place`.
    pub fn code_is_difference(
        &mut self,
        spot: Spot,
        place: usize,
        difference: u32,
        fits: bool,
    ) -> bool {
        self.code_choice(spot, 4 + place, difference, fits)
    }

    fn code_choice(&mut self, spot: Spot, set: usize, about: u32, answer: bool) -> bool {
        let Rhythm { since_change, beats, kinds, .. } = self.rhythm;
        let question = 0x400 + set as u32;
        let contexts = [
            hash(hash(question, spot.region), since_change | (kinds & 0xff) << 8),
            hash(question | since_change << 16, kinds),
            hash(about, spot.before >> 16),
            hash(about, spot.word),
            hash(hash(about, since_change | (beats & 0xff) << 8), kinds & 0xff),
            hash(hash(about, spot.word & 0xff), spot.phase),
        ];
        self.choices.code_in(&mut self.coder, &mut self.table, contexts, set, answer)
    }

    /// By how much a field differs from its prediction, which is never zero.
    pub fn code_error(&mut self, field: &Field, error: i32) -> i32 {
        let len_of = |error: i32| (error.unsigned_abs() | 1).ilog2();
        let sort = 0x500 + u32::from(field.sort);
        let bases = [
            sort,
            hash(sort, self.last_error as u32),
            hash(sort, field.target),
            hash(sort, 0x80 + len_of(self.last_error)),
        ];
        let mut node = 1;
        let mut code = |set, value: u32, count: u32| {
            (0..count).rev().fold(0, |bits, at| {
                let contexts = bases.map(|base| hash(base, node));
                let bit = self.errors.code_in(
                    &mut self.coder,
                    &mut self.table,
                    contexts,
                    set,
                    value >> at & 1 == 1,
                );
                node = hash(node, bit.into());
                bits << 1 | u32::from(bit)
            })
        };
        let len = code(0, len_of(error), 5);
        let is_negative = code(1, (error < 0).into(), 1) == 1;
        // The low bits come first, because targets are often aligned.
        let low = code(2, error.unsigned_abs(), len.min(4));
        let high = code(3, error.unsigned_abs() >> 4, len.saturating_sub(4));
        let magnitude = (1 << len | high << 4 | low) as i32;
        self.last_error = if is_negative { magnitude.wrapping_neg() } else { magnitude };
        self.note(Change::Error);
        self.last_error
    }

    /// A new byte, as its difference from the old one. `last` is the new byte before it.
    pub fn code_byte(&mut self, spot: Spot, last: u8, byte: u8) -> u8 {
        let old = spot.word as u8;
        let follows = u32::from(self.rhythm.since_change == 1);
        let (state, last_difference) = (0x600 + follows, self.byte_differences & 0xff);
        let bases = [
            hash(state, spot.region ^ spot.phase << 30),
            hash(state, last_difference | 0x100),
            hash(state, u32::from(old) | 0x200),
            hash(state, u32::from(old) | u32::from(last) << 8 | 0x10000),
            hash(state | (spot.word & 0xffff) << 16, spot.before >> 16),
            hash(hash(state, spot.word), last_difference),
        ];
        let node = (0..8).rev().fold(1, |node, at| {
            let (contexts, bit) =
                (bases.map(|base| hash(base, node)), byte.wrapping_sub(old) >> at & 1 == 1);
            let set = (follows * 8 + at) as usize;
            node << 1
                | u32::from(self.bytes.code_in(
                    &mut self.coder,
                    &mut self.table,
                    contexts,
                    set,
                    bit,
                ))
        });
        self.byte_differences = self.byte_differences << 8 | node & 0xff;
        self.note(Change::Byte);
        old.wrapping_add(node as u8)
    }
}
