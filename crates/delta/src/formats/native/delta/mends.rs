//! Turns the old bytes of each match into the new ones.
//!
//! At each offset, every field that starts there *proposes* the bytes that its target's move would
//! give it. Any other change is a *surprise*. Near a surprise or a refused proposal, each offset
//! has a flag; elsewhere a count of *quiet* offsets leads to the next surprise, so that the many
//! unchanged bytes cost neither space nor time.

use super::field::{ADDRESS, Field};
use super::knob;
use super::moves::{Basis, Moves};
use super::scan::{Scanner, Stretch, word_at};
use crate::coding::{Coder, Mixer, Number, Table, hash};

/// How many recent differences between words can be named.
const DIFFERENCES: usize = 8;

/// The old program that a stretch belongs to.
pub struct Context {
    pub scanner: Scanner,
    pub moves: Moves,
}

/// How the fields at an offset fared, as a context.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Standing {
    NoField,
    Unmoved,
    Unsure,
    Refused,
}

/// Where recent changes started.
#[derive(Default)]
struct Rhythm {
    /// Bytes since the last change, the last surprise and the last accepted proposal.
    since_change: u32,
    since_surprise: u32,
    /// The distances between the last four changes, a byte each, the latest lowest.
    beats: u32,
    /// What the last four changes were, a byte each.
    kinds: u32,
}

impl Rhythm {
    #[inline]
    fn pass(&mut self, len: usize) {
        let len = len.min(1 << 16) as u32;
        self.since_change = (self.since_change + len).min(255);
        self.since_surprise = (self.since_surprise + len).min(1 << 16);
    }

    #[inline]
    fn note(&mut self, kind: u8) {
        self.beats = self.beats << 8 | std::mem::take(&mut self.since_change);
        self.kinds = self.kinds << 8 | u32::from(kind);
    }
}

pub struct Mender<C> {
    coder: C,
    gaps: C,
    /// Quiet offsets: those passed, when encoding, and those to come, when decoding.
    quiet: u64,
    quiet_counts: Number,
    table: Table,
    proposals: Mixer<7>,
    flags: Mixer<8>,
    choices: Mixer<6>,
    bytes: Mixer<6>,
    errors: Mixer<4>,
    rhythm: Rhythm,
    /// The answers to recent proposals, the latest lowest.
    answers: u32,
    differences: [u32; DIFFERENCES],
    last_byte_differences: u32,
    last_error: i32,
    alert: u32,
    pub stats: [f64; 8],
}

/// The old bytes at an offset.
#[derive(Clone, Copy)]
struct Spot {
    word: u32,
    before: u32,
    phase: u32,
    region: u32,
}

impl<C: Coder> Mender<C> {
    pub fn table_bits(new_len: usize) -> u32 {
        (new_len / 8).clamp(1 << 12, 1 << 22).ilog2()
    }

    pub fn new(coder: C, mut gaps: C, new_len: usize) -> Self {
        let mut quiet_counts = Number::default();
        let rate = knob("MR", 6) as i32;
        let alert = knob("ALERT", 48);
        Self {
            quiet: if C::ENCODES { 0 } else { quiet_counts.code(&mut gaps, 0) },
            coder,
            gaps,
            quiet_counts,
            table: Table::new(Self::table_bits(new_len)),
            proposals: Mixer::new(16, rate),
            flags: Mixer::new(32, rate),
            choices: Mixer::new(4 + DIFFERENCES, rate),
            bytes: Mixer::new(16, rate),
            errors: Mixer::new(4, rate),
            rhythm: Rhythm { since_surprise: alert, ..Rhythm::default() },
            answers: 0,
            differences: [0; _],
            last_byte_differences: 0,
            last_error: 0,
            alert,
            stats: [0.; 8],
        }
    }

    pub fn coders(&self) -> [&C; 2] {
        [&self.coder, &self.gaps]
    }

    #[cfg(feature = "generate")]
    pub fn finish(mut self) -> [C; 2] {
        self.quiet_counts.code(&mut self.gaps, self.quiet);
        if knob("STATS", 0) > 0 {
            eprintln!("{:?}", self.stats);
        }
        [self.coder, self.gaps]
    }

    /// Codes one stretch. `new` holds its new bytes when encoding; when decoding it starts as a copy
    /// of the old ones. Either way it ends as the new ones.
    pub fn mend(&mut self, stretch: &Stretch, mut context: Option<&mut Context>, new: &mut [u8]) {
        let old = &stretch.around[stretch.start..][..stretch.len];
        context.iter_mut().for_each(|context| context.scanner.enter(stretch));
        let region = stretch.region.map_or(0, |region| region.bytes.start);
        let (mut at, mut equal_until, mut fields) = (0, 0, Vec::new());
        // Where a run of surprising bytes began, until its word is complete.
        let mut unnamed = None;
        while at < new.len() {
            if let Some(start) = unnamed.take_if(|start| *start + 4 <= at) {
                self.remember(
                    word_at(new, start).wrapping_sub(word_at(old, start)),
                    DIFFERENCES - 1,
                );
            }
            if self.rhythm.since_surprise >= self.alert {
                if C::ENCODES && equal_until <= at {
                    equal_until = at + crate::matches::common_prefix(&old[at..], &new[at..]);
                }
                let limit = if C::ENCODES {
                    equal_until
                } else {
                    at + self.quiet.min((new.len() - at) as u64) as usize
                };
                let next = context.as_mut().map_or(limit, |it| it.scanner.skip(stretch, at, limit));
                self.pass_quietly(next - at);
                self.rhythm.pass(next - at);
                at = next;
                if at == new.len() {
                    break;
                }
            }

            fields.clear();
            context.iter_mut().for_each(|context| context.scanner.fields(stretch, at, &mut fields));
            let phase = stretch.address.wrapping_add(at as u32) % 4;
            let spot = Spot { word: stretch.word(at), before: stretch.before(at), phase, region };
            let moves = context.as_mut().map(|context| &mut context.moves);
            let width = match self.code_offset(spot, &fields, moves, &new[at..]) {
                Outcome::Same(width) => width,
                Outcome::Word(word, width) => {
                    new[at..at + width].copy_from_slice(&word.to_le_bytes()[..width]);
                    width
                }
                Outcome::Byte => {
                    let last = at.checked_sub(1).map_or(0, |at| new[at]);
                    new[at] = self.code_byte(spot, last, new[at]);
                    unnamed = unnamed.or(Some(at));
                    1
                }
            };
            self.rhythm.pass(width);
            at += width;
        }
    }

    #[inline]
    fn pass_quietly(&mut self, len: usize) {
        self.quiet = if C::ENCODES { self.quiet + len as u64 } else { self.quiet - len as u64 };
    }

    #[inline]
    fn code_offset(
        &mut self,
        spot: Spot,
        fields: &[Field],
        mut moves: Option<&mut Moves>,
        new: &[u8],
    ) -> Outcome {
        let actual = word_at(new, 0);
        let mut standing = Standing::NoField;
        // The first field, its likeliest shift, and its error if that is worth sending.
        let mut suspect = None;
        if let Some(moves) = &mut moves {
            let mut refused = spot.word;
            for field in fields {
                let (first, second) = moves.likely(field);
                for ((shift, basis), rank) in [Some(first), second].into_iter().flatten().zip(0..) {
                    let word = field.predict(spot.word, shift, 0);
                    if word == spot.word && rank == 0 && basis == Basis::Shown {
                        break;
                    }
                    if word == spot.word || word == refused {
                        continue;
                    }
                    let holds = (word ^ actual) & field.mask() == 0;
                    let agrees = second.is_some_and(|second| second.0 == first.0);
                    if self.code_proposal(
                        spot,
                        field,
                        (shift, basis, rank + 2 * u32::from(agrees)),
                        word,
                        holds,
                    ) {
                        if rank > 0
                            || basis != Basis::Shown && (field.space != ADDRESS || second.is_some())
                        {
                            moves.learn(field, shift);
                        }
                        self.rhythm.note(field.sort);
                        return Outcome::Word(word, field.width.into());
                    }
                    (refused, standing) = (word, Standing::Refused);
                }
                let is_unsure = field.space != ADDRESS && first.1 != Basis::Shown;
                standing =
                    standing.max(if is_unsure { Standing::Unsure } else { Standing::Unmoved });
                suspect = suspect.or(Some((field, first.0)));
            }
        }

        let error = suspect.filter(|_| C::ENCODES).and_then(|(field, shift)| {
            let error = field
                .error(spot.word, shift, actual)
                .filter(|_| (actual ^ spot.word) & field.mask() != 0)?;
            let is_plain = (6..16).contains(&field.sort);
            let is_named = self.differences.contains(&actual.wrapping_sub(spot.word));
            (error.unsigned_abs() < 1 << 24
                && !(is_plain && (is_named || error.unsigned_abs() > 1 << 16)))
                .then_some(error)
        });
        let changes = error.is_some() || (actual ^ spot.word) as u8 != 0;
        if !self.code_change(spot, standing, suspect.map_or(255, |it| it.0.sort), changes) {
            if let (Some(moves), Some((field, _))) =
                (moves, suspect.filter(|it| it.0.space != ADDRESS && it.0.width == 1))
            {
                moves.learn(field, 0);
            }
            return Outcome::Same(1);
        }

        let outcome = match (moves, suspect) {
            (Some(moves), Some((field, shift)))
                if self.code_choice(
                    spot,
                    standing as usize,
                    field.sort.into(),
                    error.is_some(),
                ) =>
            {
                let w = self.coder.written();
                let error = self.code_error(field, error.unwrap_or(0));
                self.stats[3] += (self.coder.written() - w) as f64;
                moves.learn(field, shift.wrapping_add_signed(error << field.scale));
                let word = field.predict(spot.word, shift, error);
                self.rhythm.note(254);
                Outcome::Word(word, field.width.into())
            }
            _ => self.code_difference(spot, actual, new.len()),
        };
        self.rhythm.since_surprise = 0;
        outcome
    }

    #[inline]
    fn code_proposal(
        &mut self,
        spot: Spot,
        field: &Field,
        (shift, basis, rank): (u32, Basis, u32),
        word: u32,
        holds: bool,
    ) -> bool {
        let Rhythm { since_change, since_surprise, beats, kinds } = self.rhythm;
        let set = basis as u32 * 4 + rank;
        let kind = u32::from(field.sort) << 8 | set;
        let local = hash(spot.region, kind);
        let contexts = [
            hash(local, (self.answers & 63) | (since_surprise + 1).ilog2() << 8),
            hash(kind, spot.before >> 16),
            hash(hash(field.sort.into(), field.target), shift),
            hash(local, since_change | (beats & 0xff) << 8 | kinds << 16),
            hash(local, spot.before >> 24 | spot.word & 0xffff_0000),
            hash(local, word.wrapping_sub(spot.word)),
            hash(local, spot.before),
        ];
        let w = self.coder.written();
        let holds =
            self.proposals.code_in(&mut self.coder, &mut self.table, contexts, set as usize, holds);
        self.stats[0] += (self.coder.written() - w) as f64;
        self.stats[6] += 1.;
        self.answers = self.answers << 1 | u32::from(holds);
        holds
    }

    /// Codes whether a surprise starts here.
    #[inline]
    fn code_change(&mut self, spot: Spot, standing: Standing, sort: u8, changes: bool) -> bool {
        let Rhythm { since_change, since_surprise, beats, kinds } = self.rhythm;
        if since_surprise >= self.alert && standing < Standing::Unsure {
            let changes = if C::ENCODES { changes } else { self.quiet == 0 };
            if changes {
                let coded = self.quiet_counts.code(&mut self.gaps, self.quiet);
                self.quiet = if C::ENCODES { 0 } else { coded };
            } else {
                self.pass_quietly(1);
            }
            return changes;
        }
        let nearness = (since_surprise.min(64) | 1).ilog2();
        let state = standing as u32 | since_surprise.min(3) << 2 | 0x100;
        let contexts = [
            hash(spot.region, state | u32::from(sort) << 16 | spot.phase << 24 | nearness << 26),
            hash(since_change | (kinds & 0xff) << 8 | state << 16, beats & 0xff),
            hash(since_change | (kinds & 0xffff) << 8, beats),
            hash(state | spot.phase << 16, spot.before >> 24 | (spot.word & 0xff) << 8),
            hash(state, spot.before >> 8),
            hash(spot.word, 0x200 | state),
            hash(hash(spot.before >> 16, spot.word & 0xffff), 0x300),
            hash(
                state | spot.phase << 16 | since_change << 24,
                self.last_byte_differences & 0xffff,
            ),
        ];
        let set = standing as usize * 8 + nearness as usize;
        let w = self.coder.written();
        let changes = self.flags.code_in(&mut self.coder, &mut self.table, contexts, set, changes);
        self.stats[1] += (self.coder.written() - w) as f64;
        self.stats[7] += 1.;
        changes
    }

    /// Answers question number `set` about a surprise; `about` is what it concerns.
    fn code_choice(&mut self, spot: Spot, set: usize, about: u32, answer: bool) -> bool {
        let Rhythm { since_change, beats, kinds, .. } = self.rhythm;
        let question = 0x400 + set as u32;
        let contexts = [
            hash(hash(question, spot.region), since_change | (kinds & 0xff) << 8),
            hash(question | since_change << 16, kinds),
            hash(about, spot.before >> 16),
            hash(about, spot.word),
            hash(hash(about, since_change | beats << 8 & 0xff00), kinds & 0xff),
            hash(hash(about, spot.word & 0xff), spot.phase),
        ];
        let w = self.coder.written();
        let answer = self.choices.code_in(&mut self.coder, &mut self.table, contexts, set, answer);
        self.stats[2] += (self.coder.written() - w) as f64;
        answer
    }

    /// Codes by how much a field differs from its prediction: its length, its sign and its bits.
    fn code_error(&mut self, field: &Field, error: i32) -> i32 {
        let (sort, last) = (0x500 + u32::from(field.sort), self.last_error as u32);
        let bases = [
            sort,
            hash(sort, last),
            hash(sort, field.target),
            hash(sort, 0x80 + (self.last_error.unsigned_abs() | 1).ilog2()),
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
        let len = code(0, (error.unsigned_abs() | 1).ilog2(), 5);
        let is_negative = code(1, (error < 0).into(), 1) == 1;
        // The low bits come first, because targets are often aligned.
        let low = code(2, error.unsigned_abs(), len.min(4));
        let magnitude = (1 << len
            | code(3, error.unsigned_abs() >> 4, len.saturating_sub(4)) << 4
            | low) as i32;
        self.last_error = if is_negative { magnitude.wrapping_neg() } else { magnitude };
        self.last_error
    }

    /// Names a recent difference between words, if one fits.
    fn code_difference(&mut self, spot: Spot, actual: u32, room: usize) -> Outcome {
        for place in 0..DIFFERENCES {
            let difference = self.differences[place];
            let word = spot.word.wrapping_add(difference);
            let width = 4 - (word ^ spot.word).leading_zeros() as usize / 8;
            if difference as u8 == 0 || width > room {
                continue;
            }
            if self.code_choice(
                spot,
                4 + place,
                difference,
                (word ^ actual) << (32 - 8 * width) == 0,
            ) {
                self.remember(difference, place);
                self.rhythm.note(128 + (hash(0, difference) >> 26) as u8);
                return Outcome::Word(word, width);
            }
        }
        Outcome::Byte
    }

    /// Puts `difference` first, in place of its twin or else of the one at `place`.
    fn remember(&mut self, difference: u32, place: usize) {
        let place = self.differences.iter().position(|it| *it == difference).unwrap_or(place);
        self.differences[..=place].rotate_right(1);
        self.differences[0] = difference;
    }

    fn code_byte(&mut self, spot: Spot, last_new: u8, actual: u8) -> u8 {
        let old = spot.word as u8;
        let follows = u32::from(self.rhythm.since_surprise_before() == 1);
        let state = 0x600 + follows;
        let bases = [
            hash(state, spot.region ^ spot.phase << 30),
            hash(state, self.last_byte_differences & 0xff | 0x100),
            hash(state, u32::from(old) | 0x200),
            hash(state, u32::from(old) | u32::from(last_new) << 8 | 0x10000),
            hash(state | (spot.word & 0xffff) << 16, spot.before >> 16),
            hash(hash(state, spot.word), self.last_byte_differences & 0xff),
        ];
        let difference = actual.wrapping_sub(old);
        let mut node = 1;
        let w = self.coder.written();
        for at in (0..8).rev() {
            let contexts = bases.map(|base| hash(base, node));
            let set = (follows * 8 + at) as usize;
            let bit = self.bytes.code_in(
                &mut self.coder,
                &mut self.table,
                contexts,
                set,
                difference >> at & 1 == 1,
            );
            node = node << 1 | u32::from(bit);
        }
        self.stats[4] += (self.coder.written() - w) as f64;
        self.stats[5] += 1.;
        self.last_byte_differences = self.last_byte_differences << 8 | node & 0xff;
        self.rhythm.note(255);
        old.wrapping_add(node as u8)
    }
}

impl Rhythm {
    fn since_surprise_before(&self) -> u32 {
        self.since_change
    }
}

enum Outcome {
    Same(usize),
    /// The new bytes from here, and how many of them.
    Word(u32, usize),
    /// The byte here changes, in a way that is yet to be coded.
    Byte,
}
