//! Turns the old bytes of each match into the new ones.
//!
//! At each offset, every field that starts there *proposes* the bytes that its target's move would
//! give it. Any other change is a *surprise*. Near a surprise or a refused proposal, each offset
//! has a flag; elsewhere a count of *quiet* offsets leads to the next surprise, so that the many
//! unchanged bytes cost neither space nor time. [`Odds`] codes each decision.

use super::field::{ADDRESS, Field};
use super::moves::{Basis, Likely, Moves};
use super::odds::{Change, DIFFERENCES, Odds, Spot, Standing};
use super::scan::{Scanner, Stretch, word_at};
use crate::coding::{Coder, Number};
use crate::matches::common_prefix;

/// The old program that a stretch belongs to.
pub struct Context {
    pub scanner: Scanner,
    pub moves: Moves,
}

/// What became of the bytes at an offset.
enum Outcome {
    Same,
    /// The new bytes from here, and how many of them.
    Word(u32, usize),
    /// The byte here changes, in a way that is yet to be coded.
    Byte,
}

/// The first field at an offset where no proposal held, and its likeliest shift.
type Suspect<'a> = Option<(&'a Field, u32)>;

pub struct Mender<C> {
    odds: Odds<C>,
    gaps: C,
    /// Quiet offsets: those passed, when encoding, and those to come, when decoding.
    quiet: u64,
    quiet_counts: Number,
    /// Recent differences between a new word and its old one, the latest first.
    differences: [u32; DIFFERENCES],
}

impl<C: Coder> Mender<C> {
    pub fn new(coder: C, mut gaps: C, new_len: usize) -> Self {
        let mut quiet_counts = Number::default();
        let quiet = if C::ENCODES { 0 } else { quiet_counts.code(&mut gaps, 0) };
        Self { odds: Odds::new(coder, new_len), gaps, quiet, quiet_counts, differences: [0; _] }
    }

    pub fn coders(&self) -> [&C; 2] {
        [&self.odds.coder, &self.gaps]
    }

    #[cfg(feature = "generate")]
    pub fn finish(mut self) -> [C; 2] {
        self.quiet_counts.code(&mut self.gaps, self.quiet);
        [self.odds.coder, self.gaps]
    }

    /// Codes one stretch. `new` holds its new bytes when encoding; when decoding it starts as a copy
    /// of the old ones. Either way it ends as the new ones.
    pub fn mend(&mut self, stretch: &Stretch, mut context: Option<&mut Context>, new: &mut [u8]) {
        let old = &stretch.around[stretch.start..][..stretch.len];
        context.iter_mut().for_each(|context| context.scanner.enter(stretch));
        let (mut at, mut next_surprise, mut fields) = (0, 0, Vec::new());
        // Where a run of surprising bytes began, until its word is complete.
        let mut unnamed = None;
        while at < new.len() {
            if let Some(start) = unnamed.take_if(|start| *start + 4 <= at) {
                self.remember(word_at(new, start).wrapping_sub(word_at(old, start)));
            }
            let is_quiet = !self.odds.is_alert();
            if is_quiet {
                if !C::ENCODES {
                    next_surprise = at + self.quiet.min((new.len() - at) as u64) as usize;
                } else if next_surprise <= at {
                    next_surprise = at + common_prefix(&old[at..], &new[at..]);
                }
                let next = context
                    .as_mut()
                    .map_or(next_surprise, |it| it.scanner.skip(stretch, at, next_surprise));
                self.pass_quietly(next - at);
                self.odds.pass(next - at);
                at = next;
                if at == new.len() {
                    break;
                }
            }

            fields.clear();
            context.iter_mut().for_each(|context| context.scanner.fields(stretch, at, &mut fields));
            fields.retain(|field| !stretch.contains_both_ends(field));
            let spot = Spot::new(stretch, at);
            let outcome = match &mut context {
                _ if is_quiet && fields.is_empty() && at < next_surprise => {
                    self.pass_quietly(1);
                    Outcome::Same
                }
                Some(context) => self.code_fields(spot, &fields, &mut context.moves, &new[at..]),
                None => self.code_surprise(spot, Standing::NoField, None, &new[at..]).0,
            };
            let width = match outcome {
                Outcome::Same => 1,
                Outcome::Word(word, width) => {
                    new[at..at + width].copy_from_slice(&word.to_le_bytes()[..width]);
                    width
                }
                Outcome::Byte => {
                    let last = at.checked_sub(1).map_or(0, |at| new[at]);
                    new[at] = self.odds.code_byte(spot, last, new[at]);
                    unnamed = unnamed.or(Some(at));
                    1
                }
            };
            self.odds.pass(width);
            at += width;
        }
    }

    #[inline]
    fn pass_quietly(&mut self, len: usize) {
        self.quiet = if C::ENCODES { self.quiet + len as u64 } else { self.quiet - len as u64 };
    }

    /// Puts each field's proposals to the vote, and falls back on a surprise.
    #[inline]
    fn code_fields(
        &mut self,
        spot: Spot,
        fields: &[Field],
        moves: &mut Moves,
        new: &[u8],
    ) -> Outcome {
        let actual = word_at(new, 0);
        let (mut standing, mut suspect, mut refused) = (Standing::NoField, None, spot.word);
        for field in fields {
            let (first, second) = moves.likely(field);
            let agreed = second.is_some_and(|second| second.shift == first.shift);
            for (likely, rank) in [Some(first), second].into_iter().flatten().zip(0..) {
                let Likely { shift, basis } = likely;
                let word = field.predict(spot.word, shift, 0);
                if word == spot.word && basis == Basis::Shown {
                    break;
                }
                if word == spot.word || word == refused {
                    continue;
                }
                let holds = (word ^ actual) & field.mask() == 0;
                if self.odds.code_proposal(
                    spot,
                    field,
                    (likely, rank + 2 * u32::from(agreed)),
                    word,
                    holds,
                ) {
                    // What the matches imply need not be learned, unless a neighbour says otherwise.
                    if rank > 0
                        || basis != Basis::Shown && (field.space != ADDRESS || second.is_some())
                    {
                        moves.learn(field, shift);
                    }
                    return Outcome::Word(word, field.width.into());
                }
                (refused, standing) = (word, Standing::Refused);
            }
            let is_unsure = field.space != ADDRESS && first.basis != Basis::Shown;
            standing = standing.max(if is_unsure { Standing::Unsure } else { Standing::Unmoved });
            suspect = suspect.or(Some((field, first.shift)));
        }
        let (outcome, shown) = self.code_surprise(spot, standing, suspect, new);
        if let (Some((field, _)), Some(shift)) = (suspect, shown) {
            moves.learn(field, shift);
        }
        outcome
    }

    /// Codes whether and how the bytes here change. Also returns the suspect's shift, if it shows.
    #[inline]
    fn code_surprise(
        &mut self,
        spot: Spot,
        standing: Standing,
        suspect: Suspect,
        new: &[u8],
    ) -> (Outcome, Option<u32>) {
        let actual = word_at(new, 0);
        let error = suspect
            .filter(|_| C::ENCODES)
            .and_then(|it| self.error_worth_sending(it, spot.word, actual));
        let changes = error.is_some() || (actual ^ spot.word) as u8 != 0;
        let changes = match self.odds.is_alert() || standing >= Standing::Unsure {
            true => self.odds.code_flag(spot, standing, suspect.map(|it| it.0), changes),
            false => self.code_quietly(changes),
        };
        match suspect {
            _ if !changes => (Outcome::Same, suspect.filter(|it| it.0.space != ADDRESS).map(|_| 0)),
            Some((field, shift))
                if self.odds.code_is_error(spot, standing, field, error.is_some()) =>
            {
                let error = self.odds.code_error(field, error.unwrap_or(0));
                let word = field.predict(spot.word, shift, error);
                (
                    Outcome::Word(word, field.width.into()),
                    Some(shift.wrapping_add_signed(error << field.scale)),
                )
            }
            _ => (self.code_difference(spot, actual, new.len()), None),
        }
    }

    /// The encoder's choice to send a change as a field that points elsewhere. A plain word may be
    /// no address at all, so it must come close.
    fn error_worth_sending(
        &self,
        (field, shift): (&Field, u32),
        old: u32,
        new: u32,
    ) -> Option<i32> {
        let error = field.error(old, shift, new).filter(|_| (old ^ new) & field.mask() != 0)?;
        let is_named = || self.differences.contains(&new.wrapping_sub(old));
        let is_near = error.unsigned_abs() < if field.is_plain() { 1 << 16 } else { 1 << 24 };
        (is_near && !(field.is_plain() && is_named())).then_some(error)
    }

    /// Codes, by the count of quiet offsets, whether a surprise starts here.
    fn code_quietly(&mut self, changes: bool) -> bool {
        let changes = if C::ENCODES { changes } else { self.quiet == 0 };
        if changes {
            let coded = self.quiet_counts.code(&mut self.gaps, self.quiet);
            self.quiet = if C::ENCODES { 0 } else { coded };
        } else {
            self.pass_quietly(1);
        }
        changes
    }

    /// Names a recent difference between words, if one fits.
    fn code_difference(&mut self, spot: Spot, actual: u32, room: usize) -> Outcome {
        for (place, difference) in self.differences.into_iter().enumerate() {
            let word = spot.word.wrapping_add(difference);
            let width = 4 - (word ^ spot.word).leading_zeros() as usize / 8;
            if difference as u8 != 0
                && width <= room
                && self.odds.code_is_difference(
                    spot,
                    place,
                    difference,
                    (word ^ actual) << (32 - 8 * width) == 0,
                )
            {
                self.remember(difference);
                self.odds.note(Change::Difference(difference));
                return Outcome::Word(word, width);
            }
        }
        Outcome::Byte
    }

    /// Puts `difference` first, in place of its twin or else of the oldest.
    fn remember(&mut self, difference: u32) {
        let place = self.differences.iter().position(|it| *it == difference);
        self.differences[..=place.unwrap_or(DIFFERENCES - 1)].rotate_right(1);
        self.differences[0] = difference;
    }
}
