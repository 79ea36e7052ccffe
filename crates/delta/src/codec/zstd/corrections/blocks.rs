//! Corrections of all but the sequences: where spans and blocks end, what kind each block is, and
//! how it is coded.

use super::Unlikely;
use crate::Result;
use crate::codec::zstd::format::block::{Choices, Mode, TableChoice};
use crate::codec::zstd::format::frame::{BlockKind, MAX_BLOCK_LEN};
use crate::codec::zstd::parsers::Guess;
use crate::codec::zstd::window::SPAN_UNIT;
use crate::coding::{Coder, Counter, Number};
use crate::error::ensure;

/// zstd halves a list of sequences only if it has so many.
const MIN_HALVED: usize = 300;
/// No description of a table is longer.
const MAX_DESCRIPTION_LEN: usize = 128;

#[derive(Default)]
pub struct BlockModel {
    /// By whether the input's piece ends sooner than a full span.
    is_not_full: [Unlikely; 2],
    ends_piece: Counter,
    is_in_units: Counter,
    units: Number,
    lens: Number,
    is_irregular: Unlikely,
    /// By how often the list has been halved for this block.
    is_halved: [Counter; 4],
    /// By the kind of the last block.
    is_uncompressed: [Unlikely; 3],
    is_rle: [Counter; 3],
    last_kind: BlockKind,
    is_followed: Unlikely,
    choices_differ: Unlikely,
    size_format_differs: Unlikely,
    /// For the literals, and each alphabet.
    table_differs: [Counter; 4],
    body_differs: Unlikely,
}

impl BlockModel {
    /// Codes the length of a span: mostly `full`, or else up to the end of the `piece` of input
    /// that the compressor had.
    pub fn span_len(
        &mut self,
        coder: &mut impl Coder,
        len: usize,
        full: usize,
        piece: usize,
    ) -> u64 {
        if !self.is_not_full[usize::from(piece < full)].code(coder, len != full) {
            full as u64
        } else if piece < full && self.ends_piece.code(coder, len == piece) {
            piece as u64
        } else if self.is_in_units.code(coder, len.is_multiple_of(SPAN_UNIT)) {
            self.units.code(coder, (len / SPAN_UNIT) as u64).saturating_mul(SPAN_UNIT as u64)
        } else {
            self.lens.code(coder, len as u64)
        }
    }

    /// Codes the length of the block at `start` of a span that ends at `end`. zstd cuts a span by
    /// halving the list of its sequences, and then each half.
    pub fn block_len(
        &mut self,
        coder: &mut impl Coder,
        len: usize,
        guesses: &[Guess],
        (start, end): (usize, usize),
    ) -> u64 {
        let first = guesses.partition_point(|guess| (guess.start as usize) < start);
        let len_up_to =
            |next: usize| if next == guesses.len() { end } else { guesses[next - 1].end() };
        let lens: Vec<_> = halvings(first, guesses.len()).map(|it| len_up_to(it) - start).collect();
        if self.is_irregular.code(coder, !lens.contains(&len)) {
            return self.lens.code(coder, len as u64);
        }
        let mut depth = 0;
        while depth + 1 < lens.len() && self.is_halved[depth.min(3)].code(coder, lens[depth] != len)
        {
            depth += 1;
        }
        lens[depth] as u64
    }

    pub fn kind(&mut self, coder: &mut impl Coder, kind: BlockKind) -> BlockKind {
        let context = BlockKind::Compressed as usize - self.last_kind as usize;
        self.last_kind =
            if !self.is_uncompressed[context].code(coder, kind != BlockKind::Compressed) {
                BlockKind::Compressed
            } else if self.is_rle[context].code(coder, kind == BlockKind::Rle) {
                BlockKind::Rle
            } else {
                BlockKind::Raw
            };
        self.last_kind
    }

    /// Codes whether another block follows, although the content has ended.
    pub fn is_followed(&mut self, coder: &mut impl Coder, is_followed: bool) -> bool {
        self.is_followed.code(coder, is_followed)
    }

    /// Codes the `truth`, and returns it unless it is the `guess`.
    pub fn choices(
        &mut self,
        coder: &mut impl Coder,
        truth: &Choices,
        guess: &Choices,
    ) -> Result<Option<Choices>> {
        if !self.choices_differ.code(coder, truth != guess) {
            return Ok(None);
        }
        let mut choices = guess.clone();
        let size_format = truth.literals.size_format;
        if self.size_format_differs.code(coder, size_format != guess.literals.size_format) {
            choices.literals.size_format = coder.code_bits(size_format.into(), 2) as u8;
        }
        let tables = [&mut choices.literals.table].into_iter().chain(&mut choices.alphabets);
        let truths = [&truth.literals.table].into_iter().chain(&truth.alphabets);
        for (index, (table, truth)) in tables.zip(truths).enumerate() {
            if self.table_differs[index].code(coder, table != truth) {
                let mode = Mode::from_bits(coder.code_bits(truth.mode as u64, 2) as u8);
                let description = self.bytes(coder, &truth.description, MAX_DESCRIPTION_LEN)?;
                *table = TableChoice::new(mode, description);
            }
        }
        Ok(Some(choices))
    }

    /// Codes the `truth` of a body whole, and returns it, unless it is what was `written`. The
    /// format leaves a writer a few liberties that no known one takes.
    pub fn body<C: Coder>(
        &mut self,
        coder: &mut C,
        truth: &[u8],
        written: &[u8],
    ) -> Result<Option<Vec<u8>>> {
        let differs = self.body_differs.code(coder, C::ENCODES && truth != written);
        differs.then(|| self.bytes(coder, truth, MAX_BLOCK_LEN)).transpose()
    }

    fn bytes(&mut self, coder: &mut impl Coder, truth: &[u8], limit: usize) -> Result<Vec<u8>> {
        let len = self.lens.code(coder, truth.len() as u64);
        ensure!(len <= limit as u64, "a zstd recipe has too long a part of a block");
        let byte = |at| coder.code_bits(truth.get(at).copied().unwrap_or(0).into(), 8) as u8;
        Ok((0..len as usize).map(byte).collect())
    }
}

/// Where a part may end that starts with number `first` of `count` sequences, the longest first.
pub fn halvings(first: usize, count: usize) -> impl Iterator<Item = usize> {
    let (mut low, mut high) = (0, count);
    while low != first && high - low > 1 {
        let middle = low.midpoint(high);
        if first < middle { high = middle } else { low = middle }
    }
    std::iter::successors(Some(high), move |&end| {
        (end - first >= MIN_HALVED).then(|| first.midpoint(end))
    })
}
