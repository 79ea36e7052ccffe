//! A file as nested records, with the streams that have been opened.

use std::borrow::Cow;

use super::arrangement::Arrangement;
use super::owners::Owners;
use crate::bytes::Reader;
use crate::codec::CodecId;
use crate::container::{Method, Record, Scan, scan};
use crate::error::ensure;
use crate::native::layout::MAX_DEPTH;
use crate::native::parameters::Allowance;
use crate::revision::Revision;
use crate::{ApplyOptions, Error, Result};

/// What is stated for each record of an old file, beyond copies of its head and tail.
const RECORD_MEMORY: u64 = 512;

/// The records of a whole file.
pub struct Tree<'a> {
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub arrangement: Arrangement,
    pub segments: Vec<Segment<'a>>,
}

pub struct Segment<'a> {
    pub bytes: Cow<'a, [u8]>,
    pub level: Level,
}

/// The records of a segment, or of one record's content.
#[derive(Default)]
pub struct Level {
    pub nodes: Vec<Node>,
    /// Whether something was not searched, for its depth or for its expansion.
    pub cut_short: Option<Closed>,
    pub owners: Owners,
    /// The lowest revision whose search finds these records.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    needs: Revision,
}

pub struct Node {
    pub record: Record,
    pub body: Body,
}

pub enum Body {
    /// As it lies in the file.
    Closed(Closed),
    Stored(Level),
    /// The old file needs no recipe.
    Decoded {
        plain: Vec<u8>,
        inner: Level,
        recipe: Vec<u8>,
    },
    Puffed(Vec<u8>),
    /// In the old file: closed, for a copy of it, with its content on hand for other parts.
    Lent(Vec<u8>),
}

/// Why a body is left as it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Closed {
    Unchanged,
    NoCodec,
    Broken,
    TooLarge,
    TooDeep,
    NoGain,
}

/// What was done with a part of the new file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Treatment {
    Plain,
    Replayed,
    Puffed,
    Closed(Closed),
}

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

impl Level {
    /// The records of `bytes`, which lie inside `depth` others, with every stream closed.
    pub fn scan(bytes: &[u8], depth: u32, revision: Revision) -> Self {
        if depth == MAX_DEPTH {
            return Self { cut_short: Some(Closed::TooDeep), ..Self::default() };
        }
        let Scan { records, is_cut_short, needs } = scan(bytes, revision);
        let nodes = records.into_iter().map(|record| {
            let body = match record.method {
                Method::Stored => {
                    Body::Stored(Self::scan(&bytes[record.body.clone()], depth + 1, revision))
                }
                Method::Compressed(_) => Body::Closed(Closed::Unchanged),
                Method::Other => Body::Closed(Closed::NoCodec),
            };
            Node { record, body }
        });
        let cut_short = is_cut_short.then_some(Closed::TooLarge);
        Self { nodes: nodes.collect(), cut_short, owners: Owners::default(), needs }
    }

    /// The lowest revision whose search finds these records, and all that lie inside them.
    #[cfg(feature = "generate")]
    pub fn needs(&self) -> Revision {
        let inner = self.nodes.iter().filter_map(|node| match &node.body {
            Body::Stored(inner) | Body::Decoded { inner, .. } => Some(inner.needs()),
            _ => None,
        });
        inner.fold(self.needs, Revision::max)
    }

    /// Visits every node, each before those inside it.
    #[cfg(feature = "generate")]
    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Node)) {
        for node in &self.nodes {
            visit(node);
            if let Body::Stored(inner) | Body::Decoded { inner, .. } = &node.body {
                inner.visit(visit);
            }
        }
    }
}

impl<'a> Tree<'a> {
    /// The records of each segment of `file`, with every stream closed.
    pub fn scan(file: &'a [u8], arrangement: Arrangement, revision: Revision) -> Self {
        let segment =
            |bytes: Cow<'a, [u8]>| Segment { level: Level::scan(&bytes, 0, revision), bytes };
        Self { segments: arrangement.gather(file).into_iter().map(segment).collect(), arrangement }
    }

    /// The tree of an old file, arranged and opened as a patch says, within the `memory` that it
    /// states.
    pub fn of_old(
        old: &'a [u8],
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
        let mut tree = Self::scan(old, arrangement.clone(), revision);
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
        let mut note = |node: &Node| {
            let (choice, made) = match &node.body {
                Body::Closed(_) | Body::Stored(_) => (CLOSED, 0),
                Body::Decoded { plain, .. } => (DECODED, plain.len()),
                Body::Puffed(puffed) => (PUFFED, puffed.len()),
                Body::Lent(plain) => (LENT, plain.len()),
            };
            memory += record_memory(&node.record) + made as u64;
            if let Some(codec) = node.record.method.codec() {
                choices.push(choice);
                decoder_memory = codec.decoder_memory().max(decoder_memory);
            }
        };
        self.segments.iter().for_each(|segment| segment.level.visit(&mut note));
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

fn record_memory(record: &Record) -> u64 {
    RECORD_MEMORY + 3 * (record.end - record.start - record.body.len()) as u64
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
        for Node { record, body } in &mut level.nodes {
            self.memory.take(record_memory(record))?;
            let stored = &bytes[record.body.clone()];
            if let Body::Stored(inner) = body {
                self.open(inner, stored, depth + 1)?;
            } else if let Some(codec) = record.method.codec() {
                *body = self.open_stream(codec, stored, depth + 1)?;
            }
        }
        Ok(())
    }

    fn open_stream(&mut self, codec: CodecId, stream: &[u8], depth: u32) -> Result<Body> {
        self.options.monitor().check()?;
        let (choice, max_expanded) = (self.next_choice()?, self.options.max_expanded);
        let limit = self.memory.left().min(max_expanded - self.expanded);
        let made = match choice {
            CLOSED => return Ok(Body::Closed(Closed::Unchanged)),
            PUFFED => codec.puff(stream, limit.try_into().unwrap_or(usize::MAX)),
            DECODED | LENT => codec.content(stream, limit).ok(),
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
                let mut inner = Level::scan(&made, depth, self.revision);
                self.open(&mut inner, &made, depth)?;
                Body::Decoded { plain: made, inner, recipe: Vec::new() }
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
