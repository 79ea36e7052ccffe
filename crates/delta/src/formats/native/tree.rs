//! A file as nested records, with the deflate streams that have been opened.

use super::format::Allowance;
use crate::bytes::Reader;
use crate::container::Method;
use crate::container::scan::{Record, scan};
use crate::deflate::inflate;
use crate::deflate::puff::puff_stream;
use crate::error::{check_limit, ensure};
use crate::{Error, Result};

/// How many records deep the search goes. A `.tar.gz` takes two.
pub const MAX_DEPTH: u32 = 8;
/// What is stated for each record of an old file, beyond copies of its head and tail.
const RECORD_MEMORY: u64 = 512;

/// The records of a file, or of one record's content.
#[derive(Default)]
pub struct Level {
    pub nodes: Vec<Node>,
    /// Whether something was not searched, for its depth or for its expansion.
    pub cut_short: Option<Closed>,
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
            return Self { nodes: Vec::new(), cut_short: Some(Closed::TooDeep) };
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
        Self { nodes: nodes.collect(), cut_short: exhausted.then_some(Closed::TooLarge) }
    }

    /// The tree of an old file, opened as `choices` say.
    pub fn of_old(old: &[u8], choices: &[u8], memory: u64, max_expanded: u64) -> Result<Self> {
        let mut opener = Opener {
            runs: Reader::new(choices, "the list of old streams"),
            run: (CLOSED, 0),
            memory: Allowance::new(memory),
            expanded: 0,
            max_expanded,
        };
        let mut level = Self::scan(old, 0);
        opener.open(&mut level, old, 0)?;
        ensure!(opener.run.1 == 0, "it opens more streams than the old file has");
        opener.runs.finish().map(|()| level)
    }
}

#[cfg(feature = "generate")]
impl Level {
    /// Visits every node, each before those inside it.
    pub fn visit<'a>(&'a self, visit: &mut impl FnMut(&'a Node)) {
        for node in &self.nodes {
            visit(node);
            if let Body::Stored(inner) | Body::Inflated { inner, .. } = &node.body {
                inner.visit(visit);
            }
        }
    }

    /// What [`Level::of_old`] needs to build this tree again: the choices, and the memory.
    pub fn describe(&self) -> (Vec<u8>, u64) {
        let (mut choices, mut memory) = (Vec::new(), 0);
        self.visit(&mut |node| {
            let (choice, made) = match &node.body {
                Body::Closed(_) | Body::Stored(_) => (CLOSED, 0),
                Body::Inflated { plain, .. } => (INFLATED, plain.len()),
                Body::Puffed(puffed) => (PUFFED, puffed.len()),
                Body::Lent(plain) => (LENT, plain.len()),
            };
            memory += record_memory(&node.record) + made as u64;
            choices.extend((node.record.method == Method::Deflate).then_some(choice));
        });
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
        let made = match choice {
            CLOSED => return Ok(Body::Closed(Closed::Unchanged)),
            PUFFED => puff_stream(stream, self.memory.left().try_into().unwrap_or(usize::MAX)).ok(),
            _ => inflate(stream, self.memory.left()).ok(),
        };
        let made = made.ok_or_else(|| {
            Error::corrupt(
                "it opens an old stream that is broken, or larger than its header states",
            )
        })?;
        self.memory.take(made.len() as u64)?;
        self.expanded += made.len() as u64;
        check_limit("the old file's expansion", self.expanded, self.max_expanded)?;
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
