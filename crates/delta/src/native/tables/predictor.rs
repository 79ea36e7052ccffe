//! Codes each token of a new table by *candidates*: values that the old table and the matches
//! suggest. They are tried in the order in which such candidates have held, and a value that none
//! gives is coded in full.
//!
//! Two places among the old tokens follow the new ones. The *aligned* one is the same record, as
//! keys tell. The *similar* one merely comes after the same few tokens.

use super::model::{Candidate, ORIGINS, Question, TokenModel};
use super::moves::Moves;
use super::old_tokens::{OldTokens, Token};
use crate::coding::{Coder, hash};
use crate::native::references::shifts::Cache;
use crate::program_table::{Field, Role, Tokens};

// Why a value is a candidate.
/// It lies as far from its base as the aligned token did.
const SAME_DISTANCE: u32 = 1;
/// The aligned token's value became this one before.
const SHOWN: u32 = 1 << 1;
/// That value has moved as the field's last one did, or as the last one near it did.
const LAST_SHIFT: u32 = 1 << 2;
const NEIGHBOUR: u32 = 1 << 3;
/// It has moved as the longest match says, or one just past the base.
const IMPLIED: u32 = 1 << 4;
const NEARBY: u32 = 1 << 5;
/// It is the first address past the base that is matched with an old key.
const NEXT_KEY: u32 = 1 << 6;
/// The similar token suggests it.
const SIMILAR: u32 = 1 << 7;
/// It followed the field's last value before.
const SUCCESSOR: u32 = 1 << 8;
/// It is matched with the aligned token's value.
const CONFIRMED: u32 = 1 << 9;
/// The aligned token is not the next one.
const SKIPS: u32 = 1 << 10;
const SOURCES: usize = 9;

/// How many old tokens may be passed over, to find one of the right field.
const MAX_SKIP: usize = 6;
/// The similar place takes over from the aligned one once it has been right this many times more.
const MIN_LEAD: u32 = 16;
/// After this many tokens have been predicted, a number is expected to stay as it was, and no other
/// candidate is sought unless it does not. Fewer are quicker.
const MIN_STREAK: u32 = 8;
/// Values learn from others in the same run of this many.
const NEIGHBOURHOOD_BITS: u32 = 8;
/// An address this far from its base is in another run of records.
const FAR: u32 = 1 << 12;

/// A place among the old tokens, and how many it has predicted in a row.
#[derive(Clone, Copy, Default)]
struct Cursor {
    place: usize,
    streak: u32,
}

/// What is remembered of one field.
#[derive(Clone, Copy, Default)]
struct Recent {
    value: u32,
    shift: u32,
    /// The bases that were left by far jumps, to which later ones may return.
    bases: [u32; 2],
    /// Whether its last values kept their distance, the latest lowest.
    steady: u32,
    /// The span that its last address lay in.
    span: usize,
}

pub struct Predictor<'a, C> {
    pub model: TokenModel<C>,
    old: &'a OldTokens,
    moves: &'a Moves,
    aligned: Cursor,
    similar: Cursor,
    fields: Vec<Recent>,
    /// What old values became, the shifts of their neighbourhoods, and what followed new values.
    shown: Cache,
    neighbours: Cache,
    successors: Cache,
    candidates: Vec<Candidate>,
}

fn cache_slots(len: usize) -> usize {
    (len / 8).clamp(1 << 10, 1 << 18)
}

/// What it takes for tables of `len` bytes, beyond the old tokens.
pub fn memory(len: usize) -> u64 {
    (18 * cache_slots(len) + Field::COUNT * size_of::<Recent>()) as u64 + super::model::memory(len)
}

impl<'a, C: Coder> Predictor<'a, C> {
    pub fn new(coder: C, old: &'a OldTokens, moves: &'a Moves, len: usize) -> Self {
        Self {
            model: TokenModel::new(coder, len),
            old,
            moves,
            aligned: Cursor::default(),
            similar: Cursor::default(),
            fields: vec![Recent::default(); Field::COUNT],
            shown: Cache::new(cache_slots(len)),
            neighbours: Cache::new(cache_slots(len) / 4),
            successors: Cache::new(cache_slots(len)),
            candidates: Vec::with_capacity(SOURCES),
        }
    }

    /// The next old token of `field` at the aligned place, or soon after, and how many it skips.
    #[inline]
    fn aligned_token(&self, field: Field) -> Option<(Token, usize)> {
        let later = self.old.tokens.get(self.aligned.place..)?.iter().copied().zip(0..=MAX_SKIP);
        later.into_iter().find(|(token, _)| token.field == field.id)
    }

    /// All addresses are one space, and each field's numbers are another.
    fn key(field: Field, value: u32) -> u32 {
        if field.role == Role::Number { hash(field.id.into(), value) } else { value }
    }

    fn offer(&mut self, source: u32, value: Option<u32>) {
        let Some(value) = value else { return };
        match self.candidates.iter_mut().find(|it| it.value == value) {
            Some(known) => known.sources |= source,
            None => self.candidates.push(Candidate { value, sources: source }),
        }
    }

    /// What the aligned token suggests.
    fn offer_aligned(&mut self, field: Field, base: u32, old: Token) {
        let Recent { shift, mut span, .. } = self.fields[usize::from(field.id)];
        let near = self.neighbours.get(Self::key(field, old.value >> NEIGHBOURHOOD_BITS));
        self.offer(SAME_DISTANCE, Some(base.wrapping_add(old.distance)));
        self.offer(SHOWN, self.shown.get(Self::key(field, old.value)));
        self.offer(LAST_SHIFT, Some(old.value.wrapping_add(shift)));
        self.offer(NEIGHBOUR, near.map(|shift| old.value.wrapping_add(shift)));
        if field.role != Role::Number {
            self.offer(IMPLIED, self.moves.implied(old.value));
            self.offer(NEARBY, self.moves.nearby(old.value, base, &mut span));
        }
    }

    fn next_key(&self, field: Field, base: u32) -> Option<u32> {
        let mut hint = self.fields[usize::from(field.id)].span;
        self.moves.spans_from(base, &mut hint).find_map(|span| {
            let start = span.start.wrapping_sub(span.shift);
            let key = self.old.key_from(field, start).filter(|key| key - start < span.len)?;
            Some(key.wrapping_add(span.shift))
        })
    }

    /// Codes a token that did not simply keep its distance. Returns it, and its candidate's sources.
    fn code_by_candidates(
        &mut self,
        question: Question,
        aligned: Option<(Token, usize)>,
        refused: Option<u32>,
        value: u32,
    ) -> Candidate {
        let Question { field, base, .. } = question;
        let recent = self.fields[usize::from(field.id)];
        self.candidates.clear();
        if let Some((old, _)) = aligned {
            self.offer_aligned(field, base, old);
        }
        let next_key = field.is_key().then(|| self.next_key(field, base)).flatten();
        self.offer(NEXT_KEY, next_key);

        if self.similar.streak == 0 {
            self.similar.place = self.old.after(&self.model.history);
        }
        self.pass_label_of_similar();
        let similar =
            self.old.tokens.get(self.similar.place).copied().filter(|it| it.field == field.id);
        if let Some(old) = similar {
            let shown = (field.role != Role::Number).then(|| self.shown.get(old.value)).flatten();
            self.offer(
                SIMILAR,
                shown.filter(|_| old.distance >= FAR).or(Some(base.wrapping_add(old.distance))),
            );
        }
        let last = hash(hash(field.id.into(), field.context), recent.value);
        self.offer(SUCCESSOR, self.successors.get(last));

        self.candidates.retain(|it| Some(it.value) != refused);
        if let Some((old, skipped)) = aligned {
            let mut span = recent.span;
            for candidate in &mut self.candidates {
                let is_confirmed = field.role != Role::Number
                    && candidate.sources & !(SIMILAR | SUCCESSOR) != 0
                    && self.moves.counterpart(candidate.value, &mut span) == Some(old.value);
                candidate.sources |=
                    (u32::from(is_confirmed) * CONFIRMED) | (u32::from(skipped > 0) * SKIPS);
            }
        }
        let moved = aligned.map(|(old, _)| base.wrapping_add(old.distance));
        let origins: [_; ORIGINS] = match field.role {
            Role::Number => [Some(0), moved, Some(recent.value), None, None, None],
            _ => [
                Some(base),
                moved,
                Some(recent.value),
                next_key,
                Some(recent.bases[0]),
                Some(recent.bases[1]),
            ],
        };
        let question = Question { similar_streak: self.similar.streak, ..question };
        let winner =
            self.model.code(question, &mut self.candidates, refused.is_some(), origins, value);

        self.successors.set(last, winner.value);
        self.similar = match similar {
            Some(_) if winner.sources & SIMILAR != 0 => {
                Cursor { place: self.similar.place + 1, streak: self.similar.streak + 1 }
            }
            Some(_) if field.role != Role::Number => {
                Cursor { place: self.similar.place + 1, ..self.similar }
            }
            _ => Cursor::default(),
        };
        winner
    }

    fn pass_label_of_similar(&mut self) {
        let is_label =
            self.old.tokens.get(self.similar.place).is_some_and(|it| it.field == Field::LABEL.id);
        self.similar.place += usize::from(is_label);
    }

    /// Moves the aligned place past a token, to where its key says if it has one.
    fn follow(
        &mut self,
        field: Field,
        base: u32,
        aligned: Option<(Token, usize)>,
        winner: Candidate,
    ) {
        let recent = &mut self.fields[usize::from(field.id)];
        let held = winner.sources
            & (SAME_DISTANCE | SHOWN | LAST_SHIFT | NEIGHBOUR | IMPLIED | NEARBY)
            != 0;
        let is_in_doubt = match field.role {
            Role::Start => winner.sources & CONFIRMED == 0,
            Role::Key => !held,
            Role::Number | Role::Address => false,
        };
        let counterpart =
            is_in_doubt.then(|| self.moves.counterpart(winner.value, &mut recent.span));
        let found =
            counterpart.flatten().and_then(|old| self.old.place_of(field, old, self.aligned.place));
        let next = aligned
            .filter(|&(_, skipped)| held || skipped == 0)
            .map(|it| self.aligned.place + it.1);

        self.aligned.streak = if held && found.is_none() { self.aligned.streak + 1 } else { 0 };
        if let Some(place) = found.or(next) {
            let old = self.old.tokens[place].value;
            self.aligned.place = place + 1;
            recent.shift = winner.value.wrapping_sub(old);
            self.shown.set(Self::key(field, old), winner.value);
            self.neighbours.set(Self::key(field, old >> NEIGHBOURHOOD_BITS), recent.shift);
        }
        if found.is_none() && self.similar.streak >= self.aligned.streak + MIN_LEAD {
            self.aligned = self.similar;
        }
        if winner.value.abs_diff(base) >= FAR {
            let is_return = winner.value.abs_diff(recent.bases[0]) < FAR;
            recent.bases = [base, recent.bases[usize::from(is_return)]];
        }
    }
}

impl<C: Coder> Tokens for Predictor<'_, C> {
    fn code(&mut self, field: Field, base: u32, value: u32) -> u32 {
        let aligned = self.aligned_token(field);
        let recent = &mut self.fields[usize::from(field.id)];
        let question = Question {
            field,
            base,
            old_distance: aligned.map(|it| it.0.distance),
            streak: self.aligned.streak,
            similar_streak: 0,
        };
        let same = aligned
            .filter(|it| it.1 == 0)
            .map(|(old, _)| (base.wrapping_add(old.distance), old.value));
        let expected = same.filter(|&(new, old)| match field.role {
            Role::Number => recent.steady & 3 == 3 && self.aligned.streak >= MIN_STREAK,
            _ => {
                self.moves.counterpart(new, &mut recent.span) == Some(old) && recent.steady & 1 == 1
            }
        });

        let value = match expected {
            Some((new, old)) if self.model.code_expected(question, new, value == new) => {
                recent.shift = new.wrapping_sub(old);
                self.aligned =
                    Cursor { place: self.aligned.place + 1, streak: self.aligned.streak + 1 };
                self.similar = Cursor::default();
                new
            }
            _ => {
                let winner =
                    self.code_by_candidates(question, aligned, expected.map(|it| it.0), value);
                self.follow(field, base, aligned, winner);
                winner.value
            }
        };
        let recent = &mut self.fields[usize::from(field.id)];
        recent.steady = recent.steady << 1 | u32::from(same.is_some_and(|it| it.0 == value));
        recent.value = value;
        self.model.note(field, base, value);
        value
    }

    fn label(&mut self, address: u32) {
        if let Some((old, 0)) = self.aligned_token(Field::LABEL) {
            self.aligned.place += 1;
            if self.aligned.streak > 0 {
                self.shown.set(old.value, address);
                self.neighbours
                    .set(old.value >> NEIGHBOURHOOD_BITS, address.wrapping_sub(old.value));
            }
        }
    }

    fn is_spent(&self) -> bool {
        self.model.coder.has_run_dry()
    }

    fn written(&self) -> usize {
        self.model.coder.written()
    }
}
