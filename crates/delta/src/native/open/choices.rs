//! Which streams of the old file are opened: a generator says so, and an applier opens them.

use std::io;

use super::arrangement::Arrangement;
use super::tree::{Body, Level, Node, Segment, Tree};
use crate::bytes::Reader;
use crate::codec::DecodeError;
use crate::codec::stream::{Recipe, Stream};
use crate::container::predictor::TABLE_MEMORY_PER_BYTE;
use crate::container::{Build, Record};
use crate::error::ensure;
use crate::native::notes::Closed;
use crate::native::parameters::Allowance;
use crate::revision::Revision;
use crate::{ApplyOptions, Error, Result};

/// What is stated for each record of an old file, beyond copies of its head and tail.
const RECORD_MEMORY: u64 = 512;
/// Likewise for each block of a series.
const BLOCK_MEMORY: u64 = 48;

/// What the patch tells the applier to do with each stream of the old file, in runs. A run is a
/// varint: its length less one, and then the choice in the low bits.
#[derive(Clone, Copy)]
pub struct Choices<'a> {
    pub runs: &'a [u8],
    revision: Revision,
}

impl<'a> Choices<'a> {
    pub fn new(runs: &'a [u8], revision: Revision) -> Self {
        Self { runs, revision }
    }
}

fn choice_bits(revision: Revision) -> u32 {
    if revision == Revision::One { 2 } else { 4 }
}

const CLOSED: u64 = 0;
const DECODED: u64 = 1;
const PUFFED: u64 = 2;
const LENT: u64 = 3;

impl<'a> Tree<'a> {
    /// The tree of an old file or of several, arranged and opened as a patch says, within the
    /// `memory` that it states.
    pub fn of_old(
        old: &[&'a [u8]],
        arrangement: &Arrangement,
        choices: Choices,
        memory: u64,
        options: &ApplyOptions,
    ) -> Result<Self> {
        let (runs, revision) =
            (Reader::new(choices.runs, "the list of old streams"), choices.revision);
        let (run, memory) = ((CLOSED, 0), Allowance::new(memory));
        let mut opener = Opener { runs, run, revision, memory, expanded: 0, options };
        opener.memory.take(arrangement.gather_memory())?;
        let mut tree = match old {
            [file] => Self::scan(file, arrangement.clone(), revision),
            files => {
                ensure!(arrangement.segments.is_empty(), "it arranges the files of a folder");
                Self::of_files(files, revision)
            }
        };
        for Segment { bytes, level } in &mut tree.segments {
            opener.open(level, bytes, 0)?;
        }
        ensure!(opener.run.1 == 0, "it opens more streams than the old file has");
        opener.runs.finish().map(|()| tree)
    }

    /// What [`Tree::of_old`] needs to open this tree again: the choices, and the memory.
    #[cfg(feature = "generate")]
    pub fn describe(&self, revision: Revision) -> (Vec<u8>, u64) {
        let (mut choices, mut memory) = (Vec::new(), self.arrangement.gather_memory());
        let mut decoder_memory = 0;
        self.visit(|node, bytes| {
            if node.record.kind.since() > revision {
                return;
            }
            let (choice, made) = match &node.body {
                Body::Closed(_) | Body::Stored(_) => (CLOSED, 0),
                Body::Decoded { plain, .. } => (DECODED, plain.len()),
                Body::Puffed(puffed) => (PUFFED, puffed.len()),
                Body::Lent(plain) => (LENT, plain.len()),
            };
            memory += record_memory(&node.record) + made as u64;
            if let Some(stream) = node.record.stream(bytes) {
                choices.push(choice);
                // A stream that stays closed may have been decoded to find its end.
                decoder_memory = stream
                    .decoder_memory()
                    .min(2 * crate::codec::MAX_DICTIONARY)
                    .max(decoder_memory);
            }
        });
        let end = choices.iter().rposition(|&choice| choice != CLOSED).map_or(0, |last| last + 1);
        let mut runs = Vec::new();
        for run in choices[..end].chunk_by(u64::eq) {
            crate::bytes::put_varint(
                &mut runs,
                (run.len() as u64 - 1) << choice_bits(revision) | run[0],
            );
        }
        (runs, memory + decoder_memory)
    }
}

/// A device that is short of memory must not blame the patch.
fn out_of_memory() -> Error {
    let reason = "out of memory while decompressing the old file";
    Error::Io(io::Error::new(io::ErrorKind::OutOfMemory, reason))
}

fn record_memory(record: &Record) -> u64 {
    let blocks = record.series.as_ref().map_or(0, |series| series.blocks.len() as u64);
    let table = if record.kind.build() == Build::Table { record.plain_len } else { 0 };
    let framing = (record.end - record.start - record.body.len()) as u64;
    RECORD_MEMORY * (1 + record.members.len() as u64)
        + 3 * framing
        + BLOCK_MEMORY * blocks
        + TABLE_MEMORY_PER_BYTE * table
}

struct Opener<'a> {
    runs: Reader<&'a [u8]>,
    /// The current choice, and for how many more streams it holds.
    run: (u64, u64),
    revision: Revision,
    memory: Allowance,
    expanded: u64,
    options: &'a ApplyOptions<'a>,
}

impl Opener<'_> {
    fn open(&mut self, level: &mut Level, bytes: &[u8], depth: u32) -> Result<()> {
        if level.is_out_of_memory {
            return Err(out_of_memory());
        }
        for Node { record, body } in &mut level.nodes {
            self.memory.take(record_memory(record))?;
            let stored = &bytes[record.body.clone()];
            if let Body::Stored(inner) = body {
                self.open(inner, stored, depth + 1)?;
            } else if let Some(stream) = record.stream(bytes) {
                *body = self.open_stream(record, stream, depth + 1)?;
            }
        }
        Ok(())
    }

    fn open_stream(&mut self, record: &Record, stream: Stream, depth: u32) -> Result<Body> {
        self.options.monitor().check()?;
        let (choice, max_expanded) = (self.next_choice()?, self.options.max_expanded);
        let limit = self.memory.left().min(max_expanded - self.expanded);
        let made = match choice {
            CLOSED => return Ok(Body::Closed(Closed::Unchanged)),
            PUFFED => stream.codec.puff(stream.bytes, limit.try_into().unwrap_or(usize::MAX)),
            DECODED | LENT => match stream.content(limit) {
                Err(DecodeError::OutOfMemory) => return Err(out_of_memory()),

                decoded => decoded.ok(),
            },
            _ => return Err(Error::unsupported(format!("native choice {choice}"))),
        };
        let made = made.ok_or_else(|| {
            if limit < self.memory.left() {
                return Error::Limit { what: "the old file's expansion", limit: max_expanded };
            }
            Error::corrupt(
                "it opens an old stream that is broken, or larger than its header states",
            )
        })?;
        self.memory.take(made.len() as u64)?;
        self.expanded += made.len() as u64;
        Ok(match choice {
            DECODED => {
                let mut inner = Level::inside(record, &made, depth, self.revision);
                self.open(&mut inner, &made, depth)?;
                Body::Decoded { plain: made, inner, recipe: Recipe::default() }
            }
            LENT => Body::Lent(made),
            _ => Body::Puffed(made),
        })
    }

    fn next_choice(&mut self) -> Result<u64> {
        if self.run.1 == 0 {
            if self.runs.remaining().is_empty() {
                return Ok(CLOSED);
            }
            let (run, bits) = (self.runs.varint()?, choice_bits(self.revision));
            self.run = (run % (1 << bits), (run >> bits) + 1);
        }
        self.run.1 -= 1;
        Ok(self.run.0)
    }
}
