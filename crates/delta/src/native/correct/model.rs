//! The context model of the corrections: for each decision, the contexts that predict it. As in
//! PAQ, each context picks a counter, and a mixer weighs their opinions.
//!
//! All counters share one table. The constants from 0x100 up keep different decisions apart in it.
//! Every context is a part of the format, down to the order of its bits.

use super::code_model::CodeMixers;
use crate::bytes::word_before;
use crate::coding::{Coder, Mixer, Table, hash};
use crate::instruction_set::reference::Reference;
use crate::native::parameters::{Frame, Size};
use crate::native::references::shifts::Likely;
use crate::native::references::stretch::Stretch;

/// How many recent differences between words can be named.
pub const DIFFERENCES: usize = 8;
/// For this many bytes after a misprediction, each offset has a flag. More find the next
/// misprediction more cheaply, and take longer.
const FLAGGED_LEN: u32 = 32;
const LEARNING_RATE: i32 = 8;

/// The old bytes at an offset.
#[derive(Clone, Copy)]
pub struct Cursor {
    pub word: u32,
    /// The four bytes before it, the nearest highest.
    pub before: u32,
    /// Its address modulo 4.
    phase: u32,
    /// Where its region starts, which tells a program's sections apart.
    region: u32,
}

impl Cursor {
    #[inline]
    pub fn new(stretch: &Stretch, at: usize) -> Self {
        Self {
            word: stretch.word(at),
            before: word_before(stretch.around, stretch.start + at),
            phase: stretch.address.wrapping_add(at as u32) % 4,
            region: stretch.region.map_or(0, |region| region.bytes.start),
        }
    }
}

/// What became of the predictions at an offset, when none of them held.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    NoReference,
    Unmoved,
    /// An index that seems unmoved, but has not been seen before.
    Unsure,
    Refused,
}

/// Every change but a prediction is a misprediction.
pub enum Change {
    Prediction { subtype: u8 },
    Difference(u32),
    Error,
    Byte,
}

pub enum Question {
    /// Whether it is a reference that points elsewhere.
    IsError { verdict: Verdict, subtype: u8 },
    /// Whether it is the recent difference at `place`.
    IsDifference { place: usize, difference: u32 },
}

/// Where recent changes started, and what they were.
#[derive(Clone, Copy)]
pub struct History {
    /// The bytes since any change, and since a misprediction.
    pub since_change: u32,
    pub since_miss: u32,
    /// The distances between the last changes, a byte each, the latest lowest.
    pub intervals: u32,
    /// What the last four changes were, likewise.
    kinds: u32,
}

pub struct ContextModel<C> {
    pub coder: C,
    pub table: Table,
    predictions: Mixer<7>,
    flags: Mixer<8>,
    choices: Mixer<6>,
    errors: Mixer<4>,
    bytes: Mixer<6>,
    pub code: CodeMixers,
    pub history: History,
    /// The answers to recent predictions, the latest lowest.
    answers: u32,
    /// The last bytes' differences, likewise.
    pub byte_differences: u32,
    last_error: i32,
}

/// The size of the table of counters, as a power of two.
fn table_bits(frame: Frame) -> u32 {
    (frame.new_len / 4).clamp(1 << 12, frame.parameters.most(Size::Counters)).ilog2()
}

pub fn counter_memory(frame: Frame) -> u64 {
    4 << table_bits(frame)
}

impl<C: Coder> ContextModel<C> {
    pub fn new(coder: C, frame: Frame) -> Self {
        Self {
            coder,
            table: Table::new(table_bits(frame)),
            predictions: Mixer::new(16, LEARNING_RATE),
            flags: Mixer::new(32, LEARNING_RATE),
            choices: Mixer::new(4 + DIFFERENCES, LEARNING_RATE),
            errors: Mixer::new(4, LEARNING_RATE),
            bytes: Mixer::new(16, LEARNING_RATE),
            code: CodeMixers::new(),
            history: History { since_change: 0, since_miss: FLAGGED_LEN, intervals: 0, kinds: 0 },
            answers: 0,
            byte_differences: 0,
            last_error: 0,
        }
    }

    #[inline]
    pub fn is_flagging(&self) -> bool {
        self.history.since_miss < FLAGGED_LEN
    }

    /// Moves on by `len` bytes.
    #[inline]
    pub fn pass(&mut self, len: usize) {
        let (history, len) = (&mut self.history, len.min(1 << 16) as u32);
        history.since_change = (history.since_change + len).min(255);
        history.since_miss = (history.since_miss + len).min(1 << 16);
    }

    #[inline]
    pub fn note(&mut self, change: Change) {
        let kind = match change {
            Change::Prediction { subtype } => subtype.into(),
            Change::Difference(difference) => 128 + (hash(0, difference) >> 26),
            Change::Error => 254,
            Change::Byte => 255,
        };
        let history = &mut self.history;
        history.intervals = history.intervals << 8 | std::mem::take(&mut history.since_change);
        history.kinds = history.kinds << 8 | kind;
        if kind >= 128 {
            history.since_miss = 0;
        }
    }

    /// Whether a reference becomes `word`. `rank` is 1 for its second choice, plus 2 if both agree.
    #[inline]
    pub fn code_prediction(
        &mut self,
        cursor: Cursor,
        reference: &Reference,
        (likely, rank): (Likely, u32),
        word: u32,
        holds: bool,
    ) -> bool {
        let History { since_change, since_miss, intervals, kinds } = self.history;
        let set = likely.basis as u32 * 4 + rank;
        let kind = u32::from(reference.subtype) << 8 | set;
        let local = hash(cursor.region, kind);
        let opcode = if reference.subtype == 0 { cursor.before >> 24 } else { 0 };
        // Predictions of one kind in one section hold or fail in runs.
        let key =
            hash(local, self.answers & 15 | ((since_miss + 1).ilog2() / 2) << 8 | opcode << 16);
        let contexts = || {
            [
                key,
                // The opcode: does this instruction hold a reference at all?
                hash(kind, cursor.before >> 16),
                // Whether this very shift held for this target before.
                hash(hash(reference.subtype.into(), reference.target), likely.shift),
                // The stride of a table.
                hash(local, since_change | (intervals & 0xff) << 8 | kinds << 16),
                // The magnitude of the old value, then the change itself, then the whole word
                // before.
                hash(local, cursor.before >> 24 | cursor.word & 0xffff_0000),
                hash(local, word.wrapping_sub(cursor.word)),
                hash(local, cursor.before),
            ]
        };
        let Self { coder, table, predictions, .. } = self;
        let holds = predictions.code_unless_sure(coder, table, key, contexts, set as usize, holds);
        self.answers = self.answers << 1 | u32::from(holds);
        if holds {
            self.note(Change::Prediction { subtype: reference.subtype });
        }
        holds
    }

    /// Whether a misprediction starts here.
    #[inline]
    pub fn code_flag(
        &mut self,
        cursor: Cursor,
        verdict: Verdict,
        candidate: Option<&Reference>,
        changes: bool,
    ) -> bool {
        let History { since_change, since_miss, intervals, kinds } = self.history;
        let nearness = (since_miss.min(64) | 1).ilog2();
        let state = verdict as u32 | since_miss.min(3) << 2 | 0x100;
        let (subtype, byte_differences) =
            (candidate.map_or(255, |it| u32::from(it.subtype)), self.byte_differences);
        let key = hash(cursor.region, state | subtype << 16 | cursor.phase << 24 | nearness << 26);
        let contexts = || {
            [
                key,
                // Changes recur at the stride of a table: by the last interval, and the last four.
                hash(since_change | (kinds & 0xff) << 8 | state << 16, intervals & 0xff),
                hash(since_change | (kinds & 0xffff) << 8, intervals),
                // The same old bytes change alike: one on each side, three before, four after, two
                // each side.
                hash(state | cursor.phase << 16, cursor.before >> 24 | (cursor.word & 0xff) << 8),
                hash(state, cursor.before >> 8),
                hash(cursor.word, 0x200 | state),
                hash(hash(cursor.before >> 16, cursor.word & 0xffff), 0x300),
                // A carry out of the last changed bytes.
                hash(state | cursor.phase << 16 | since_change << 24, byte_differences & 0xffff),
            ]
        };
        let set = verdict as usize * 8 + nearness as usize;
        self.flags.code_unless_sure(&mut self.coder, &mut self.table, key, contexts, set, changes)
    }

    /// Codes the answer to a question about a misprediction.
    pub fn code_answer(&mut self, cursor: Cursor, question: Question, answer: bool) -> bool {
        let (set, about) = match question {
            Question::IsError { verdict, subtype } => (verdict as usize, subtype.into()),
            Question::IsDifference { place, difference } => (4 + place, difference),
        };
        let History { since_change, intervals, kinds, .. } = self.history;
        let question = 0x400 + set as u32;
        let contexts = [
            // What recent changes were.
            hash(hash(question, cursor.region), since_change | (kinds & 0xff) << 8),
            hash(question | since_change << 16, kinds),
            // Whether this answer held among such old bytes, or at this stride.
            hash(about, cursor.before >> 16),
            hash(about, cursor.word),
            hash(hash(about, since_change | (intervals & 0xff) << 8), kinds & 0xff),
            hash(hash(about, cursor.word & 0xff), cursor.phase),
        ];
        self.choices.code_in(&mut self.coder, &mut self.table, contexts, set, answer)
    }

    /// By how much a reference differs from its prediction, which is never zero.
    pub fn code_error(&mut self, reference: &Reference, error: i32) -> i32 {
        let len_of = |error: i32| (error.unsigned_abs() | 1).ilog2();
        let subtype = 0x500 + u32::from(reference.subtype);
        // Errors repeat, belong to a target, or keep their size.
        let bases = [
            subtype,
            hash(subtype, self.last_error as u32),
            hash(subtype, reference.target),
            hash(subtype, 0x80 + len_of(self.last_error)),
        ];
        let (Self { coder, table, errors, .. }, mut node) = (&mut *self, 1);
        let mut code = |set, value: u32, count: u32| {
            (0..count).rev().fold(0, |bits, at| {
                let contexts = bases.map(|base| hash(base, node));
                let bit = errors.code_in(coder, table, contexts, set, value >> at & 1 == 1);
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
    pub fn code_byte(&mut self, cursor: Cursor, last: u8, byte: u8) -> u8 {
        let old = cursor.word as u8;
        let follows = u32::from(self.history.since_change == 1);
        let (state, last_difference) = (0x600 + follows, self.byte_differences & 0xff);
        let bases = [
            // The place in a word, the last difference, and more and more of the bytes around.
            hash(state, cursor.region ^ cursor.phase << 30),
            hash(state, last_difference | 0x100),
            hash(state, u32::from(old) | 0x200),
            hash(state, u32::from(old) | u32::from(last) << 8 | 0x10000),
            hash(state | (cursor.word & 0xffff) << 16, cursor.before >> 16),
            hash(hash(state, cursor.word), last_difference),
        ];
        let (Self { coder, table, bytes, .. }, difference) = (&mut *self, byte.wrapping_sub(old));
        let node = (0..8).rev().fold(1, |node, at| {
            let (contexts, set) = (bases.map(|base| hash(base, node)), (follows * 8 + at) as usize);
            let bit = bytes.code_in(coder, table, contexts, set, difference >> at & 1 == 1);
            node << 1 | u32::from(bit)
        });
        self.byte_differences = self.byte_differences << 8 | node & 0xff;
        self.note(Change::Byte);
        old.wrapping_add(node as u8)
    }
}
