//! Says of each offset in a stretch whether its bytes change, and how.
//!
//! Each reference that starts at an offset gives a *prediction*: the bytes that it has if its
//! target has moved as is likely. Any other change is a *misprediction*. Just after one, or after a
//! prediction that failed, each offset has a flag. Elsewhere a *skip* counts the offsets up to the
//! next misprediction, so that the many unchanged bytes cost neither space nor time.

use super::code_model::Extent;
use super::model::{Change, ContextModel, Cursor, DIFFERENCES, Question, Verdict};
use super::substitutions::{Expectation, Substitutions};
use crate::bytes::word_at;
use crate::coding::{Coder, Number};
use crate::instruction_set::reference::{ADDRESS, Reference};
use crate::instruction_set::syntax::Syntax;
use crate::matches::common_prefix;
use crate::native::parameters::Frame;
use crate::native::references::scan::Scanner;
use crate::native::references::shifts::{Basis, Likely, Shifts};
use crate::native::references::stretch::Stretch;

/// The old program that a stretch belongs to.
pub struct ProgramState {
    pub scanner: Scanner,
    pub shifts: Shifts,
}

/// What became of the bytes at an offset.
enum Outcome {
    Same,
    /// The new bytes from here, and how many of them.
    Word(u32, usize),
    /// The byte here changes, on its own.
    Byte(u8),
}

/// An offset in a stretch, and the stretch's new bytes, which a decoder has only up to there.
#[derive(Clone, Copy)]
struct Place<'a> {
    stretch: &'a Stretch<'a>,
    new: &'a [u8],
    at: usize,
}

/// The first reference at an offset where no prediction held, and its likeliest shift.
type Candidate<'a> = Option<(&'a Reference, u32)>;

pub struct Corrector<C> {
    model: ContextModel<C>,
    skip_coder: C,
    /// The current skip: the offsets passed, when encoding, and those to come, when decoding.
    skipped: u64,
    skip_lengths: Number,
    /// Recent differences between a new word and its old one, the latest first.
    differences: [u32; DIFFERENCES],
    substitutions: Substitutions,
}

impl<C: Coder> Corrector<C> {
    pub fn new(coder: C, mut skip_coder: C, frame: Frame) -> Self {
        let mut skip_lengths = Number::default();
        let skipped = if C::ENCODES { 0 } else { skip_lengths.code(&mut skip_coder, 0) };
        let model = ContextModel::new(coder, frame);
        Self {
            model,
            skip_coder,
            skipped,
            skip_lengths,
            differences: [0; _],
            substitutions: Substitutions::new(),
        }
    }

    pub fn coders(&self) -> [&C; 2] {
        [&self.model.coder, &self.skip_coder]
    }

    #[cfg(feature = "generate")]
    pub fn finish(mut self) -> [C; 2] {
        self.skip_lengths.code(&mut self.skip_coder, self.skipped);
        [self.model.coder, self.skip_coder]
    }

    /// Codes one stretch. `new` holds its new bytes when encoding; when decoding it starts as a
    /// copy of the old ones. Either way it ends as the new ones.
    pub fn correct(
        &mut self,
        stretch: &Stretch,
        syntax: Option<Syntax>,
        mut state: Option<&mut ProgramState>,
        new: &mut [u8],
    ) {
        let old = &stretch.around[stretch.start..][..stretch.len];
        self.substitutions.enter(stretch, syntax);
        state.iter_mut().for_each(|state| state.scanner.enter(stretch));
        let (mut at, mut next_change, mut references) = (0, 0, Vec::new());
        // Where a run of mispredicted bytes began, until its word is complete.
        let mut loose = None;
        while at < new.len() {
            if let Some(start) = loose.take_if(|start| *start + 4 <= at) {
                self.remember(word_at(new, start).wrapping_sub(word_at(old, start)));
            }
            let is_skipping = !self.model.is_flagging();
            if is_skipping {
                if !C::ENCODES {
                    next_change = at + self.skipped.min((new.len() - at) as u64) as usize;
                } else if next_change <= at {
                    next_change = at + common_prefix(&old[at..], &new[at..]);
                }
                let skip = |state: &mut ProgramState| state.scanner.skip(stretch, at, next_change);
                let next = state.as_deref_mut().map_or(next_change, skip);
                self.skip(next - at);
                self.model.pass(next - at);
                at = next;
                if at == new.len() {
                    break;
                }
            }

            references.clear();
            if let Some(state) = &mut state {
                state.scanner.references(stretch, at, &mut references);
            }
            references.retain(|reference| !stretch.contains_both_ends(reference));
            let (cursor, place) = (Cursor::new(stretch, at), Place { stretch, new, at });
            let outcome = match &mut state {
                _ if is_skipping && references.is_empty() && at < next_change => {
                    self.skip(1);
                    Outcome::Same
                }
                Some(state) => self.code_references(cursor, &references, &mut state.shifts, place),
                None => self.code_misprediction(cursor, Verdict::NoReference, None, place).0,
            };
            let width = match outcome {
                Outcome::Same => 1,
                Outcome::Word(word, width) => {
                    new[at..at + width].copy_from_slice(&word.to_le_bytes()[..width]);
                    width
                }
                Outcome::Byte(byte) => {
                    new[at] = byte;
                    loose = loose.or(Some(at));
                    1
                }
            };
            self.model.pass(width);
            at += width;
        }
    }

    #[inline]
    fn skip(&mut self, len: usize) {
        self.skipped =
            if C::ENCODES { self.skipped + len as u64 } else { self.skipped - len as u64 };
    }

    /// Codes whether each prediction of `references` holds, until one does. Failing that, codes a
    /// misprediction.
    #[inline]
    fn code_references(
        &mut self,
        cursor: Cursor,
        references: &[Reference],
        shifts: &mut Shifts,
        place: Place,
    ) -> Outcome {
        let actual = word_at(place.new, place.at);
        let (mut verdict, mut candidate, mut refused) = (Verdict::NoReference, None, cursor.word);
        for reference in references {
            let (first, second) = shifts.likely(reference);
            let agreed = second.is_some_and(|second| second.shift == first.shift);
            for (likely, rank) in [Some(first), second].into_iter().flatten().zip(0..) {
                let Likely { shift, basis } = likely;
                let word = reference.predict(cursor.word, shift, 0);
                if word == cursor.word && basis == Basis::Shown {
                    break;
                }
                if word == cursor.word || word == refused {
                    continue;
                }
                let holds = (word ^ actual) & reference.mask() == 0;
                let ranked = (likely, rank + 2 * u32::from(agreed));
                if self.model.code_prediction(cursor, reference, ranked, word, holds) {
                    // What the matches imply need not be learned, unless a neighbour disagrees.
                    let is_news = reference.space != ADDRESS || second.is_some();
                    if rank > 0 || basis != Basis::Shown && is_news {
                        shifts.learn(reference, shift);
                    }
                    return Outcome::Word(word, reference.width.into());
                }
                (refused, verdict) = (word, Verdict::Refused);
            }
            let is_unsure = reference.space != ADDRESS && first.basis != Basis::Shown;
            verdict = verdict.max(if is_unsure { Verdict::Unsure } else { Verdict::Unmoved });
            candidate = candidate.or(Some((reference, first.shift)));
        }
        let (outcome, shown) = self.code_misprediction(cursor, verdict, candidate, place);
        if let (Some((reference, _)), Some(shift)) = (candidate, shown) {
            shifts.learn(reference, shift);
        }
        outcome
    }

    /// Codes whether and how the bytes here change. Also returns the candidate's shift, if it
    /// shows.
    #[inline]
    fn code_misprediction(
        &mut self,
        cursor: Cursor,
        verdict: Verdict,
        candidate: Candidate,
        Place { stretch, new, at }: Place,
    ) -> (Outcome, Option<u32>) {
        let actual = word_at(new, at);
        let error = self.error_worth_sending(candidate, cursor.word, actual);
        let byte_changes = (actual ^ cursor.word) as u8 != 0;
        let is_flagged = self.model.is_flagging() || verdict >= Verdict::Unsure;
        if !is_flagged && !self.code_by_skip(error.is_some() || byte_changes) {
            return (Outcome::Same, unmoved(candidate));
        }

        // In code, one flag is for all the bytes of a unit.
        let expected = self.substitutions.expect(stretch, new, at);
        let starts_unit =
            |it: &Expectation| it.place == 0 && it.unit.len as usize <= new.len() - at;
        let width = expected.filter(|it| is_flagged && starts_unit(it)).map_or(1, |it| it.unit.len);
        let changes = error.is_some() || (actual ^ cursor.word) << (32 - 8 * width) != 0;
        let extent = if width > 1 { Extent::Unit } else { Extent::Byte };
        let changes = match &expected {
            _ if !is_flagged => true,
            Some(it) => self.model.code_instruction_flag(cursor, (it, extent), verdict, changes),
            None => self.model.code_flag(cursor, verdict, candidate.map(|it| it.0), changes),
        };
        if !changes {
            return (Outcome::Word(cursor.word, width as usize), unmoved(candidate));
        }
        if let Some((reference @ &Reference { subtype, width, scale, .. }, shift)) = candidate
            && self.model.code_answer(
                cursor,
                Question::IsError { verdict, subtype },
                error.is_some(),
            )
        {
            let error = self.model.code_error(reference, error.unwrap_or(0));
            let outcome = Outcome::Word(reference.predict(cursor.word, shift, error), width.into());
            return (outcome, Some(shift.wrapping_add_signed(error << scale)));
        }

        let last = at.checked_sub(1).map_or(0, |at| new[at]);
        let outcome = match &expected {
            Some(it)
                if width > 1
                    && !self.model.code_instruction_flag(
                        cursor,
                        (it, Extent::Byte),
                        verdict,
                        byte_changes,
                    ) =>
            {
                Outcome::Same
            }
            Some(it) => Outcome::Byte(self.model.code_instruction_byte(cursor, it, last, new[at])),
            None => (self.code_difference(cursor, actual, new.len() - at))
                .unwrap_or_else(|| Outcome::Byte(self.model.code_byte(cursor, last, new[at]))),
        };
        (outcome, None)
    }

    /// The encoder's choice to send a change as a reference that points elsewhere. A plain word may
    /// be no address at all, so it must come close.
    fn error_worth_sending(&self, candidate: Candidate, old: u32, new: u32) -> Option<i32> {
        let (reference, shift) = candidate.filter(|_| C::ENCODES)?;
        let error =
            reference.error(old, shift, new).filter(|_| (old ^ new) & reference.mask() != 0)?;
        let is_named = || self.differences.contains(&new.wrapping_sub(old));
        let is_near = error.unsigned_abs() < if reference.is_plain() { 1 << 16 } else { 1 << 24 };
        (is_near && !(reference.is_plain() && is_named())).then_some(error)
    }

    /// Codes, by the length of the skip, whether a misprediction starts here.
    fn code_by_skip(&mut self, changes: bool) -> bool {
        let changes = if C::ENCODES { changes } else { self.skipped == 0 };
        if changes {
            let coded = self.skip_lengths.code(&mut self.skip_coder, self.skipped);
            self.skipped = if C::ENCODES { 0 } else { coded };
        } else {
            self.skip(1);
        }
        changes
    }

    /// Names a recent difference between words, if one fits.
    fn code_difference(&mut self, cursor: Cursor, actual: u32, room: usize) -> Option<Outcome> {
        for (place, difference) in self.differences.into_iter().enumerate() {
            let word = cursor.word.wrapping_add(difference);
            let width = 4 - (word ^ cursor.word).leading_zeros() as usize / 8;
            let fits = || (word ^ actual) << (32 - 8 * width) == 0;
            let question = Question::IsDifference { place, difference };
            if difference as u8 != 0
                && width <= room
                && self.model.code_answer(cursor, question, fits())
            {
                self.remember(difference);
                self.model.note(Change::Difference(difference));
                return Some(Outcome::Word(word, width));
            }
        }
        None
    }

    /// Puts `difference` first, in place of its equal or else of the oldest.
    fn remember(&mut self, difference: u32) {
        let place = self.differences.iter().position(|it| *it == difference);
        self.differences[..=place.unwrap_or(DIFFERENCES - 1)].rotate_right(1);
        self.differences[0] = difference;
    }
}

/// An index that stays as it is shows that its target has not moved.
fn unmoved(candidate: Candidate) -> Option<u32> {
    candidate.filter(|it| it.0.space != ADDRESS).map(|_| 0)
}
