//! Stage 5: turns a flat form back into its file, as it arrives.

mod limits;
mod output;
mod scatter;
mod series;

use std::io::{BufRead, Write};

pub use self::limits::Limits;
use self::output::{Output, Summed};
pub use self::scatter::Scatter;
use self::series::SeriesWriter;
use super::layout::*;
use crate::buffers::tap::tap;
use crate::bytes::Reader;
use crate::codec::CodecId;
use crate::codec::stream::Opened;
use crate::container::Build;
use crate::container::masker::Masker;
use crate::container::predictor::{Checksum, Facts, Predictor, TABLE_MEMORY_PER_BYTE};
use crate::error::ensure;
use crate::revision::Revision;
use crate::{Error, Result};

/// Writes to `out` the segments of the file whose flat form `flat` yields.
pub fn rebuild(
    flat: &mut dyn BufRead,
    revision: Revision,
    originals: &[Opened],
    limits: &Limits,
    out: &mut dyn Write,
) -> Result<()> {
    let mut flat = Reader::new(flat, "the flat form");
    let mut layout = Columns::<Vec<u8>>::default();
    let lengths = (0..5).map(|_| flat.varint()).collect::<Result<Vec<_>>>()?;
    for (column, len) in layout.in_order().into_iter().zip(lengths) {
        limits.memory.take(len)?;
        flat.copy_to(len, column)?;
    }
    let columns = Columns {
        steps: Reader::new(&layout.steps[..], "the layout's list of steps"),
        lengths: Reader::new(&layout.lengths[..], "the layout's list of lengths"),
        framing: Reader::new(&layout.framing[..], "the layout's list of headers"),
        times: Reader::new(&layout.times[..], "the layout's list of times"),
        recipes: Reader::new(&layout.recipes[..], "the layout's list of recipes"),
    };
    let (times, last_original) = Default::default();
    let mut rebuilder =
        Rebuilder { flat, columns, times, revision, originals, last_original, limits };
    while !rebuilder.columns.steps.remaining().is_empty() {
        rebuilder.level(&mut Summed::new(out, Checksum::None), 0)?;
    }
    rebuilder.columns.in_order().into_iter().try_for_each(Reader::finish)?;
    rebuilder.flat.finish()
}

struct Rebuilder<'a, R> {
    flat: Reader<R>,
    columns: Columns<Reader<&'a [u8]>>,
    times: Times,
    revision: Revision,
    originals: &'a [Opened<'a>],
    /// The number of the one that was last named, from 1.
    last_original: i64,
    limits: &'a Limits,
}

impl<'a, R: BufRead> Rebuilder<'a, R> {
    fn level(&mut self, out: &mut Summed, depth: u32) -> Result<()> {
        let (mut predictors, mut out) =
            (Predictors::default(), Output::new(out, &self.limits.memory));
        loop {
            match self.columns.steps.u8()? {
                END => return out.finish(),
                BYTES => self.flat.copy_to(self.columns.lengths.varint()?, &mut out)?,
                step => {
                    ensure!(depth < MAX_DEPTH, "the layout nests more than {MAX_DEPTH} deep");
                    let step = Step::read(step, &mut self.columns.steps, self.revision)?;
                    let predictor = predictors.of(step.kind);
                    match step.kind.build() {
                        Build::Framed => self.record(step, predictor, out.direct()?, depth + 1)?,
                        _ => self.extent(step, predictor, &mut out, depth + 1)?,
                    }
                }
            }
        }
    }

    /// Rebuilds a record that is a body alone. Its last blocks may still be under way afterwards.
    fn extent(
        &mut self,
        step: Step,
        predictor: &mut dyn Predictor,
        out: &mut Output,
        depth: u32,
    ) -> Result<()> {
        ensure!(!step.held && !step.padded, "the layout gives an extent a head");
        let Form::Series(codec) = step.form else {
            out.start_extent(None)?;
            return self.body(step.form, Checksum::None, out, depth).map(drop);
        };
        let (original, recipe) = self.recipe(codec)?;
        let mut table = Vec::new();
        if step.kind.build() == Build::Table {
            let len = self.columns.lengths.varint()?;
            self.limits.memory.take(len.saturating_mul(TABLE_MEMORY_PER_BYTE))?;
            self.flat.copy_to(len, &mut table)?;
            predictor.mask_table(step.kind, Masker::unmasking(&mut table), out.extents()?);
        }
        let mut series = SeriesWriter::start(codec, recipe, original, self.limits, out)?;
        match step.kind.build() {
            Build::Table => series.write_all(&table)?,
            _ => _ = self.content(Checksum::None, &mut series, depth)?,
        }
        series.finish()
    }

    /// The next recipe, after the original that it names.
    fn recipe(&mut self, codec: CodecId) -> Result<(Option<&'a Opened<'a>>, &'a [u8])> {
        let (recipes, mut original) = (&mut self.columns.recipes, None);
        if codec != CodecId::DEFLATE {
            self.last_original = self.last_original.wrapping_add(recipes.signed_varint()?);
            let place = usize::try_from(self.last_original.wrapping_sub(1)).ok();
            original =
                place.and_then(|it| self.originals.get(it)).filter(|it| it.stream.codec == codec);
            ensure!(
                original.is_some() || self.last_original == 0,
                "a recipe's original is not there"
            );
        }
        Ok((original, recipes.counted()?))
    }

    fn record(
        &mut self,
        step: Step,
        predictor: &mut dyn Predictor,
        out: &mut Summed,
        depth: u32,
    ) -> Result<()> {
        let (kind, at) = (step.kind, out.len);
        let may_pad = kind.container().aligns_bodies();
        ensure!(may_pad || !step.padded, "the layout pads a record that has no padding");
        ensure!(
            predictor.has_body(kind) || !step.held,
            "the layout holds a body that is not there"
        );
        predictor.read_hint(kind, &mut self.columns.steps)?;
        let alignment = step.padded.then(|| self.columns.steps.u8()).transpose()?;
        let mut head =
            read_difference(&mut self.columns.framing, &predictor.predict_head(kind, at))?;
        predictor.saw_masked_head(&head);
        for field in predictor.timestamps(kind, &head) {
            self.times.restore(&field, &mut head, &mut self.columns.times)?;
        }

        let (mut held, mut facts) = (Vec::new(), None);
        if step.held {
            let memory = &self.limits.memory;
            let mut waiting = tap(&mut held, |bytes| memory.take(bytes.len() as u64));
            let known = self.body(step.form, predictor.checksum(), &mut waiting, depth)?;
            predictor.mask_sizes(&mut head, known);
            facts = Some(known);
        }
        predictor.mask_own(kind, &mut head);
        if let Some(power) = alignment {
            predictor.pad(&mut head, at, power);
        }
        out.write_all(&head)?;
        out.write_all(&held)?;
        self.limits.memory.give_back(std::mem::take(&mut held).len() as u64);

        let mut tail = Vec::new();
        if predictor.has_body(kind) {
            let facts =
                facts.map_or_else(|| self.body(step.form, predictor.checksum(), out, depth), Ok)?;
            let predicted = predictor.predict_tail(&head, facts);
            tail = read_difference(&mut self.columns.framing, &predicted)?;
            out.write_all(&tail)?;
        }
        self.limits.memory.take(predictor.saw(kind, at, &head, &tail))
    }

    fn body(
        &mut self,
        form: Form,
        checksum: Checksum,
        out: &mut dyn Write,
        depth: u32,
    ) -> Result<Facts> {
        let (mut stored, mut content) = (Summed::new(out, Checksum::None), (0, 0));
        match form {
            Form::Closed => self.flat.copy_to(self.columns.lengths.varint()?, &mut stored)?,
            Form::Stored => content = self.content(checksum, &mut stored, depth)?,
            Form::Replayed(codec) => {
                let (original, recipe) = self.recipe(codec)?;
                let (limits, cost, mut len) = (self.limits, codec.cost(recipe), 0);
                let mut count = |bytes: &[u8]| {
                    let before = cost.work(len);
                    len += bytes.len() as u64;
                    limits.replay(bytes.len(), cost.work(len) - before)
                };
                limits.replay(0, cost.work(0))?;
                limits.memory.take(cost.memory)?;
                codec.replay(
                    recipe,
                    original.and_then(Opened::whole),
                    &mut stored,
                    &mut |plain| {
                        content =
                            self.content(checksum.clone(), &mut tap(plain, &mut count), depth)?;
                        Ok(())
                    },
                )?;
                ensure!(cost.copied <= content.0, "a recipe copies more than its content");
                limits.memory.give_back(cost.memory);
            }
            Form::Series(_) => {
                return Err(Error::corrupt("the layout has a series that is no extent"));
            }
            Form::Puffed(codec) => {
                let (len, mut puffed) = (self.columns.lengths.varint()?, Vec::new());
                self.limits.memory.take(puff_memory(len))?;
                self.flat.copy_to(len, &mut puffed)?;
                stored.write_all(&codec.huff(&puffed)?)?;
                self.limits.memory.give_back(puff_memory(len));
            }
        }
        let (plain_len, checksum) = content;
        Ok(Facts { stored_len: stored.len, plain_len, checksum })
    }

    /// Rebuilds the level inside a record. Returns its length and its checksum.
    fn content(
        &mut self,
        checksum: Checksum,
        out: &mut dyn Write,
        depth: u32,
    ) -> Result<(u64, u32)> {
        let mut plain = Summed::new(out, checksum);
        self.level(&mut plain, depth)?;
        Ok((plain.len, plain.checksum.finish()))
    }
}
