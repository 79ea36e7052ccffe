//! Writes a tree in the flat form.

use std::collections::HashMap;
use std::ops::Range;

use super::collapse::{entry_memory, puff_memory};
use super::layout::{BYTES, Columns, END, Form, Step, put_difference};
use super::model::{self, Checksum, Facts, Model};
use super::times::Times;
use super::zip;
use crate::buffers::pieces::Pieces;
use crate::bytes::{put_counted, put_signed_varint, put_varint};
use crate::codec::deflate::replay;
use crate::container::Method;
use crate::container::scan::Kind;
use crate::container::zip::LocalHeader;
use crate::native::notes::Treatment;
use crate::native::owners::Owners;
use crate::native::tree::{Body, Closed, Level, Node, Tree};

/// The longest body that an applier holds back to derive its head. Longer ones keep their sizes.
const MAX_HELD: usize = 16 << 20;

#[cfg_attr(not(feature = "generate"), expect(dead_code))]
pub struct Flat<'a> {
    pub bytes: Pieces<'a>,
    /// The stretches of content, in order. The layout lies before the first.
    pub parts: Vec<Part<'a>>,
    pub transforms: u64,
    /// What collapsing needs.
    pub memory: u64,
}

#[cfg_attr(not(feature = "generate"), expect(dead_code))]
pub struct Part<'a> {
    pub start: usize,
    /// That of the innermost record that has one, or else the path in a disk image.
    pub name: &'a [u8],
    pub treatment: Treatment,
}

/// The flat form of a file. With no records to write, that is its segments alone.
pub fn flatten<'a>(tree: &'a Tree) -> Flat<'a> {
    let mut flattener = Flattener::default();
    let segments = tree.segments.iter();
    let passing = segments.map(|it| flattener.level(&it.bytes, &it.level, b"", Treatment::Plain));
    let passing = passing.max().unwrap_or(0);
    let Flattener { mut columns, content, lent, transforms, remembered, .. } = flattener;

    let mut bytes = Pieces::default();
    if transforms != 0 {
        let mut lengths = Vec::new();
        columns.in_order().iter().for_each(|column| put_varint(&mut lengths, column.len() as u64));
        bytes.push(lengths);
        columns.in_order().into_iter().for_each(|column| bytes.push(std::mem::take(column)));
    }
    let memory = bytes.len() as u64 + remembered + passing;
    let mut parts = Vec::new();
    for (piece, name, treatment) in content {
        parts.push(Part { start: bytes.len(), name, treatment });
        bytes.push(piece);
    }
    lent.into_iter().for_each(|plain| bytes.push(plain));
    Flat { bytes, parts, transforms, memory }
}

#[derive(Default)]
struct Flattener<'a> {
    columns: Columns<Vec<u8>>,
    times: Times,
    content: Vec<(&'a [u8], &'a [u8], Treatment)>,
    lent: Vec<&'a [u8]>,
    transforms: u64,
    /// The memory for all the zip entries that listings are predicted from.
    remembered: u64,
}

/// What the records of one level share.
struct Context<'a> {
    bytes: &'a [u8],
    name: &'a [u8],
    treatment: Treatment,
    model: Model,
    /// Whether every stored zip entry is aligned, and so not by chance.
    aligned: bool,
    entry_names: Vec<&'a [u8]>,
    last_with_name: HashMap<&'a [u8], usize>,
}

impl<'a> Flattener<'a> {
    /// Returns the most memory that collapsing one of the level's records takes for a while.
    fn level(
        &mut self,
        bytes: &'a [u8],
        level: &'a Level,
        name: &'a [u8],
        treatment: Treatment,
    ) -> u64 {
        let mut stored = level.nodes.iter().filter(|node| is_stored_entry(node));
        let mut context = Context {
            bytes,
            name,
            treatment,
            model: Model::default(),
            aligned: stored.all(|node| node.record.body.start % 4 == 0),
            entry_names: Vec::new(),
            last_with_name: HashMap::new(),
        };
        let treatment = level.cut_short.map_or(treatment, Treatment::Closed);
        let (mut at, mut memory) = (0, 0);
        for node in &level.nodes {
            if let Body::Lent(plain) = &node.body {
                self.lent.push(plain);
            }
            // A closed stream on its own has nothing to derive, so it stays among its neighbours.
            let is_stream = matches!(node.record.kind, Kind::Gzip | Kind::Zlib);
            if !is_stream || !matches!(node.body, Body::Closed(Closed::Unchanged) | Body::Lent(_)) {
                self.bytes(bytes, at..node.record.start, &level.owners, name, treatment);
                context.name = level.owners.at(node.record.start).unwrap_or(name);
                memory = memory.max(self.record(node, &mut context));
                at = node.record.end;
            }
        }
        self.bytes(bytes, at..bytes.len(), &level.owners, name, treatment);
        self.columns.steps.push(END);
        memory
    }

    /// Writes a range of `bytes` that is outside any record, with a part for each of its owners.
    fn bytes(
        &mut self,
        bytes: &'a [u8],
        range: Range<usize>,
        owners: &'a Owners,
        name: &'a [u8],
        treatment: Treatment,
    ) {
        if range.is_empty() {
            return;
        }
        self.columns.steps.push(BYTES);
        if owners.0.is_empty() {
            return self.content(&bytes[range], name, treatment);
        }
        put_varint(&mut self.columns.lengths, range.len() as u64);
        let shares = owners.split(range);
        self.content.extend(shares.map(|(share, name)| (&bytes[share], &name[..], treatment)));
    }

    fn content(&mut self, bytes: &'a [u8], name: &'a [u8], treatment: Treatment) {
        put_varint(&mut self.columns.lengths, bytes.len() as u64);
        if !bytes.is_empty() {
            self.content.push((bytes, name, treatment));
        }
    }

    fn record(&mut self, node: &'a Node, context: &mut Context<'a>) -> u64 {
        let (record, bytes) = (&node.record, context.bytes);
        let (kind, at) = (record.kind, record.start as u64);
        let (head, tail) = (record.head(bytes), record.tail(bytes));
        let stored = &bytes[record.body.clone()];
        let (form, plain) = match &node.body {
            Body::Closed(_) | Body::Lent(_) => (Form::Closed, None),
            Body::Stored(_) => (Form::Stored, Some(stored)),
            Body::Inflated { plain, .. } => (Form::Replayed, Some(&plain[..])),
            Body::Puffed(_) => (Form::Puffed, None),
        };
        let head_has_sizes = match kind {
            Kind::ZipEntry => LocalHeader::parse(head)
                .is_some_and(|it| it.sizes.stored_len != 0 || !it.has_descriptor),
            _ => matches!(kind, Kind::Tar | Kind::Ar),
        };
        let held = head_has_sizes && stored.len() <= MAX_HELD;
        let step = Step { kind, form, held, padded: context.aligned && is_stored_entry(node) };
        self.columns.steps.push(step.to_byte());
        self.transforms |= step.transforms();

        let mut facts = Facts { stored_len: stored.len() as u64, ..Facts::default() };
        if let Some(plain) = plain {
            let mut checksum = Checksum::of(kind);
            checksum.update(plain);
            (facts.plain_len, facts.checksum) = (plain.len() as u64, checksum.finish());
        }
        self.head(node, step, facts, context);
        let mut memory = if held { facts.stored_len } else { 0 };
        if step.has_body() {
            memory += self.body(node, context);
            let predicted = context.model.predict_tail(kind, head, facts);
            put_difference(&mut self.columns.framing, tail, &predicted);
        }
        context.model.saw(kind, at, head, tail);
        self.remembered += entry_memory(kind, head);
        memory
    }

    fn head(&mut self, node: &Node, step: Step, facts: Facts, context: &mut Context<'a>) {
        let (record, kind) = (&node.record, step.kind);
        let name = record.name(context.bytes);
        if kind == Kind::ZipEntry {
            context.last_with_name.insert(name, context.entry_names.len());
            context.entry_names.push(name);
        } else if kind == Kind::ZipListing {
            let next = &mut context.model.zip.next;
            let in_order = context.entry_names.get(*next) == Some(&name);
            let entry = *context.last_with_name.get(name).filter(|_| !in_order).unwrap_or(next);
            put_signed_varint(&mut self.columns.steps, entry as i64 - *next as i64);
            *next = entry;
        }

        let mut head = record.head(context.bytes).to_vec();
        if step.padded {
            self.columns.steps.push(zip::unpad(&mut head, record.body.start));
        }
        model::mask_own(kind, &mut head);
        if step.held {
            model::mask_sizes(kind, &mut head, facts);
        }
        for field in model::time_fields(kind, &head) {
            self.times.extract(&field, &mut head, &mut self.columns.times);
        }
        let predicted = context.model.predict_head(kind, record.start as u64);
        put_difference(&mut self.columns.framing, &head, &predicted);
        context.model.saw_masked_head(kind, &head);
    }

    fn body(&mut self, node: &'a Node, context: &Context<'a>) -> u64 {
        let stored = &context.bytes[node.record.body.clone()];
        let name = Some(node.record.name(context.bytes)).filter(|name| !name.is_empty());
        let name = name.unwrap_or(context.name);
        match &node.body {
            Body::Stored(inner) => return self.level(stored, inner, name, context.treatment),
            Body::Inflated { plain, inner, recipe } => {
                if !recipe.is_empty() {
                    put_counted(&mut self.columns.recipes, recipe);
                }
                return replay::MEMORY + self.level(plain, inner, name, Treatment::Replayed);
            }
            Body::Puffed(puffed) => {
                self.content(puffed, name, Treatment::Puffed);
                return puff_memory(puffed.len() as u64);
            }
            Body::Closed(reason) => self.content(stored, name, Treatment::Closed(*reason)),
            Body::Lent(_) => self.content(stored, name, Treatment::Closed(Closed::Unchanged)),
        }
        0
    }
}

fn is_stored_entry(Node { record, .. }: &Node) -> bool {
    record.kind == Kind::ZipEntry && record.method == Method::Stored && !record.body.is_empty()
}
