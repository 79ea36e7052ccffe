//! Predicts each token and header of a stream in turn, and codes the corrections. Analysing and
//! replaying run the same code.
//!
//! The order of calls is [`next_span`](Predictor::next_span), then for each block:
//! [`step`](Predictor::step) until it yields no token, [`header`](Predictor::header), and unless the
//! block is the last, [`passes_flush`](Predictor::passes_flush). Each takes the truth, which a
//! decoder ignores.

use super::config::{Config, Ending};
use super::corrections::Corrections;
use super::header::STORED;
use super::matcher::Matcher;
use super::rules::Parse;
use super::settings::Settings;
use super::split::{BlockStats, Splitter, len_of};
use super::view::View;
use crate::codec::deflate::Malformed;
use crate::codec::deflate::block::{Block, Coding};
use crate::codec::deflate::token::{LONG_FORM_258, MAX_DISTANCE, MAX_MATCH, Token};
use crate::coding::{Coder, Decoder};

/// A header is guessed from at most so many tokens, which a replayer must hold. libdeflate's
/// blocks have up to 305,000.
pub const MAX_TOKENS: u32 = 5 << 16;
/// The length of pigz's spans, unless it is told otherwise.
pub const PARALLEL_SPAN: u64 = 128 << 10;
/// The most empty blocks that are expected at a flush.
const MAX_MARKERS: u8 = 3;

/// The content between two flushes. No token is chosen with a view beyond its span.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Span {
    /// Zero if it never ends. The end of the content cuts it short.
    pub len: u64,
    /// Whether the flush at its end is a full one.
    pub is_full_flush: bool,
}

/// What one call of [`Predictor::step`] yields.
pub enum Outcome {
    Token(Token),
    /// The block goes on, but has [`MAX_TOKENS`] more.
    Overflow,
    End,
}

pub struct Predictor<C> {
    pub corrections: Corrections<C>,
    config: Config,
    matcher: Matcher,
    splitter: Splitter,
    stats: BlockStats,
    /// The position in the content.
    at: u64,
    span: Span,
    span_end: u64,
    /// Whether the block is expected to end here.
    is_full: bool,
    /// Whether it has gone on past that point, so that its end cannot be guessed.
    is_overdue: bool,
    /// Whether length 258 was last sent in its long form.
    has_long_form: bool,
    /// The empty blocks at this flush so far, and at the one before.
    markers: (u8, u8),
    was_marker_stored: bool,
}

impl<C: Coder> Predictor<C> {
    pub fn new(settings: Settings, coder: C) -> Self {
        let config = Config::new(settings);
        Self {
            corrections: Corrections::new(coder),
            config,
            matcher: Matcher::new(config.rules),
            splitter: Splitter::new(config.split),
            stats: BlockStats::default(),
            at: 0,
            span: Span {
                len: if config.is_parallel { PARALLEL_SPAN } else { 0 },
                is_full_flush: false,
            },
            span_end: 0,
            is_full: false,
            is_overdue: false,
            has_long_form: false,
            markers: (0, 1),
            was_marker_stored: true,
        }
    }

    pub fn position(&self) -> u64 {
        self.at
    }

    /// The span that [`next_span`](Self::next_span) will guess.
    #[cfg(feature = "generate")]
    pub fn span(&self) -> Span {
        self.span
    }

    pub fn next_span(&mut self, truth: Span) {
        if self.span.is_full_flush {
            self.matcher.forget_before(self.at);
        } else if self.config.is_parallel && self.at > 0 && self.span.len >= MAX_DISTANCE.into() {
            self.matcher.prime();
        }
        if self.corrections.is_wrong(truth != self.span) {
            self.span.len = self.corrections.span_len(truth.len);
            self.span.is_full_flush = self.corrections.bits(truth.is_full_flush.into(), 1) == 1;
        }
        self.span_end =
            if self.span.len == 0 { u64::MAX } else { self.at.saturating_add(self.span.len) };
    }

    /// `truth` is given the guess. For both, `None` is the end of the block.
    #[inline(always)]
    pub fn step(
        &mut self,
        view: View,
        truth: impl Fn(Option<Token>) -> Option<Token>,
    ) -> Result<Outcome, Malformed> {
        let (at, horizon) = (self.at, self.span_end.min(view.end()));
        if self.is_full || at == horizon {
            if !self.corrections.is_wrong_in_place(truth(None).is_some()) {
                return Ok(Outcome::End);
            } else if at == horizon {
                return Err(Malformed("a block runs past the end of its span"));
            }
            (self.is_full, self.is_overdue) = (false, true);
        }
        if self.stats.tokens == MAX_TOKENS {
            return Ok(Outcome::Overflow);
        }

        let mut token = self.matcher.predict(view, at, horizon, &self.stats);
        if self.has_long_form && token.value == MAX_MATCH {
            token.value = LONG_FORM_258;
        }
        let truth = truth(Some(token));
        if self.corrections.is_wrong(truth != Some(token)) {
            self.matcher.drop_held();
            match self.corrections.token(&mut self.matcher, view, (at, horizon), token, truth)? {
                Some(right) => token = right,
                None => return Ok(Outcome::End),
            }
            if token.value >= MAX_MATCH {
                self.has_long_form = token.value == LONG_FORM_258;
            }
        }

        let len = len_of(token);
        if !token.is_literal() {
            self.matcher.pass_copy(view, at, len, horizon);
        }
        self.at += len as u64;
        self.stats.add(token);
        self.is_full = !self.is_overdue
            && self.splitter.is_full(&self.stats, horizon - self.at, self.matcher.is_holding());
        Ok(Outcome::Token(token))
    }

    /// Whether the block is the last, and its coding. It starts at bit `phase` of a byte. This
    /// follows the first [`Outcome::Overflow`] or [`Outcome::End`] of each block.
    pub fn header(
        &mut self,
        view: View,
        phase: u32,
        truth: &Block,
    ) -> Result<(bool, Coding), Malformed> {
        let mut is_last = self.guess_is_last(view);
        let mut coding = self.guess_coding(is_last, phase);
        let is_right = match (&coding, &truth.coding) {
            (Coding::Dynamic(_), Coding::Dynamic(_)) => true,
            (guess, truth) => guess == truth,
        };
        let builder = self.config.builder;
        if self.corrections.is_wrong_in_place(!is_right || is_last != truth.is_last) {
            (is_last, coding) = self.corrections.kind(truth.is_last, &truth.coding);
            if let Coding::Dynamic(table) = &mut coding {
                *table = builder.table(&builder.block_lengths(&self.stats));
            }
        }
        let is_wrong = coding != truth.coding;
        if let Coding::Dynamic(table) = &mut coding
            && self.corrections.is_wrong(is_wrong)
        {
            let truth = if let Coding::Dynamic(truth) = &truth.coding { truth } else { &*table };
            *table = self.corrections.table(builder, table, truth)?;
        }
        if self.is_marker() {
            self.markers.0 = (self.markers.0 + 1).min(MAX_MARKERS);
            self.was_marker_stored = coding.number() == 0;
        }
        Ok((is_last, coding))
    }

    /// Follows each [`Outcome::Overflow`] and [`Outcome::End`], after any header. Returns the
    /// length of the content since the last call.
    pub fn end_part(&mut self, ends_block: bool) -> u64 {
        self.splitter.end_block(&self.stats);
        (self.is_full, self.is_overdue) = (false, !ends_block);
        std::mem::take(&mut self.stats).len
    }

    /// Whether a flush is complete with the block that ended at bit `phase` of a byte. If so,
    /// [`next_span`](Self::next_span) follows.
    pub fn passes_flush(&mut self, phase: u32, truth: bool) -> bool {
        if self.at != self.span_end {
            return false;
        }
        let guess =
            if self.config.is_parallel { phase == 0 } else { self.markers.0 >= self.markers.1 };
        let passes = guess != self.corrections.is_wrong_in_place(guess != truth);
        if passes {
            self.markers = (0, self.markers.0);
        }
        passes
    }

    /// The bits that fill the stream's last byte.
    pub fn padding(&mut self, truth: u8) -> u8 {
        if self.corrections.is_wrong(truth != 0) {
            self.corrections.bits(truth.into(), 7) as u8
        } else {
            0
        }
    }

    fn is_marker(&self) -> bool {
        self.at == self.span_end && self.stats.tokens == 0
    }

    fn guess_is_last(&self, view: View) -> bool {
        let is_flushed = self.at == self.span_end && !self.config.is_parallel;
        let is_final = match self.config.ending {
            Ending::Prompt => true,
            // A lazy compressor adds its last literal without looking whether the block is full.
            Ending::AfterFull => !self.is_full || self.is_lazy() && self.stats.last.is_literal(),
            Ending::Marker => self.stats.tokens == 0,
        };
        self.at == view.end() && !is_flushed && is_final
    }

    fn guess_coding(&self, is_last: bool, phase: u32) -> Coding {
        let Config { choice, builder, ending, is_parallel, .. } = self.config;
        if self.is_marker() && !is_last {
            // An empty fixed block has ten bits, so pigz can align with them from an even phase.
            let is_stored = if is_parallel { phase % 2 == 1 } else { self.was_marker_stored };
            return if is_stored { STORED } else { Coding::Fixed };
        } else if is_last && ending == Ending::Marker {
            return STORED;
        }
        let decided_at = match self.is_full {
            true => self.at - len_of(self.stats.last) as u64 + u64::from(self.is_lazy()),
            false => self.at,
        };
        let is_buffered = self.at - self.stats.len >= self.matcher.buffer_start(decided_at);
        choice.coding(builder, &self.stats, is_buffered, phase)
    }

    fn is_lazy(&self) -> bool {
        self.config.rules.parse == Parse::Lazy
    }
}

impl Predictor<Decoder<'_>> {
    /// A short cut for level 0: takes many steps before `goal` at once, and returns their literals.
    pub fn pass_literals<'a>(&mut self, view: View<'a>, goal: u64) -> &'a [u8] {
        let is_plain = self.config.rules.parse == Parse::Literals && !self.is_overdue;
        let len = self.splitter.fixed_len().filter(|_| is_plain).unwrap_or(0).min(u16::MAX.into());
        let left = goal.min(self.span_end).min(view.end()).saturating_sub(self.at);
        let count = self.corrections.pass_right(len.saturating_sub(self.stats.len + 1).min(left));
        let literals = view.slice(self.at, count as usize);
        literals.iter().for_each(|&byte| self.stats.add(Token::literal(byte)));
        self.at += count;
        literals
    }
}
