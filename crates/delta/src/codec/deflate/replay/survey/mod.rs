//! One pass over a stream: checks it against its content, and gathers the statistics that narrow
//! down which compressor wrote it.

mod candidates;

use std::borrow::Cow;

use super::predictor::{MAX_TOKENS, PARALLEL_SPAN, Span};
use super::settings::{Family, Settings};
use super::split::{BlockStats, len_of};
use super::trees::Builder;
use crate::codec::deflate::bits::{BitOffset, BitReader};
use crate::codec::deflate::block::{Block, Coding};

/// Blocks are kept parsed up to this many bytes, and later ones parsed again when they are needed.
const KEPT_BYTES: usize = 32 << 20;
/// A span this long that copies nothing from before it is taken to follow a full flush.
const MIN_EVIDENCE_LEN: u64 = 1024;

/// A flush: the position of one or more empty blocks.
#[derive(Clone, Copy)]
struct Flush {
    at: u64,
    /// Whether the span after it has copies, and whether one of them reaches before it.
    has_copies: bool,
    is_crossed: bool,
}

#[derive(Default)]
pub struct Survey<'a> {
    stream: &'a [u8],
    pub plain: &'a [u8],
    /// The first blocks, each with its end in the stream.
    kept: Vec<(Block, BitOffset)>,
    flushes: Vec<Flush>,
    /// How many blocks with content end at a multiple of pigz's span, short of the very end.
    parallel_ends: u64,
    /// The bits that fill the last byte.
    pub padding: u8,
    farthest: usize,
    /// The length of the shortest copy.
    shortest: usize,
    longest_stored: usize,
    /// The most tokens in a block that is not stored.
    most_tokens: usize,
    /// Whether there are stored, fixed and dynamic blocks with content.
    has_type: [bool; 3],
    /// The builders that explain the first table, if there is one.
    builders: Option<Vec<Builder>>,
}

impl<'a> Survey<'a> {
    /// `None` unless `stream` is exactly a deflate stream of `plain`.
    pub fn new(stream: &'a [u8], plain: &'a [u8]) -> Option<Self> {
        let mut survey = Self { stream, plain, shortest: usize::MAX, ..Self::default() };
        let mut bits = BitReader::new(stream, BitOffset(0));
        let (mut block, mut at, mut kept_bytes) = (Block::default(), 0, 0usize);
        while !block.is_last {
            block.read(&mut bits, plain.len() - at).ok()?;
            at = survey.inspect(&block, at)?;
            kept_bytes = kept_bytes.saturating_add(size_of_val(&block.tokens[..]) + 512);
            if kept_bytes <= KEPT_BYTES {
                survey.kept.push((block.clone(), bits.offset()));
            }
        }
        survey.padding = bits.take_padding();
        (at == plain.len() && bits.offset() == BitOffset::of_byte(stream.len())).then_some(survey)
    }

    /// Returns where in the content the block ends.
    fn inspect(&mut self, block: &Block, start: usize) -> Option<usize> {
        let (mut at, mut earliest) = (start, usize::MAX);
        for &token in &block.tokens {
            let (len, distance) = (len_of(token), usize::from(token.distance));
            if token.is_literal() {
                (*self.plain.get(at)? == token.value as u8).then_some(())?;
            } else {
                let source = at.checked_sub(distance)?;
                (self.plain.get(at..at + len)? == &self.plain[source..][..len]).then_some(())?;
                (earliest, self.farthest) = (earliest.min(source), self.farthest.max(distance));
                self.shortest = self.shortest.min(len);
            }
            at += len;
        }
        if let Some(flush) = self.flushes.last_mut() {
            flush.has_copies |= earliest != usize::MAX;
            flush.is_crossed |= (earliest as u64) < flush.at;
        }
        if at == start {
            if !block.is_last && self.flushes.last().map_or(0, |it| it.at) < at as u64 {
                self.flushes.push(Flush { at: at as u64, has_copies: false, is_crossed: false });
            }
            return Some(at);
        }
        let is_parallel_end = (at as u64).is_multiple_of(PARALLEL_SPAN) && at < self.plain.len();
        self.parallel_ends += u64::from(is_parallel_end);
        self.has_type[usize::from(block.coding.number())] = true;
        if block.coding.number() == 0 {
            self.longest_stored = self.longest_stored.max(at - start);
        } else {
            self.most_tokens = self.most_tokens.max(block.tokens.len());
        }
        if let (Coding::Dynamic(table), None) = (&block.coding, &self.builders) {
            let mut stats = BlockStats::default();
            block.tokens.iter().take(MAX_TOKENS as usize).for_each(|&token| stats.add(token));
            let all = [Builder::Zlib, Builder::Libdeflate, Builder::Miniz, Builder::Go].into_iter();
            let mut fitting = all.filter(|it| it.table(&it.block_lengths(&stats)) == *table);
            // Ruling out the rare ones would take longer than replaying a small stream of zlib's.
            self.builders = Some(match fitting.next() {
                Some(Builder::Zlib) if stats.tokens < 1000 => return Some(at),
                first => first.into_iter().chain(fitting).collect(),
            });
        }
        Some(at)
    }

    /// Each block, and where it ends in the stream.
    pub fn blocks(&self) -> impl Iterator<Item = (Cow<'_, Block>, BitOffset)> {
        let last = self.kept.last();
        let mut bits = BitReader::new(self.stream, last.map_or(BitOffset(0), |it| it.1));
        let mut has_ended = last.is_some_and(|it| it.0.is_last);
        let rest = std::iter::from_fn(move || {
            let mut block = Block::default();
            (!has_ended).then(|| block.read(&mut bits, usize::MAX).ok())??;
            has_ended = block.is_last;
            Some((Cow::Owned(block), bits.offset()))
        });
        self.kept.iter().map(|(block, end)| (Cow::Borrowed(block), *end)).chain(rest)
    }

    /// The span that starts at `at`. Where several would do, it is `guess`.
    pub fn span(&self, settings: Settings, at: u64, guess: Span) -> Span {
        // pigz leaves no marker where a span happens to end on a byte boundary.
        if settings.family == Family::Pigz && self.has_parallel_spans() {
            return guess;
        }
        let (end, later) =
            (self.plain.len() as u64, self.flushes.partition_point(|it| it.at <= at));
        let Some(flush) = self.flushes.get(later) else {
            return if guess.len > end - at { guess } else { Span { len: 0, ..guess } };
        };
        let next_len = self.flushes.get(later + 1).map_or(end, |it| it.at) - flush.at;
        let has_evidence = flush.has_copies && next_len >= MIN_EVIDENCE_LEN;
        Span {
            len: flush.at - at,
            is_full_flush: !flush.is_crossed && (has_evidence || guess.is_full_flush),
        }
    }

    fn has_parallel_spans(&self) -> bool {
        self.parallel_ends == (self.plain.len() as u64).saturating_sub(1) / PARALLEL_SPAN
    }
}
