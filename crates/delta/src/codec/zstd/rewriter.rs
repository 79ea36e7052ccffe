//! Writes the blocks of one job from its content, its predictions and its corrections.
//!
//! The analysis runs this with an encoder and the true blocks, and the replay with a decoder. So
//! what the analysis sees written is what the replay will write.

use super::corrections::{BlockModel, SequenceModel};
use super::entropy;
use super::format::block::{Block, Tables, gather_literals};
use super::format::frame::{BlockKind, MAX_BLOCK_LEN, RawBlock};
use super::format::sequences::Symbols;
use super::format::symbols::Repeats;
use super::format::{literals, sequences};
use super::inherited::Inherited;
use super::levels::Parameters;
use super::parsers::{self, Guess, MIN_SPAN_LEN, Parser};
use super::window::Window;
use crate::coding::Coder;
use crate::error::ensure;
use crate::{Error, Result};

/// The multi-threaded compressor takes in its job by pieces of this length.
const JOB_PIECE_LEN: u64 = 4 * MAX_BLOCK_LEN as u64;
/// The most bytes that the lists of a span and the tables of a block take, for each byte of the
/// span and beside those.
const MEMORY_PER_BYTE: u64 = 32;
const FIXED_MEMORY: u64 = 1 << 20;
/// The most bytes that the blocks of a span may take: twice what any compressor needs.
const MAX_SPAN_OUTPUT: usize = 2 * MAX_BLOCK_LEN;

/// Each block takes some microseconds, which a recipe's cost leaves out. So beyond the first few,
/// they must have this much content on average.
const FREE_BLOCKS: u64 = 64;
const MIN_MEAN_BLOCK_LEN: u64 = 512;

/// Whether `count` blocks may hold the first `len` bytes of content.
pub fn are_few_enough(count: u64, len: u64) -> bool {
    count <= FREE_BLOCKS + len / MIN_MEAN_BLOCK_LEN
}

/// A run of blocks that owe nothing to earlier ones but an overlap of content. Most frames are one.
#[derive(Clone, Copy)]
pub struct Job {
    pub parameters: Parameters,
    /// The length of its content.
    pub len: u64,
    pub is_first: bool,
    pub is_last: bool,
    /// Whether the compressor kept its input in a ring.
    pub is_ring: bool,
}

impl Job {
    /// The most bytes that a rewriter takes beside its predictor, if it sees so much `content`.
    pub fn memory(parameters: &Parameters, content: u64) -> u64 {
        let span = content.min(MAX_BLOCK_LEN as u64);
        Window::memory(parameters, content) + MEMORY_PER_BYTE * span + FIXED_MEMORY
    }
}

enum Predictor<'a> {
    Parser(Box<dyn Parser>),
    Inherited(Inherited<'a>),
}

pub struct Rewriter<'a, C> {
    pub coder: C,
    pub window: Window,
    job: Job,
    predictor: Predictor<'a>,
    guesses: Vec<Guess>,
    blocks: Box<BlockModel>,
    sequences: Box<SequenceModel>,
    /// How many blocks were coded otherwise than predicted.
    coding_misses: u64,
    tables: Tables,
    repeats: Repeats,
    /// How much content has been written, and in how many blocks.
    offset: u64,
    block_count: u64,
    is_done: bool,
    /// A compressed block, as it is put together.
    body: Vec<u8>,
}

impl<'a, C: Coder> Rewriter<'a, C> {
    /// It predicts by the parser of the job's strategy, unless it is given `inherited` matches.
    pub fn new(coder: C, job: Job, overlap: &[u8], inherited: Option<Inherited<'a>>) -> Self {
        let window = Window::new(&job.parameters, job.is_ring, overlap, job.len);
        let parser = || {
            let mut parser = parsers::new(&job.parameters);
            parser.load(window.view());
            Predictor::Parser(parser)
        };
        Self {
            coder,
            predictor: inherited.map_or_else(parser, Predictor::Inherited),
            window,
            job,
            guesses: Vec::new(),
            blocks: Box::default(),
            sequences: Box::default(),
            coding_misses: 0,
            tables: Tables::default(),
            repeats: if job.is_first { Repeats::INITIAL } else { Repeats::default() },
            offset: 0,
            block_count: 0,
            is_done: false,
            body: Vec::new(),
        }
    }

    pub fn is_done(&self) -> bool {
        self.is_done
    }

    /// How many matches and codings have been mispredicted.
    #[cfg(feature = "generate")]
    pub fn misses(&self) -> u64 {
        self.sequences.misses + self.coding_misses
    }

    /// Codes the length of the next span. That much content is then to be pushed to the window.
    pub fn span_len(&mut self, truth: usize) -> Result<usize> {
        let left = self.job.len - self.offset;
        let full = left.min(self.job.parameters.span_len() as u64) as usize;
        let piece = if self.job.is_ring { MAX_BLOCK_LEN as u64 } else { JOB_PIECE_LEN };
        let piece_left = (piece - self.offset % piece) as usize;
        let len = self.blocks.span_len(&mut self.coder, truth, full, piece_left);
        ensure!(len <= left.min(MAX_BLOCK_LEN as u64), "a zstd recipe has too long a block");
        if len == 0 {
            // An empty block costs a byte, so that a short recipe cannot ask for endless ones.
            self.coder.code_bits(0, 8);
        }
        Ok(len as usize)
    }

    /// Writes the blocks of the span that has been pushed. A replay has no `truth`.
    pub fn write_span(&mut self, truth: &[Block], out: &mut Vec<u8>) -> Result<()> {
        self.window.open_span();
        self.predict();
        let (mut start, end) = (self.window.view().start, self.window.view().end());
        let is_split =
            self.job.parameters.splits_spans() && matches!(self.predictor, Predictor::Parser(_));
        let (mut truths, unknown, out_start) = (truth.iter(), Block::default(), out.len());
        loop {
            let truth = truths.next().unwrap_or(&unknown);
            let mut len = (end - start) as u64;
            if is_split && len > 0 {
                len =
                    self.blocks.block_len(&mut self.coder, truth.len, &self.guesses, (start, end));
                let fits = (1..=(end - start) as u64).contains(&len);
                ensure!(fits, "a zstd recipe has a block that does not fit its span");
            }
            self.write_block(truth, start, len as usize, out)?;
            self.block_count += 1;
            ensure!(
                are_few_enough(self.block_count, self.offset),
                "a zstd recipe has too many blocks"
            );
            ensure!(!self.coder.has_run_dry(), "a zstd recipe is truncated");
            ensure!(out.len() - out_start <= MAX_SPAN_OUTPUT, "a zstd recipe inflates its content");
            start += len as usize;
            if start == end {
                break;
            }
        }
        if let (Some(by), Predictor::Parser(parser)) =
            (self.window.close_span(), &mut self.predictor)
        {
            parser.slide(by);
        }
        Ok(())
    }

    fn predict(&mut self) {
        let view = self.window.view();
        self.guesses.clear();
        match &mut self.predictor {
            _ if self.window.gathered() < MIN_SPAN_LEN => {}
            Predictor::Parser(parser) => parser.parse(view, self.repeats, &mut self.guesses),
            Predictor::Inherited(it) => it.guess(view, self.offset as usize, &mut self.guesses),
        }
    }

    fn write_block(
        &mut self,
        truth: &Block,
        start: usize,
        len: usize,
        out: &mut Vec<u8>,
    ) -> Result<()> {
        let kind = self.blocks.kind(&mut self.coder, truth.raw.kind);
        if kind == BlockKind::Compressed {
            self.compress(truth, start, len)?;
        }
        self.offset += len as u64;
        self.is_done = self.offset == self.job.len
            && !(self.job.is_last && self.blocks.is_followed(&mut self.coder, !truth.raw.is_last));
        let content = &self.window.view().bytes[start..][..len];
        let run;
        let (size, body) = match kind {
            BlockKind::Raw => (len, content),
            BlockKind::Compressed => (self.body.len(), &self.body[..]),
            BlockKind::Rle => {
                run = match (content.first(), truth.raw.body.first()) {
                    (Some(&byte), _) => [byte],
                    // An empty run has a byte too, which the content cannot tell.
                    (None, byte) => {
                        [self.coder.code_bits(byte.map_or(0, |&it| it.into()), 8) as u8]
                    }
                };
                (len, &run[..])
            }
        };
        RawBlock { kind, size, is_last: self.is_done && self.job.is_last, body }.write(out);
        Ok(())
    }

    /// Puts the body of a compressed block together.
    fn compress(&mut self, truth: &Block, start: usize, len: usize) -> Result<()> {
        let (coder, view, block) = (&mut self.coder, self.window.view(), start..start + len);
        let content = &view.bytes[block.clone()];
        let sequences = self.sequences.code(
            coder,
            &truth.sequences,
            &self.guesses,
            (view, block),
            &mut self.repeats,
        )?;
        let (literals, symbols) = (gather_literals(content, &sequences), Symbols::new(&sequences));

        let guess = entropy::predict(&literals, &symbols, &self.tables, &self.job.parameters);
        let corrected = self.blocks.choices(coder, &truth.choices, &guess)?;
        self.coding_misses += u64::from(corrected.is_some());
        let choices = corrected.unwrap_or(guess);

        let (tables, body) = (&mut self.tables, &mut self.body);
        body.clear();
        let mut write = || {
            tables.update(&choices, !sequences.is_empty())?;
            literals::write(&literals, &choices.literals, tables.code.as_ref(), body)?;
            sequences::write(&sequences, &symbols, &choices.alphabets, tables.for_sequences(), body)
        };
        write().ok_or_else(|| {
            Error::corrupt("a zstd recipe has tables that cannot code their block")
        })?;
        if let Some(corrected) = self.blocks.body(coder, truth.raw.body, body)? {
            *body = corrected;
        }
        Ok(())
    }
}
