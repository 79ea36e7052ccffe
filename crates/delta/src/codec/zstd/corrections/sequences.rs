//! Corrections of a block's sequences.
//!
//! A block whose sequences are all as guessed costs one flag. In any other, each match is compared
//! with the next guess. One that differs is sent as its start, its distance and its length, each by
//! way of what the guesses and the content suggest.

use std::ops::Range;

use super::Unlikely;
use crate::Result;
use crate::codec::zstd::format::symbols::{MIN_MATCH, REPEAT_CODES, Repeats, Sequence};
use crate::codec::zstd::parsers::Guess;
use crate::codec::zstd::window::View;
use crate::coding::{Coder, Counter, Number};
use crate::error::ensure;

/// How many of the latest hits and misses are the context of the next.
const HISTORY_BITS: u32 = 4;
/// How many guesses are tried as the start of a match.
const NEAR_GUESSES: usize = 2;
/// A correction compares no more bytes, so that its work is in proportion to those it covers.
const MAX_COMPARED_LEN: usize = 1024;

#[derive(Default)]
pub struct SequenceModel {
    /// How many matches have been mispredicted.
    pub misses: u64,
    block_differs: Unlikely,
    /// A bit for each of the latest matches, set for a miss.
    history: usize,
    /// By how the guess lies, its length and the history.
    is_miss: [[[Counter; 1 << HISTORY_BITS]; 4]; 4],
    is_end: Unlikely,
    /// By which guess it is, and how far off.
    starts_as_guessed: [[Counter; 4]; NEAR_GUESSES],
    literals: [Number; 2],
    /// By the origin of the distance, and the length of its match.
    has_distance: [[Counter; 8]; 5],
    distance: Number,
    /// By whether the distance was suggested.
    is_cut_short: [Counter; 2],
    ends_at_guess: Counter,
    shortfall: Number,
    /// By the repeat code, and what the guess had.
    has_repeat_code: [[Counter; 3]; REPEAT_CODES as usize],
}

/// Where the next sequence starts, and what is expected from there on.
struct Cursor<'a> {
    /// It ends with the block.
    view: View<'a>,
    at: usize,
    guesses: &'a [Guess],
    repeats: &'a mut Repeats,
}

impl Cursor<'_> {
    /// The guesses that are still possible, cut to what is left of the block.
    fn guesses(&self) -> impl Iterator<Item = Guess> {
        let (at, end) = (self.at as u32, self.view.end() as u32);
        let near = self.guesses.iter().take(NEAR_GUESSES + 1).map(move |&guess| {
            let start = guess.start.max(at);
            Guess { start, len: (guess.end() as u32).min(end).saturating_sub(start), ..guess }
        });
        near.filter(|guess| guess.len >= MIN_MATCH)
    }

    fn advance(&mut self, sequence: Sequence) {
        self.repeats.advance(sequence.offset_value, sequence.literals);
        self.at += (sequence.literals + sequence.len) as usize;
        while self.guesses.first().is_some_and(|it| it.end() < self.at + MIN_MATCH as usize) {
            self.guesses = &self.guesses[1..];
        }
    }

    /// How far the bytes at `start` match those at `distance`, up to [`MAX_COMPARED_LEN`].
    fn len_at(&self, start: usize, distance: u32) -> usize {
        let bytes = &self.view.bytes[..self.view.end().min(start + MAX_COMPARED_LEN)];
        View { bytes, ..self.view }.len_at_distance(start, distance)
    }

    /// The match of the `sequence` that comes next.
    fn resolve(&self, sequence: Sequence) -> Guess {
        let Sequence { literals, len, offset_value } = sequence;
        let distance = self.repeats.distance(offset_value, literals);
        Guess::new(self.at + literals as usize, len as usize, distance, offset_value)
    }
}

/// The sequences of the `guesses` that lie wholly in `block`, and the repeat offsets after them. A
/// repeat code is kept if it still means the same, which it may not after a raw block.
fn as_guessed(
    guesses: &[Guess],
    block: &Range<usize>,
    mut repeats: Repeats,
) -> (Vec<Sequence>, Repeats) {
    let guesses = &guesses[guesses.partition_point(|it| (it.start as usize) < block.start)..];
    let mut at = block.start as u32;
    let sequence = |guess: &Guess| {
        let (literals, code) = (guess.start - at, guess.repeat_code);
        let is_repeat = code > 0 && repeats.distance(code, literals) == guess.distance;
        let offset_value = if is_repeat { code } else { guess.distance + REPEAT_CODES };
        repeats.advance(offset_value, literals);
        at = guess.start + guess.len;
        Sequence { literals, len: guess.len, offset_value }
    };
    let inside = &guesses[..guesses.partition_point(|it| it.end() <= block.end)];
    (inside.iter().map(sequence).collect(), repeats)
}

/// Sorts lengths into `classes`, by their logarithm.
fn class(len: usize, classes: usize) -> usize {
    ((len + 1).ilog2() as usize).min(classes - 1)
}

impl SequenceModel {
    /// Codes the sequences of a `block` of `view`, and moves `repeats` past them.
    pub fn code<C: Coder>(
        &mut self,
        coder: &mut C,
        truth: &[Sequence],
        guesses: &[Guess],
        (view, block): (View, Range<usize>),
        repeats: &mut Repeats,
    ) -> Result<Vec<Sequence>> {
        let (mut sequences, repeats_after) = as_guessed(guesses, &block, *repeats);
        if !self.block_differs.code(coder, C::ENCODES && sequences != truth) {
            *repeats = repeats_after;
            return Ok(sequences);
        }
        sequences.clear();
        let view = View { bytes: &view.bytes[..block.end], ..view };
        let guesses = &guesses[guesses.partition_point(|it| it.end() <= block.start)..];
        let mut cursor = Cursor { view, at: block.start, guesses, repeats };
        while let Some(sequence) = self.sequence(coder, truth.get(sequences.len()), &cursor)? {
            cursor.advance(sequence);
            sequences.push(sequence);
        }
        Ok(sequences)
    }

    /// Codes the next sequence, or that there is none.
    fn sequence(
        &mut self,
        coder: &mut impl Coder,
        truth: Option<&Sequence>,
        cursor: &Cursor,
    ) -> Result<Option<Sequence>> {
        let (truth, guess) = (truth.map(|&it| cursor.resolve(it)), cursor.guesses().next());
        let key = |it: Option<Guess>| it.map(|it| (it.start, it.len, it.distance));
        let placing = match guess {
            None => 0,
            Some(guess) if guess.start != cursor.guesses[0].start => 1,
            Some(guess) => 2 + usize::from(guess.repeat_code > 0),
        };
        let len_class = class(guess.map_or(0, |guess| guess.len as usize / 5), 4);
        let is_miss =
            self.is_miss[placing][len_class][self.history].code(coder, key(truth) != key(guess));
        self.history = (self.history << 1 | usize::from(is_miss)) % (1 << HISTORY_BITS);
        self.misses += u64::from(is_miss);

        let known = truth.unwrap_or(Guess::new(cursor.at, 0, 0, 0));
        let found = match guess {
            None if !is_miss => return Ok(None),
            Some(guess) if !is_miss => guess,
            Some(_) if self.is_end.code(coder, truth.is_none()) => return Ok(None),
            _ => self.correct(coder, known, cursor)?,
        };
        let literals = found.start - cursor.at as u32;
        let context = if is_miss { 0 } else { 1 + usize::from(found.repeat_code > 0) };
        let repeat_code = (1..=REPEAT_CODES).find(|&code| {
            let counter = &mut self.has_repeat_code[code as usize - 1][context];
            cursor.repeats.distance(code, literals) == found.distance
                && counter.code(coder, known.repeat_code == code)
        });
        let is_sound =
            repeat_code.is_some() || (1..=u32::MAX - REPEAT_CODES).contains(&found.distance);
        ensure!(is_sound, "a zstd recipe has a match without a distance");
        let offset_value = repeat_code.unwrap_or_else(|| found.distance + REPEAT_CODES);
        Ok(Some(Sequence { literals, len: found.len, offset_value }))
    }

    /// Codes a match that was not guessed.
    fn correct(&mut self, coder: &mut impl Coder, truth: Guess, cursor: &Cursor) -> Result<Guess> {
        let start = self.start(coder, truth.start as usize, cursor)?;
        let suggested = self.suggested_distance(coder, truth.distance, start, cursor);
        let distance =
            suggested.unwrap_or_else(|| self.distance.code(coder, truth.distance.into()) as u32);

        let (longest, mut len) = (cursor.len_at(start, distance), truth.len as usize);
        if self.is_cut_short[usize::from(suggested.is_some())].code(coder, len != longest) {
            let mut next_guess =
                cursor.guesses().map(|it| (it.start as usize).saturating_sub(start));
            len = match next_guess.find(|len| (MIN_MATCH as usize..longest).contains(len)) {
                Some(up_to) if self.ends_at_guess.code(coder, len == up_to) => up_to,
                _ => {
                    let shortfall = self.shortfall.code_signed(coder, longest as i64 - len as i64);
                    (longest as i64).wrapping_sub(shortfall).clamp(0, i32::MAX.into()) as usize
                }
            };
        } else {
            len = longest;
        }
        let fits = (MIN_MATCH as usize..=cursor.view.end() - start).contains(&len);
        ensure!(fits, "a zstd recipe has a match that does not fit its block");
        Ok(Guess::new(start, len, distance, 0))
    }

    fn start(&mut self, coder: &mut impl Coder, start: usize, cursor: &Cursor) -> Result<usize> {
        for (counters, guess) in self.starts_as_guessed.iter_mut().zip(cursor.guesses()) {
            let guessed = guess.start as usize;
            if counters[class(guessed - cursor.at, 4)].code(coder, start == guessed) {
                return Ok(guessed);
            }
        }
        let is_guess_here =
            cursor.guesses().next().is_some_and(|it| it.start as usize == cursor.at);
        let literals =
            self.literals[usize::from(is_guess_here)].code(coder, (start - cursor.at) as u64);
        let fits = literals < (cursor.view.end() - cursor.at) as u64;
        ensure!(fits, "a zstd recipe has a match that starts after its block");
        Ok(cursor.at + literals as usize)
    }

    /// Codes whether `distance` is a repeat offset or that of a near guess. Only those that do
    /// match at `start` are asked about.
    fn suggested_distance(
        &mut self,
        coder: &mut impl Coder,
        distance: u32,
        start: usize,
        cursor: &Cursor,
    ) -> Option<u32> {
        let repeats =
            (1..=REPEAT_CODES).map(|it| cursor.repeats.distance(it, (start - cursor.at) as u32));
        let mut asked = [0; 5];
        for (origin, suggested) in
            repeats.chain(cursor.guesses().map(|it| it.distance)).take(5).enumerate()
        {
            let len = if asked.contains(&suggested) { 0 } else { cursor.len_at(start, suggested) };
            asked[origin] = suggested;
            if len >= MIN_MATCH as usize
                && self.has_distance[origin][class(len - 3, 8)].code(coder, distance == suggested)
            {
                return Some(suggested);
            }
        }
        None
    }
}
