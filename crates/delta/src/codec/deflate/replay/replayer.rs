//! Turns content and a recipe into the stream.

use std::io::{self, Write};

use super::predictor::{Outcome, Predictor, Span};
use super::settings::Settings;
use super::view::{HISTORY, LOOKAHEAD, View};
use crate::bytes::Reader;
use crate::codec::deflate::Malformed;
use crate::codec::deflate::bits::BitWriter;
use crate::codec::deflate::block::{Block, Coding};
use crate::codec::deflate::token::Token;
use crate::coding::Decoder;
use crate::error::ensure;
use crate::{Error, Result};

/// How much content is held. The more, the less often its history is moved.
const BUFFER_LEN: usize = 512 << 10;

/// Takes a stream's content through [`Write`], and writes the stream.
pub struct Replayer<'a, W: Write> {
    buffer: Vec<u8>,
    /// The position of the buffer in the content.
    start: u64,
    writer: BlockWriter<'a, W>,
}

/// Collects the predictor's corrected tokens into blocks, and writes their bits.
struct BlockWriter<'a, W> {
    predictor: Predictor<Decoder<'a>>,
    block: Block,
    /// Whether the block's header has been written.
    is_open: bool,
    state: State,
    bits: BitWriter,
    out: W,
}

#[derive(PartialEq, Eq)]
enum State {
    Running,
    Ended,
    Failed,
}

impl<'a, W: Write> Replayer<'a, W> {
    pub fn new(recipe: &'a [u8], out: W) -> Result<Self> {
        let mut recipe = Reader::new(recipe, "a deflate recipe");
        let settings = Settings::read(&mut recipe)?;
        let mut predictor = Predictor::new(settings, Decoder::new(recipe.remaining()));
        predictor.next_span(Span::default());
        let (block, bits) = Default::default();
        let writer =
            BlockWriter { predictor, block, is_open: false, state: State::Running, bits, out };
        Ok(Self { buffer: Vec::new(), start: 0, writer })
    }

    /// Writes the rest of the stream, now that the content is complete.
    pub fn finish(mut self) -> Result<W> {
        self.writer.advance(View { bytes: &self.buffer, start: self.start }, u64::MAX)?;
        let BlockWriter { mut predictor, mut bits, mut out, .. } = self.writer;
        bits.put_padding(predictor.padding(0));
        ensure!(predictor.corrections.is_spent(), "a deflate recipe outlasts its content");
        ensure!(!predictor.corrections.has_run_dry(), "a deflate recipe is truncated");
        bits.drain(|bytes| out.write_all(bytes))?;
        Ok(out)
    }
}

impl<W: Write> Write for Replayer<'_, W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.buffer.len() == BUFFER_LEN {
            let view = View { bytes: &self.buffer, start: self.start };
            self.writer.advance(view, view.end() - LOOKAHEAD as u64).map_err(io::Error::other)?;
            let spent = view.index(self.writer.predictor.position()) - HISTORY;
            self.buffer.drain(..spent);
            self.start += spent as u64;
        }
        let taken = bytes.len().min(BUFFER_LEN - self.buffer.len());
        self.buffer.extend_from_slice(&bytes[..taken]);
        Ok(taken)
    }

    /// Passes on what has been written so far. It adds no flush to the stream.
    fn flush(&mut self) -> io::Result<()> {
        self.writer.out.flush()
    }
}

impl<W: Write> BlockWriter<'_, W> {
    /// Goes on until the position reaches `goal` or the stream ends.
    fn advance(&mut self, view: View, goal: u64) -> Result<()> {
        ensure!(self.state != State::Failed, "a deflate stream is replayed past an error");
        let result = self.run(view, goal);
        if result.is_err() {
            self.state = State::Failed;
        }
        result
    }

    fn run(&mut self, view: View, goal: u64) -> Result<()> {
        let damaged = |error| Error::corrupt(format!("a deflate recipe does not fit: {error}"));
        while self.state == State::Running {
            let literals = self.predictor.pass_literals(view, goal);
            self.block.tokens.extend(literals.iter().copied().map(Token::literal));
            let ends_block = loop {
                if self.predictor.position() >= goal {
                    return Ok(());
                }
                match self.predictor.step(view, |_| None).map_err(damaged)? {
                    Outcome::Token(token) => self.block.tokens.push(token),
                    Outcome::Overflow => break false,
                    Outcome::End => break true,
                }
            };
            self.write_part(view, ends_block).map_err(damaged)?;
            ensure!(!self.predictor.corrections.has_run_dry(), "a deflate recipe is truncated");
            self.bits.drain(|bytes| self.out.write_all(bytes))?;
        }
        ensure!(
            self.predictor.position() == view.end(),
            "a deflate recipe ends before its content"
        );
        Ok(())
    }

    fn write_part(&mut self, view: View, ends_block: bool) -> Result<(), Malformed> {
        let Self { predictor, block, bits, .. } = self;
        if !self.is_open {
            let phase = bits.offset().phase();
            (block.is_last, block.coding) = predictor.header(view, phase, &Block::default())?;
        }
        let len = predictor.end_part(ends_block);
        if let Coding::Stored { .. } = block.coding {
            let len = u16::try_from(len).map_err(|_| Malformed("a stored block is too long"))?;
            let content = view.slice(predictor.position() - u64::from(len), len.into());
            block.tokens.clear();
            block.tokens.extend(content.iter().copied().map(Token::literal));
        }
        block.write_part(bits, !self.is_open, ends_block)?;
        block.tokens.clear();
        self.is_open = !ends_block;
        if ends_block && block.is_last {
            self.state = State::Ended;
        } else if ends_block && predictor.passes_flush(bits.offset().phase(), false) {
            predictor.next_span(Span::default());
        }
        Ok(())
    }
}
