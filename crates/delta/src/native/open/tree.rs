//! A file as nested records, with the streams that have been opened.

use std::borrow::Cow;

use super::arrangement::Arrangement;
use super::owners::Owners;
use crate::codec::CodecId;
use crate::codec::stream::{Opened, Recipe};
use crate::container::{Build, Method, Record, Scan, scan};
use crate::native::layout::MAX_DEPTH;
use crate::native::notes::Closed;
use crate::ranges::in_memory;
use crate::revision::Revision;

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
    pub is_out_of_memory: bool,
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
        recipe: Recipe,
    },
    Puffed(Vec<u8>),
    /// In the old file: closed, for a copy of it, with its content on hand for other parts.
    Lent(Vec<u8>),
}

impl Level {
    /// The records of `bytes`, which lie inside `depth` others, with every stream closed.
    pub fn scan(bytes: &[u8], depth: u32, revision: Revision) -> Self {
        Self::of(bytes, depth, revision, || scan(bytes, revision))
    }

    /// Likewise for the `content` of `record`.
    pub fn inside(record: &Record, content: &[u8], depth: u32, revision: Revision) -> Self {
        if record.members.is_empty() && record.kind.build() != Build::Table {
            return Self::scan(content, depth, revision);
        }
        let members = record.members.iter().filter(|member| member.end <= content.len());
        let (records, needs) = (members.cloned().collect(), record.kind.since());
        Self::of(content, depth, revision, || Scan {
            records,
            is_cut_short: false,
            is_out_of_memory: false,
            needs,
        })
    }

    fn of(bytes: &[u8], depth: u32, revision: Revision, find: impl FnOnce() -> Scan) -> Self {
        if depth == MAX_DEPTH {
            return Self { cut_short: Some(Closed::TooDeep), ..Self::default() };
        }
        let Scan { records, is_cut_short, is_out_of_memory, needs } = find();
        let nodes = records.into_iter().map(|record| {
            let stored = &bytes[record.body.clone()];
            let body = match record.method {
                Method::Stored => Body::Stored(Self::inside(&record, stored, depth + 1, revision)),
                Method::Compressed(_) | Method::Foreign(_) => Body::Closed(Closed::Unchanged),
                Method::Other => Body::Closed(Closed::NoCodec),
            };
            Node { record, body }
        });
        let cut_short = is_cut_short.then_some(Closed::TooLarge);
        Self {
            nodes: nodes.collect(),
            cut_short,
            is_out_of_memory,
            owners: Owners::default(),
            needs,
        }
    }

    /// The lowest revision whose search of `bytes` gives the same flat form.
    #[cfg(feature = "generate")]
    pub fn needs(&self, bytes: &[u8]) -> Revision {
        let inner = self.nodes.iter().filter_map(|node| node.inner(bytes));
        let needs = inner.map(|(inner, content)| inner.needs(content)).max().unwrap_or_default();
        // A later record that is not written makes no difference, unless it hides an earlier one.
        let counts = |node: &&Node| node.record.kind.since() == Revision::One || !node.is_idle();
        let records = self.nodes.iter().filter(counts).map(|node| &node.record);
        let is_alike = || records.eq(&scan(bytes, Revision::One).records);
        if self.needs <= needs || is_alike() { needs } else { self.needs }
    }

    /// Visits every node with the bytes of its level, each before those inside it.
    pub fn visit<'a>(&'a self, bytes: &'a [u8], visit: &mut impl FnMut(&'a Node, &'a [u8])) {
        for node in &self.nodes {
            visit(node, bytes);
            node.inner(bytes).inspect(|(inner, content)| inner.visit(content, visit));
        }
    }
}

impl Node {
    /// The level inside it, and that level's bytes.
    pub fn inner<'a>(&'a self, bytes: &'a [u8]) -> Option<(&'a Level, &'a [u8])> {
        match &self.body {
            Body::Stored(inner) => Some((inner, &bytes[self.record.body.clone()])),
            Body::Decoded { plain, inner, .. } => Some((inner, plain)),
            _ => None,
        }
    }

    /// Whether it is a closed stream on its own. That has nothing to derive, so it stays among the
    /// bytes around it.
    pub fn is_idle(&self) -> bool {
        self.record.kind.container().is_wrapper()
            && matches!(self.body, Body::Closed(Closed::Unchanged))
    }
}

impl<'a> Tree<'a> {
    /// The records of each segment of `file`, with every stream closed.
    pub fn scan(file: &'a [u8], arrangement: Arrangement, revision: Revision) -> Self {
        let whole = arrangement.is_searched_whole.then(|| scan(file, revision));
        let segment = |(number, bytes): (usize, Cow<'a, [u8]>)| {
            let level = match (&whole, arrangement.segments.get(number).map(Vec::as_slice)) {
                (Some(whole), Some([piece])) => {
                    Level::of(&bytes, 0, revision, || whole.within(in_memory(piece)))
                }
                _ => Level::scan(&bytes, 0, revision),
            };
            Segment { bytes, level }
        };
        let segments = arrangement.gather(file).into_iter().enumerate().map(segment).collect();
        Self { segments, arrangement }
    }

    /// The records of several files, each a segment, with every stream closed.
    pub fn of_files(files: &[&'a [u8]], revision: Revision) -> Self {
        let segment = |&file: &&'a [u8]| Segment {
            bytes: file.into(),
            level: Level::scan(file, 0, revision),
        };
        Self { segments: files.iter().map(segment).collect(), arrangement: Arrangement::default() }
    }

    /// Visits every node with the bytes of its level.
    pub fn visit<'b>(&'b self, mut visit: impl FnMut(&'b Node, &'b [u8])) {
        self.segments.iter().for_each(|segment| segment.level.visit(&segment.bytes, &mut visit));
    }

    /// The streams that a recipe may name as its original: the decoded ones, but for deflate's.
    pub fn originals(&self) -> Vec<Opened<'_>> {
        let mut originals = Vec::new();
        self.visit(|node, bytes| {
            let stream = node.record.stream(bytes).filter(|it| it.codec != CodecId::DEFLATE);
            if let (Some(stream), Body::Decoded { plain, .. }) = (stream, &node.body) {
                originals.push(Opened::new(stream, plain));
            }
        });
        originals
    }
}
