//! The body of a recipe: which guesses are wrong, and what is right instead.
//!
//! One body of code serves both directions. Each method takes the real value and returns it: an
//! encoder writes its argument, and a decoder ignores that and returns what it reads.

use std::ops::RangeInclusive;

use super::matcher::Matcher;
use super::split::len_of;
use super::trees::Builder;
use super::view::View;
use crate::codec::deflate::Malformed;
use crate::codec::deflate::block::Coding;
use crate::codec::deflate::table::{Lengths, Table, split_step};
use crate::codec::deflate::token::{LONG_FORM_258, MIN_MATCH, Token};
use crate::coding::{Coder, Counter, Decoder, Number};

const OUT_OF_RANGE: Malformed = Malformed("a correction is out of range");
/// A decoder's countdown once no wrong guess is left.
const ENDLESS: u64 = u64::MAX;

#[derive(Default)]
struct Models {
    has_more: Counter,
    /// The right guesses before a wrong one, by whether there were none the last time.
    run_lengths: [Number; 2],
    ends_block: Counter,
    /// These two are by the guess: a literal, or a copy of 3, 4, 5 to 8, or more bytes.
    is_literal: [Counter; 5],
    lengths: [Number; 5],
    /// These two are by whether the copy is shorter than the guess, as long, or longer.
    keeps_distance: [Counter; 3],
    ranks: [Number; 3],
    distance: Number,
    span: Number,
    is_last: Counter,
    is_dynamic: Counter,
    is_stored: Counter,
    count: Number,
    /// By whether the guess is zero, and whether the guess before was right.
    code_lengths: [Number; 4],
    /// By whether the guess is a run.
    keeps_step: [Counter; 2],
    is_single: Counter,
    precode: Number,
}

pub struct Corrections<C> {
    coder: C,
    /// For an encoder, the right guesses since the last wrong one. For a decoder, the guesses up
    /// to and including the next wrong one, or zero if that has yet to be read.
    run: u64,
    was_adjacent: bool,
    /// How many guesses have been wrong.
    pub mispredictions: u64,
    models: Box<Models>,
}

impl<C: Coder> Corrections<C> {
    pub fn new(coder: C) -> Self {
        Self { coder, run: 0, was_adjacent: false, mispredictions: 0, models: Box::default() }
    }

    /// Whether the next guess is wrong. Only the lengths of runs of right guesses are coded, so a
    /// right one costs no bits and hardly any time.
    #[inline(always)]
    pub fn is_wrong(&mut self, is_wrong: bool) -> bool {
        if C::ENCODES && !is_wrong {
            self.run += 1;
        } else if !C::ENCODES && self.run > 1 {
            self.run -= u64::from(self.run != ENDLESS);
        } else {
            return self.code_run();
        }
        false
    }

    /// Likewise for a guess whose correction need not move on through the content. It costs a whole
    /// bit more, so that a short recipe cannot keep a decoder busy for long.
    pub fn is_wrong_in_place(&mut self, is_wrong: bool) -> bool {
        let is_wrong = self.is_wrong(is_wrong);
        if is_wrong {
            self.bits(0, 1);
        }
        is_wrong
    }

    #[cold]
    fn code_run(&mut self) -> bool {
        if C::ENCODES || self.run == 0 {
            if !self.models.has_more.code(&mut self.coder, true) {
                self.run = ENDLESS;
                return false;
            }
            let right_guesses = self.models.run_lengths[usize::from(self.was_adjacent)]
                .code(&mut self.coder, self.run);
            self.was_adjacent = right_guesses == 0;
            if !C::ENCODES && right_guesses > 0 {
                self.run = right_guesses;
                return false;
            }
        }
        self.run = 0;
        self.mispredictions += 1;
        true
    }

    pub fn bits(&mut self, value: u64, count: u32) -> u64 {
        self.coder.code_bits(value, count)
    }

    pub fn span_len(&mut self, len: u64) -> u64 {
        self.models.span.code(&mut self.coder, len)
    }

    /// What stands at `at` instead of `guess`: another token, or the end of the block.
    #[cold]
    pub fn token(
        &mut self,
        matcher: &mut Matcher,
        view: View,
        (at, horizon): (u64, u64),
        guess: Token,
        truth: Option<Token>,
    ) -> Result<Option<Token>, Malformed> {
        let Self { coder, models, .. } = self;
        if models.ends_block.code(coder, truth.is_none()) {
            coder.code_bits(0, 1);
            return Ok(None);
        }
        let truth = truth.unwrap_or(guess);
        let class = [3, 4, 5, 9].iter().filter(|&&len| len_of(guess) >= len).count();
        if !guess.is_literal() && models.is_literal[class].code(coder, truth.is_literal()) {
            return Ok(Some(Token::literal(view.byte(at))));
        }

        let base = if guess.is_literal() { MIN_MATCH } else { guess.value };
        let range = MIN_MATCH.into()..=LONG_FORM_258.into();
        let value = code_difference(
            coder,
            &mut models.lengths[class],
            base.into(),
            truth.value.into(),
            range,
        )?;
        let (value, len) = (value as u16, value.min(258));
        if len as u64 > horizon - at {
            return Err(Malformed("a copy runs past the end of its span"));
        }

        let order = (len.cmp(&len_of(guess)) as i8 + 1) as usize;
        let distance = usize::from(truth.distance);
        let is_kept = truth.distance == guess.distance;
        let distance = if value != base
            && !guess.is_literal()
            && models.keeps_distance[order].code(coder, is_kept)
        {
            guess.distance.into()
        } else {
            let rank = C::ENCODES.then(|| {
                let nearer =
                    matcher.matching_distances(view, at, len).take_while(|&it| it <= distance);
                nearer.zip(1..).find(|it| it.0 == distance).map(|it| it.1)
            });
            let rank = models.ranks[order].code(coder, rank.flatten().unwrap_or(0));
            let mut known = matcher.matching_distances(view, at, len);
            match rank.checked_sub(1) {
                Some(_) if C::ENCODES => distance as u64,
                Some(rank) => known.nth(rank.min(1 << 16) as usize).ok_or(OUT_OF_RANGE)? as u64,
                None => models.distance.code(coder, distance as u64),
            }
        };
        let distance = u16::try_from(distance).ok().filter(|it| (1..=32768).contains(it));
        let distance = distance.filter(|&it| u64::from(it) <= at).ok_or(OUT_OF_RANGE)?;
        if view.slice(at - u64::from(distance), len) != view.slice(at, len) {
            return Err(Malformed("a copy differs from the content"));
        }
        Ok(Some(Token { value, distance }))
    }

    /// Whether a block is the last, and its type. A dynamic one comes with an empty table.
    pub fn kind(&mut self, is_last: bool, coding: &Coding) -> (bool, Coding) {
        let Self { coder, models, .. } = self;
        let is_last = models.is_last.code(coder, is_last);
        if models.is_dynamic.code(coder, coding.number() == 2) {
            (is_last, Coding::Dynamic(Table::default()))
        } else if models.is_stored.code(coder, coding.number() == 0) {
            let padding = if let Coding::Stored { padding } = *coding { padding } else { 0 };
            (is_last, Coding::Stored { padding: models.count.code(coder, padding.into()) as u8 })
        } else {
            (is_last, Coding::Fixed)
        }
    }

    /// A table, in three stages that are each guessed from the one before: lengths, steps, precode.
    pub fn table(
        &mut self,
        builder: Builder,
        guess: &Table,
        truth: &Table,
    ) -> Result<Table, Malformed> {
        let guessed = guess.lengths()?;
        let Lengths { literals, distances } = if C::ENCODES { truth } else { guess }.lengths()?;
        let mut lens = self.code_lengths(&guessed.literals, &literals, 257..=286)?;
        let literal_count = lens.len();
        lens.extend(self.code_lengths(&guessed.distances, &distances, 1..=30)?);

        let Self { coder, models, .. } = self;
        let (mut steps, mut at) = (Vec::new(), 0);
        while at < lens.len() {
            let guess = builder.step(&lens, literal_count, at);
            let truth = truth.steps.get(steps.len()).copied().unwrap_or(0);
            let step = if models.keeps_step[usize::from(guess > 15)].code(coder, truth == guess) {
                guess
            } else if models.is_single.code(coder, truth == lens[at]) {
                lens[at]
            } else {
                coder.code_bits(truth.into(), 8) as u8
            };
            at += split_step(step).3;
            steps.push(step);
        }

        let guess = builder.precode(&steps);
        let count =
            code_difference(coder, &mut models.count, guess.len(), truth.precode.len(), 4..=19)?;
        let precode = (0..count).map(|at| {
            let (guess, truth) = (entry(&guess, at), entry(&truth.precode, at));
            code_difference(coder, &mut models.precode, guess, truth, 0..=7).map(|len| len as u8)
        });
        let precode = precode.collect::<Result<_, _>>()?;
        Ok(Table { literal_count, distance_count: lens.len() - literal_count, precode, steps })
    }

    fn code_lengths(
        &mut self,
        guess: &[u8],
        truth: &[u8],
        counts: RangeInclusive<usize>,
    ) -> Result<Vec<u8>, Malformed> {
        let Self { coder, models, .. } = self;
        let count = code_difference(coder, &mut models.count, guess.len(), truth.len(), counts)?;
        let mut was_right = true;
        let lens = (0..count).map(|at| {
            let guess = entry(guess, at);
            let model =
                &mut models.code_lengths[2 * usize::from(guess == 0) + usize::from(was_right)];
            let len = code_difference(coder, model, guess, entry(truth, at), 0..=15)?;
            was_right = len == guess;
            Ok(len as u8)
        });
        lens.collect()
    }
}

#[cfg(feature = "generate")]
impl Corrections<crate::coding::Encoder> {
    pub fn finish(mut self) -> Vec<u8> {
        self.models.has_more.code(&mut self.coder, false);
        self.coder.finish()
    }
}

impl Corrections<Decoder<'_>> {
    pub fn has_run_dry(&self) -> bool {
        self.coder.has_run_dry()
    }

    /// Passes up to `most` guesses that are known to be right, and says how many.
    pub fn pass_right(&mut self, most: u64) -> u64 {
        let count = most.min(self.run.saturating_sub(1));
        if self.run != ENDLESS {
            self.run -= count;
        }
        count
    }

    /// Whether every correction has been used. Nothing can be decoded after this.
    pub fn is_spent(&mut self) -> bool {
        self.run == ENDLESS || self.run == 0 && !self.models.has_more.code(&mut self.coder, false)
    }
}

fn entry(lens: &[u8], at: usize) -> usize {
    lens.get(at).copied().unwrap_or(0).into()
}

/// Codes a number in `range` as its difference from `guess`.
fn code_difference(
    coder: &mut impl Coder,
    model: &mut Number,
    guess: usize,
    truth: usize,
    range: RangeInclusive<usize>,
) -> Result<usize, Malformed> {
    let difference = model.code_signed(coder, truth as i64 - guess as i64);
    let value = isize::try_from(difference).ok().and_then(|it| guess.checked_add_signed(it));
    value.filter(|it| range.contains(it)).ok_or(OUT_OF_RANGE)
}
