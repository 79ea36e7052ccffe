//! Writes a tree in the flat form.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;

use super::tree::{Body, Level, Node, Tree};
use crate::buffers::pieces::Pieces;
use crate::bytes::{put_counted, put_signed_varint, put_varint};
use crate::codec::CodecId;
use crate::codec::series::Jobs;
use crate::codec::stream::{Opened, Recipe};
use crate::container::masker::Masker;
use crate::container::predictor::{Extent, Facts, Predictor, TABLE_MEMORY_PER_BYTE};
use crate::container::{Build, Method};
use crate::native::layout::*;
use crate::native::notes::{Closed, Note, Treatment};
use crate::native::parameters::{Parameters, Size};
use crate::revision::Revision;

#[cfg_attr(not(feature = "generate"), expect(dead_code))]
pub struct Flat<'a> {
    pub bytes: Pieces<'a>,
    /// Where each part of the content starts, in order. The layout lies before the first.
    pub parts: Vec<(usize, Note<'a>)>,
    pub transforms: u64,
    /// The lowest revision that can rebuild it, and the memory and the nanoseconds that this takes.
    pub needs: Revision,
    pub memory: u64,
    pub work: u64,
}

/// The flat form of a file. With no records to write, that is its segments alone. The recipes of a
/// new file name the `originals` of the old one.
pub fn flatten<'a>(tree: &'a Tree, originals: &[Opened], parameters: Parameters) -> Flat<'a> {
    let mut flattener = Flattener {
        max_held: parameters.most(Size::Held),
        revision: parameters.revision,
        originals: originals.iter().map(|it| it.stream.bytes.as_ptr().addr()).zip(1..).collect(),
        ..Default::default()
    };
    let segments = tree.segments.iter();
    let passing = segments.map(|it| flattener.level(&it.bytes, &it.level, Note::default()));
    let passing = passing.max().unwrap_or(0);
    let Flattener { mut columns, content, lent, transforms, needs, remembered, work, .. } =
        flattener;

    let mut bytes = Pieces::default();
    if transforms != 0 {
        let mut lengths = Vec::new();
        columns.in_order().iter().for_each(|column| put_varint(&mut lengths, column.len() as u64));
        bytes.push(lengths);
        columns.in_order().into_iter().for_each(|column| bytes.push(std::mem::take(column)));
    }
    let memory = bytes.len() as u64 + remembered + passing;
    let mut parts = Vec::new();
    for (piece, note) in content {
        parts.push((bytes.len(), note));
        bytes.push(piece);
    }
    lent.into_iter().for_each(|plain| bytes.push(plain));
    Flat { bytes, parts, transforms, needs, memory, work }
}

#[derive(Default)]
struct Flattener<'a> {
    columns: Columns<Vec<u8>>,
    times: Times,
    content: Vec<(Cow<'a, [u8]>, Note<'a>)>,
    lent: Vec<&'a [u8]>,
    transforms: u64,
    needs: Revision,
    /// The longest body that an applier holds back to derive its head. Longer ones keep their
    /// sizes.
    max_held: usize,
    /// The memory that the predictors keep.
    remembered: u64,
    work: u64,
    revision: Revision,
    /// The number of each original, from 1, by its address; and the number that was last named.
    originals: HashMap<usize, i64>,
    last_original: i64,
}

/// What the records of one level share.
struct Context<'a> {
    bytes: &'a [u8],
    note: Note<'a>,
    /// Whether every body that may be aligned is, and so not by chance.
    aligned: bool,
    extents: Vec<Extent>,
    jobs: Jobs,
}

impl<'a> Flattener<'a> {
    /// Returns the most memory that rebuilding one of the level's records takes for a while.
    fn level(&mut self, bytes: &'a [u8], level: &'a Level, note: Note<'a>) -> u64 {
        let mut alignable = level.nodes.iter().filter(|node| may_be_aligned(node));
        let aligned = alignable.all(|node| node.record.body.start % 4 == 0);
        let (extents, jobs, mut predictors): (_, _, Predictors) = Default::default();
        let mut context = Context { bytes, note, aligned, extents, jobs };
        let outside =
            Note { treatment: level.cut_short.map_or(note.treatment, Treatment::Closed), ..note };
        let (mut at, mut memory) = (0, 0);
        for node @ Node { record, body } in &level.nodes {
            let is_wrapper = record.kind.container().is_wrapper();
            if let Body::Lent(plain) = body {
                self.lent.push(plain);
            }
            if node.is_idle() || is_wrapper && matches!(body, Body::Lent(_)) {
                continue;
            }
            self.bytes(bytes, at..record.start, level, outside);
            context.note.name = level.owners.at(record.start).unwrap_or(note.name);
            at = record.end;
            match body {
                // It is apart only for its note, so the patch needs no later revision for it.
                Body::Closed(_) if is_wrapper && record.kind.since() > Revision::One => {
                    self.columns.steps.push(BYTES);
                    self.content(&bytes[record.start..at], context.note_on(node));
                }
                _ => {
                    memory = memory.max(self.record(node, &mut context, predictors.of(record.kind)))
                }
            }
        }
        self.bytes(bytes, at..bytes.len(), level, outside);
        self.columns.steps.push(END);
        memory + queue_memory(context.jobs)
    }

    /// Writes a range of `bytes` that is outside any record, with a part for each of its owners.
    fn bytes(&mut self, bytes: &'a [u8], range: Range<usize>, level: &'a Level, note: Note<'a>) {
        if range.is_empty() {
            return;
        }
        self.columns.steps.push(BYTES);
        if level.owners.0.is_empty() {
            let note = if level.nodes.is_empty() {
                note.unless_broken(bytes, self.revision)
            } else {
                note
            };
            return self.content(&bytes[range], note);
        }
        put_varint(&mut self.columns.lengths, range.len() as u64);
        let shares = level.owners.split(range);
        self.content
            .extend(shares.map(|(share, name)| (bytes[share].into(), Note { name, ..note })));
    }

    fn content(&mut self, bytes: impl Into<Cow<'a, [u8]>>, note: Note<'a>) {
        let bytes = bytes.into();
        put_varint(&mut self.columns.lengths, bytes.len() as u64);
        if !bytes.is_empty() {
            self.content.push((bytes, note));
        }
    }

    fn record(
        &mut self,
        node: &'a Node,
        context: &mut Context<'a>,
        predictor: &mut dyn Predictor,
    ) -> u64 {
        let (record, bytes) = (&node.record, context.bytes);
        let (kind, head, tail) = (record.kind, record.head(bytes), record.tail(bytes));
        let stored = &bytes[record.body.clone()];
        let form = match (&node.body, record.method.codec()) {
            (Body::Stored(_), _) => Form::Stored,
            (Body::Decoded { .. }, Some(codec)) if record.series.is_some() => Form::Series(codec),
            (Body::Decoded { .. }, Some(codec)) => Form::Replayed(codec),
            (Body::Puffed(_), Some(codec)) => Form::Puffed(codec),
            _ => Form::Closed,
        };
        let held = predictor.has_sizes(head) && stored.len() <= self.max_held;
        let step = Step { kind, form, held, padded: context.aligned && may_be_aligned(node) };
        step.put(&mut self.columns.steps);
        (self.transforms, self.needs) =
            (self.transforms | step.transforms(), self.needs.max(step.needs()));
        if kind.build() != Build::Framed {
            return self.extent(node, context, predictor);
        }

        let mut facts = Facts { stored_len: stored.len() as u64, ..Facts::default() };
        if let Some((_, plain)) = node.inner(bytes) {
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

    /// Writes a record that is a body alone.
    fn extent(
        &mut self,
        node @ Node { record, body }: &'a Node,
        context: &mut Context<'a>,
        predictor: &mut dyn Predictor,
    ) -> u64 {
        let mut extent = Extent { at: record.start as u64, series: None };
        let mut memory = 0;
        if let (Body::Decoded { recipe, .. }, Some(series)) = (body, &record.series) {
            extent.series = Some((**series).clone());
            self.remembered += Extent::BLOCK_MEMORY * series.blocks.len() as u64;
            context.jobs = context.jobs.and(recipe.jobs);
            memory += series.shape.block_len as u64;
        }
        if let (Body::Decoded { plain, recipe, .. }, Build::Table) = (body, record.kind.build()) {
            let mut table = plain.clone();
            predictor.mask_table(record.kind, Masker::masking(&mut table), &context.extents);
            self.remembered += TABLE_MEMORY_PER_BYTE * table.len() as u64;
            self.recipe(recipe, record.method);
            self.content(table, context.note_on(node));
        } else {
            memory += self.body(node, context);
        }
        self.remembered += Extent::MEMORY;
        context.extents.push(extent);
        memory
    }

    fn body(&mut self, node: &'a Node, context: &Context<'a>) -> u64 {
        let (stored, note) = (&context.bytes[node.record.body.clone()], context.note_on(node));
        match &node.body {
            Body::Stored(inner) => return self.level(stored, inner, note),
            Body::Decoded { plain, inner, recipe } => {
                self.recipe(recipe, node.record.method);
                return recipe.memory + self.level(plain, inner, note);
            }
            Body::Puffed(puffed) => {
                self.content(puffed, note);
                return puff_memory(puffed.len() as u64);
            }
            Body::Closed(_) | Body::Lent(_) => self.content(stored, note),
        }
        0
    }

    /// The streams of an old file have none.
    fn recipe(&mut self, recipe: &Recipe, method: Method) {
        if recipe.bytes.is_empty() {
            return;
        }
        if method.codec() != Some(CodecId::DEFLATE) {
            let original =
                recipe.original.and_then(|it| self.originals.get(&it)).map_or(0, |it| *it);
            let last = std::mem::replace(&mut self.last_original, original);
            put_signed_varint(&mut self.columns.recipes, original - last);
        }
        put_counted(&mut self.columns.recipes, &recipe.bytes);
        self.work += recipe.work;
    }
}

impl<'a> Context<'a> {
    /// What is said of the body of `node`.
    fn note_on(&self, Node { record, body }: &'a Node) -> Note<'a> {
        let name = Some(record.name(self.bytes)).filter(|name| !name.is_empty());
        let name = name.unwrap_or(self.note.name);
        let treatment = match body {
            Body::Stored(_) => return Note { name, ..self.note },
            Body::Decoded { .. } => Treatment::Replayed,
            Body::Puffed(_) => Treatment::Puffed,
            Body::Closed(reason) => Treatment::Closed(*reason),
            Body::Lent(_) => Treatment::Closed(Closed::Unchanged),
        };
        let compression = match record.method {
            Method::Compressed(codec) if codec != CodecId::DEFLATE => codec.name(),
            Method::Foreign(name) => name,
            _ => "",
        };
        Note { name, treatment, compression }
    }
}

fn may_be_aligned(Node { record, .. }: &Node) -> bool {
    record.method == Method::Stored
        && !record.body.is_empty()
        && record.kind.container().aligns_bodies()
}
