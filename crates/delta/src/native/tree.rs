//! A file as nested records, with the deflate streams that have been opened.

use std::borrow::Cow;

use super::arrangement::Arrangement;
use super::format::{Allowance, Patch};
use super::owners::Owners;
use crate::bytes::Reader;
use crate::codec::deflate::inflate;
use crate::codec::deflate::puff::puff_stream;
use crate::container::Method;
use crate::container::scan::{Record, scan};
use crate::error::ensure;
use crate::{Error, Result};

/// How many records deep the search goes. A `.tar.gz` takes two.
pub const MAX_DEPTH: u32 = 8;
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
    Inflated {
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
    NotDeflate,
    Broken,
    TooLarge,
    TooDeep,
    NoGain,
}

/// What the patch tells the applier to do with each deflate stream of the old file.
const CLOSED: u64 = 0;
const INFLATED: u64 = 1;
const PUFFED: u64 = 2;
const LENT: u64 = 3;

impl Level {
    /// The records of `bytes`, which lie inside `depth` others, with every stream closed.
    pub fn scan(bytes: &[u8], depth: u32) -> Self {
        if depth == MAX_DEPTH {
            return Self { cut_short: Some(Closed::TooDeep), ..Self::default() };
        }
        let (records, exhausted) = scan(bytes);
        let nodes = records.into_iter().map(|record| {
            let body = match record.method {
                Method::Stored => Body::Stored(Self::scan(&bytes[record.body.clone()], depth + 1)),
                Method::Deflate => Body::Closed(Closed::Unchanged),
                Method::Other => Body::Closed(Closed::NotDeflate),
            };
            Node { record, body }
        });
        let cut_short = exhausted.then_some(Closed::TooLarge);
        Self { nodes: nodes.collect(), cut_short, owners: Owners::default() }
    }

    /// Visits every node, each before those inside it.
    #[cfg(feature = "generate")]
    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Node)) {
        for node in &self.nodes {
            visit(node);
            if let Body::Stored(inner) | Body::Inflated { inner, .. } = &node.body {
                inner.visit(visit);
            }
        }
    }
}

impl<'a> Tree<'a> {
    /// The records of each segment of `file`, with every stream closed.
    pub fn scan(file: &'a [u8], arrangement: Arrangement) -> Self {
        let segment = |bytes: Cow<'a, [u8]>| Segment { level: Level::scan(&bytes, 0), bytes };
        Self { segments: arrangement.gather(file).into_iter().map(segment).collect(), arrangement }
    }

    /// The tree of an old file, arranged and opened as `patch` says.
    pub fn of_old(old: &'a [u8], patch: &Patch, max_expanded: u64) -> Result<Self> {
        let mut opener = Opener {
            runs: Reader::new(patch.choices, "the list of old streams"),
            run: (CLOSED, 0),
            memory: Allowance::new(patch.memory.old),
            expanded: 0,
            max_expanded,
        };
        opener.memory.take(patch.old_arrangement.gather_memory())?;
        let mut tree = Self::scan(old, patch.old_arrangement.clone());
        for Segment { bytes, level } in &mut tree.segments {
            opener.open(level, bytes, 0)?;
        }
        ensure!(opener.run.1 == 0, "it opens more streams than the old file has");
        opener.runs.finish().map(|()| tree)
    }

    /// What [`Tree::of_old`] needs to open this tree again: the choices, and the memory.
    #[cfg(feature = "generate")]
    pub fn describe(&self) -> (Vec<u8>, u64) {
        let (mut choices, mut memory) = (Vec::new(), self.arrangement.gather_memory());
        let mut note = |node: &Node| {
            let (choice, made) = match &node.body {
                Body::Closed(_) | Body::Stored(_) => (CLOSED, 0),
                Body::Inflated { plain, .. } => (INFLATED, plain.len()),
                Body::Puffed(puffed) => (PUFFED, puffed.len()),
                Body::Lent(plain) => (LENT, plain.len()),
            };
            memory += record_memory(&node.record) + made as u64;
            choices.extend((node.record.method == Method::Deflate).then_some(choice));
        };
        self.segments.iter().for_each(|segment| segment.level.visit(&mut note));
        let end = choices.iter().rposition(|&choice| choice != CLOSED).map_or(0, |last| last + 1);
        let mut runs = Vec::new();
        for run in choices[..end].chunk_by(u64::eq) {
            crate::bytes::put_varint(&mut runs, (run.len() as u64 - 1) << 2 | run[0]);
        }
        (runs, memory)
    }
}

fn record_memory(record: &Record) -> u64 {
    RECORD_MEMORY + 3 * (record.end - record.start - record.body.len()) as u64
}

struct Opener<'a> {
    runs: Reader<&'a [u8]>,
    /// The current choice, and for how many more streams it holds.
    run: (u64, u64),
    memory: Allowance,
    expanded: u64,
    max_expanded: u64,
}

impl Opener<'_> {
    fn open(&mut self, level: &mut Level, bytes: &[u8], depth: u32) -> Result<()> {
        for Node { record, body } in &mut level.nodes {
            self.memory.take(record_memory(record))?;
            let stored = &bytes[record.body.clone()];
            if let Body::Stored(inner) = body {
                self.open(inner, stored, depth + 1)?;
            } else if record.method == Method::Deflate {
                *body = self.open_stream(stored, depth + 1)?;
            }
        }
        Ok(())
    }

    fn open_stream(&mut self, stream: &[u8], depth: u32) -> Result<Body> {
        let choice = self.next_choice()?;
        let limit = self.memory.left().min(self.max_expanded - self.expanded);
        let made = match choice {
            CLOSED => return Ok(Body::Closed(Closed::Unchanged)),
            PUFFED => puff_stream(stream, limit.try_into().unwrap_or(usize::MAX)).ok(),
            _ => inflate(stream, limit).ok(),
        };
        let made = made.ok_or_else(|| {
            if limit < self.memory.left() {
                return Error::Limit { what: "the old file's expansion", limit: self.max_expanded };
            }
            Error::corrupt(
                "it opens an old stream that is broken, or larger than its header states",
            )
        })?;
        self.memory.take(made.len() as u64)?;
        self.expanded += made.len() as u64;
        Ok(match choice {
            INFLATED => {
                let mut inner = Level::scan(&made, depth);
                self.open(&mut inner, &made, depth)?;
                Body::Inflated { plain: made, inner, recipe: Vec::new() }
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
            let run = self.runs.varint()?;
            self.run = (run & 3, (run >> 2) + 1);
        }
        self.run.1 -= 1;
        Ok(self.run.0)
    }
}
