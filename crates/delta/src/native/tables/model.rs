//! The context model of tokens: whether a candidate holds, and else the value itself.
//!
//! All counters share one table. Every context is a part of the format.

use super::old_tokens::History;
use crate::coding::{Coder, Counter, Learner, Mixer, Table, hash};
use crate::program_table::{Field, Role};

/// How many values another may be coded as a distance from.
pub const ORIGINS: usize = 6;
/// In place of an origin: the value has been seen, and is named by its slot.
const SEEN: usize = ORIGINS;
const SEEN_BITS: u32 = 12;
/// The counters that say how often each set of sources has held, for each field.
const RECORD_BITS: u32 = 14;
/// A candidate is not worth the time once its sources hold with a logit below this.
const MIN_LOGIT: i32 = -1200;
/// What an encoder reckons, in bits, for naming any origin but the first, and for a value that has
/// been seen.
const NUMBER_PRICES: (u32, u32) = (8, 16);
const ADDRESS_PRICES: (u32, u32) = (5, 12);
const LEARNING_RATE: i32 = 12;

#[derive(Clone, Copy)]
pub struct Candidate {
    pub value: u32,
    /// A bit for each reason to expect it.
    pub sources: u32,
}

/// What is known of the next token.
#[derive(Clone, Copy)]
pub struct Question {
    pub field: Field,
    pub base: u32,
    /// That of the aligned token.
    pub old_distance: Option<u32>,
    /// How many tokens in a row the aligned place has predicted, and the similar one.
    pub streak: u32,
    pub similar_streak: u32,
}

pub struct TokenModel<C> {
    pub coder: C,
    pub history: History,
    table: Table,
    expectations: Mixer<4>,
    candidates: Mixer<9>,
    values: Mixer<8>,
    records: Vec<Counter>,
    seen: Vec<u32>,
    /// For each field: its last distance, and how its last tokens were coded, two bits each.
    last: Vec<(u32, u32)>,
}

fn table_bits(len: usize) -> u32 {
    (4 * len.min(1 << 20)).max(1 << 14).ilog2()
}

pub fn memory(len: usize) -> u64 {
    (4 << table_bits(len)) + (1 << 20)
}

/// How long a run is, in eight classes.
fn class(streak: u32) -> u32 {
    (2 * streak.min(64) + 1).ilog2()
}

fn bit_len(value: u32) -> u32 {
    32 - value.leading_zeros()
}

impl<C: Coder> TokenModel<C> {
    pub fn new(coder: C, len: usize) -> Self {
        Self {
            coder,
            history: History::default(),
            table: Table::new(table_bits(len)),
            expectations: Mixer::new(2, LEARNING_RATE),
            candidates: Mixer::new(64 * 3, LEARNING_RATE),
            values: Mixer::new(64 * 4, LEARNING_RATE),
            records: vec![Counter::default(); 1 << RECORD_BITS],
            seen: vec![0; 1 << SEEN_BITS],
            last: vec![(0, 0); Field::COUNT],
        }
    }

    /// Moves past a token.
    #[inline]
    pub fn note(&mut self, field: Field, base: u32, value: u32) {
        self.history.push(field, value.wrapping_sub(base));
        self.last[usize::from(field.id)].0 = value.wrapping_sub(base);
    }

    /// Whether a token is `expected`, as it nearly always is in an unchanged record.
    #[inline]
    pub fn code_expected(&mut self, question: Question, expected: u32, holds: bool) -> bool {
        let Question { field, base, streak, .. } = question;
        let (id, distance) = (u32::from(field.id), expected.wrapping_sub(base));
        let key = id << 8 | bit_len(streak.min(1 << 10));
        let history = &self.history;
        let contexts = || {
            let own = hash(id, distance);
            [
                key,
                hash(own, field.context),
                hash(own, history.hash(2)),
                hash(key, bit_len(distance)),
            ]
        };
        let set = usize::from(field.role == Role::Number);
        self.expectations.code_unless_sure(
            &mut self.coder,
            &mut self.table,
            key,
            contexts,
            set,
            holds,
        )
    }

    /// Codes `value` as one of the `candidates`, or else from one of the `origins`.
    pub fn code(
        &mut self,
        question: Question,
        candidates: &mut [Candidate],
        is_refused: bool,
        origins: [Option<u32>; ORIGINS],
        value: u32,
    ) -> Candidate {
        let id = u32::from(question.field.id);
        let local = id << 2 | u32::from(question.streak > 2) << 1 | u32::from(is_refused);
        let record = |it: &Candidate| (hash(local, it.sources) >> (32 - RECORD_BITS)) as usize;
        candidates.sort_by_key(|it| -self.records[record(it)].logit());

        let mut winner = None;
        for (candidate, rank) in candidates.iter().zip(u32::from(is_refused)..) {
            if self.records[record(candidate)].logit() < MIN_LOGIT {
                break;
            } else if self.code_candidate(question, *candidate, rank, candidate.value == value) {
                winner = Some((candidate.value, rank.min(1)));
                break;
            }
        }
        let (value, outcome) =
            winner.unwrap_or_else(|| (self.code_value(question, origins, value), 2));

        let outcomes = &mut self.last[id as usize].1;
        *outcomes = *outcomes << 2 | outcome;
        self.seen[seen_slot(value)] = value;
        for candidate in candidates.iter() {
            self.records[record(candidate)].code(&mut Learner, candidate.value == value);
        }
        *candidates.iter().find(|it| it.value == value).unwrap_or(&Candidate { value, sources: 0 })
    }

    fn code_candidate(
        &mut self,
        question: Question,
        candidate: Candidate,
        rank: u32,
        holds: bool,
    ) -> bool {
        let Question { field, base, streak, similar_streak, .. } = question;
        let (id, distance, rank) =
            (u32::from(field.id), candidate.value.wrapping_sub(base), rank.min(2));
        let (last_distance, outcomes) = self.last[id as usize];
        let kind = hash(id << 2 | rank, candidate.sources);
        let own = hash(id << 1 | rank.min(1), distance);
        let key = hash(kind, class(streak));
        let history = &self.history;
        let contexts = || {
            [
                key,
                // How such candidates have fared lately, and for such values.
                hash(kind, outcomes & 0x3f | class(similar_streak) << 8),
                hash(kind, bit_len(distance) << 8 | candidate.value & 15),
                hash(kind, field.context),
                // Whether this value has come up: in this context, and after these tokens.
                hash(own, field.context),
                hash(own, history.hash(1)),
                hash(own, history.hash(3)),
                hash(hash(own, last_distance), field.context),
                hash(hash(id, candidate.value), history.hash(2)),
            ]
        };
        let set = (id % 64 * 3 + rank) as usize;
        self.candidates.code_unless_sure(
            &mut self.coder,
            &mut self.table,
            key,
            contexts,
            set,
            holds,
        )
    }

    /// Codes the choice of an origin, and then the length and the bits of the distance from it.
    fn code_value(
        &mut self,
        question: Question,
        origins: [Option<u32>; ORIGINS],
        value: u32,
    ) -> u32 {
        let Question { field, base, old_distance, .. } = question;
        let id = u32::from(field.id);
        let last_distance = self.last[id as usize].0;
        let choice = if C::ENCODES { self.cheapest_origin(field, origins, value) } else { 0 };
        let contexts = [
            hash(field.context, base & 15),
            field.context,
            self.history.hash(1),
            self.history.hash(2),
            self.history.hash(4),
            old_distance.unwrap_or(u32::MAX),
            hash(last_distance, field.context),
        ];
        let mut coder = ValueCoder {
            model: self,
            id,
            contexts: contexts.map(|it| hash(id, it)),
            node: 0,
            kind: 0,
        };
        let choice = if coder.bits(0, (choice != 0).into(), 1) == 0 {
            0
        } else {
            1 + coder.bits(0, (choice as u32).wrapping_sub(1), 3)
        };
        let Some(origin) = origins.get(choice as usize) else {
            let slot = coder.bits(1, seen_slot(value) as u32, SEEN_BITS);
            return self.seen[slot as usize];
        };

        let (origin, is_plain) = (origin.unwrap_or(0), field.role == Role::Number && choice == 0);
        let distance = value.wrapping_sub(origin);
        let is_negative = !is_plain && coder.bits(0, distance >> 31, 1) == 1;
        let magnitude = if is_negative { distance.wrapping_neg() } else { distance };
        let len = match coder.bits(2, (bit_len(magnitude) >= 8).into(), 1) {
            0 => coder.bits(2, bit_len(magnitude), 3),
            _ => 8 + coder.bits(2, bit_len(magnitude).wrapping_sub(8), 5).min(24),
        };
        coder.kind = hash(choice, origin & 3);
        let magnitude =
            len.checked_sub(1).map_or(0, |rest| 1 << rest | coder.bits(3, magnitude, rest));
        origin.wrapping_add(if is_negative { magnitude.wrapping_neg() } else { magnitude })
    }

    /// The encoder's choice, by about how many bits each would take.
    fn cheapest_origin(&self, field: Field, origins: [Option<u32>; ORIGINS], value: u32) -> usize {
        let (of_other, of_seen) =
            if field.role == Role::Number { NUMBER_PRICES } else { ADDRESS_PRICES };
        let price = |choice: usize| match origins.get(choice) {
            Some(origin) => {
                let len = bit_len((value.wrapping_sub((*origin)?) as i32).unsigned_abs());
                Some(if choice == 0 { len } else { len + of_other })
            }
            None => (self.seen[seen_slot(value)] == value).then_some(of_seen),
        };
        (0..=SEEN).filter_map(|choice| Some((price(choice)?, choice))).min().map_or(0, |it| it.1)
    }
}

fn seen_slot(value: u32) -> usize {
    (hash(0, value) >> (32 - SEEN_BITS)) as usize
}

/// Codes the bits of one value, each given all before it.
struct ValueCoder<'a, C> {
    model: &'a mut TokenModel<C>,
    id: u32,
    contexts: [u32; 7],
    node: u32,
    kind: u32,
}

impl<C: Coder> ValueCoder<'_, C> {
    /// The low `count` bits of `value`, highest first. Each `stage` has its own weights.
    fn bits(&mut self, stage: u32, value: u32, count: u32) -> u32 {
        let TokenModel { coder, table, values, .. } = &mut *self.model;
        (0..count).rev().fold(0, |bits, at| {
            // The last context knows only the bit's place, and so learns what is aligned.
            let mut contexts =
                [hash(hash(self.id, self.kind), stage << 16 | at << 8 | bits & 1); 8];
            contexts
                .iter_mut()
                .zip(self.contexts)
                .for_each(|(it, base)| *it = hash(base, self.node));
            let set = (self.id % 64 * 4 + stage) as usize;
            let bit = values.code_in(coder, table, contexts, set, value >> at & 1 == 1);
            self.node = hash(self.node, bit.into());
            bits << 1 | u32::from(bit)
        })
    }
}
