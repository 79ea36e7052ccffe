//! Writes a tree in the flat form.

use std::ops::Range;

use super::owners::Owners;
use super::tree::{Body, Closed, Level, Node, Treatment, Tree};
use crate::buffers::pieces::Pieces;
use crate::bytes::{put_counted, put_varint};
use crate::container::Method;
use crate::container::predictor::{Facts, Predictor};
use crate::native::layout::*;
use crate::native::parameters::{Parameters, Size};
use crate::revision::Revision;

#[cfg_attr(not(feature = "generate"), expect(dead_code))]
pub struct Flat<'a> {
    pub bytes: Pieces<'a>,
    /// The parts of the content, in order. The layout lies before the first.
    pub parts: Vec<Part<'a>>,
    pub transforms: u64,
    /// The lowest revision that can rebuild it, and the memory that this takes.
    pub needs: Revision,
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
pub fn flatten<'a>(tree: &'a Tree, parameters: Parameters) -> Flat<'a> {
    let mut flattener = Flattener { max_held: parameters.most(Size::Held), ..Default::default() };
    let segments = tree.segments.iter();
    let passing = segments.map(|it| flattener.level(&it.bytes, &it.level, b"", Treatment::Plain));
    let passing = passing.max().unwrap_or(0);
    let Flattener { mut columns, content, lent, transforms, needs, remembered, .. } = flattener;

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
    Flat { bytes, parts, transforms, needs, memory }
}

#[derive(Default)]
struct Flattener<'a> {
    columns: Columns<Vec<u8>>,
    times: Times,
    content: Vec<(&'a [u8], &'a [u8], Treatment)>,
    lent: Vec<&'a [u8]>,
    transforms: u64,
    needs: Revision,
    /// The longest body that an applier holds back to derive its head. Longer ones keep their
    /// sizes.
    max_held: usize,
    /// The memory that the predictors keep.
    remembered: u64,
}

/// What the records of one level share.
struct Context<'a> {
    bytes: &'a [u8],
    name: &'a [u8],
    treatment: Treatment,
    /// Whether every body that may be aligned is, and so not by chance.
    aligned: bool,
}

impl<'a> Flattener<'a> {
    /// Returns the most memory that rebuilding one of the level's records takes for a while.
    fn level(
        &mut self,
        bytes: &'a [u8],
        level: &'a Level,
        name: &'a [u8],
        treatment: Treatment,
    ) -> u64 {
        let mut alignable = level.nodes.iter().filter(|node| may_be_aligned(node));
        let aligned = alignable.all(|node| node.record.body.start % 4 == 0);
        let (mut context, mut predictors) =
            (Context { bytes, name, treatment, aligned }, Predictors::default());
        let treatment = level.cut_short.map_or(treatment, Treatment::Closed);
        let (mut at, mut memory) = (0, 0);
        for node in &level.nodes {
            if let Body::Lent(plain) = &node.body {
                self.lent.push(plain);
            }
            // A closed stream on its own has nothing to derive, so it stays among its neighbours.
            let is_stream = node.record.kind.container().is_wrapper();
            if !is_stream || !matches!(node.body, Body::Closed(Closed::Unchanged) | Body::Lent(_)) {
                self.bytes(bytes, at..node.record.start, &level.owners, name, treatment);
                context.name = level.owners.at(node.record.start).unwrap_or(name);
                memory = memory.max(self.record(node, &context, predictors.of(node.record.kind)));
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

    fn record(
        &mut self,
        node: &'a Node,
        context: &Context<'a>,
        predictor: &mut dyn Predictor,
    ) -> u64 {
        let (record, bytes) = (&node.record, context.bytes);
        let (kind, head, tail) = (record.kind, record.head(bytes), record.tail(bytes));
        let stored = &bytes[record.body.clone()];
        let (form, plain) = match (&node.body, record.method.codec()) {
            (Body::Stored(_), _) => (Form::Stored, Some(stored)),
            (Body::Decoded { plain, .. }, Some(codec)) => (Form::Replayed(codec), Some(&plain[..])),
            (Body::Puffed(_), Some(codec)) => (Form::Puffed(codec), None),
            _ => (Form::Closed, None),
        };
        let held = predictor.has_sizes(head) && stored.len() <= self.max_held;
        let step = Step { kind, form, held, padded: context.aligned && may_be_aligned(node) };
        step.put(&mut self.columns.steps);
        (self.transforms, self.needs) =
            (self.transforms | step.transforms(), self.needs.max(step.needs()));

        let mut facts = Facts { stored_len: stored.len() as u64, ..Facts::default() };
        if let Some(plain) = plain {
            let mut checksum = predictor.checksum();
            checksum.update(plain);
            (facts.plain_len, facts.checksum) = (plain.len() as u64, checksum.finish());
        }
        predictor.put_hint(kind, head, &mut self.columns.steps);
        let masked = self.mask(head.to_vec(), record.body.start, step, facts, predictor);
        let predicted = predictor.predict_head(kind, record.start as u64);
        put_difference(&mut self.columns.framing, &masked, &predicted);
        predictor.saw_masked_head(&masked);

        let mut memory = if held { facts.stored_len } else { 0 };
        if predictor.has_body(kind) {
            memory += self.body(node, context);
            put_difference(&mut self.columns.framing, tail, &predictor.predict_tail(head, facts));
        }
        self.remembered += predictor.saw(kind, record.start as u64, head, tail);
        memory
    }

    /// Takes out of a head, which ends at offset `end`, all that can be derived or has its own
    /// column.
    fn mask(
        &mut self,
        mut head: Vec<u8>,
        end: usize,
        step: Step,
        facts: Facts,
        predictor: &dyn Predictor,
    ) -> Vec<u8> {
        if step.padded {
            self.columns.steps.push(predictor.unpad(&mut head, end));
        }
        predictor.mask_own(step.kind, &mut head);
        if step.held {
            predictor.mask_sizes(&mut head, facts);
        }
        for field in predictor.timestamps(step.kind, &head) {
            self.times.extract(&field, &mut head, &mut self.columns.times);
        }
        head
    }

    fn body(&mut self, node: &'a Node, context: &Context<'a>) -> u64 {
        let stored = &context.bytes[node.record.body.clone()];
        let name = Some(node.record.name(context.bytes)).filter(|name| !name.is_empty());
        let name = name.unwrap_or(context.name);
        match &node.body {
            Body::Stored(inner) => return self.level(stored, inner, name, context.treatment),
            Body::Decoded { plain, inner, recipe } => {
                if !recipe.is_empty() {
                    put_counted(&mut self.columns.recipes, recipe);
                }
                let memory = node.record.method.codec().map_or(0, |codec| codec.memory(recipe));
                return memory + self.level(plain, inner, name, Treatment::Replayed);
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

fn may_be_aligned(Node { record, .. }: &Node) -> bool {
    record.method == Method::Stored
        && !record.body.is_empty()
        && record.kind.container().aligns_bodies()
}
