//! Stage 5: turns a flat form back into its file, as it arrives.

mod scatter;

use std::cell::Cell;
use std::io::{self, BufRead, Write};

pub use self::scatter::Scatter;
use super::layout::*;
use super::parameters::Allowance;
use crate::Result;
use crate::buffers::tap::tap;
use crate::bytes::Reader;
use crate::container::predictor::{Checksum, Facts, Predictor};
use crate::error::{check_limit, ensure};
use crate::revision::Revision;

/// Writes to `out` the segments of the file whose flat form `flat` yields. Replaying may take as
/// long as deflating `max_work` bytes.
pub fn rebuild(
    flat: &mut dyn BufRead,
    revision: Revision,
    memory: &Allowance,
    max_work: u64,
    out: &mut dyn Write,
) -> Result<()> {
    let mut flat = Reader::new(flat, "the flat form");
    let mut layout = Columns::<Vec<u8>>::default();
    let lengths = (0..5).map(|_| flat.varint()).collect::<Result<Vec<_>>>()?;
    for (column, len) in layout.in_order().into_iter().zip(lengths) {
        memory.take(len)?;
        flat.copy_to(len, column)?;
    }
    let columns = Columns {
        steps: Reader::new(&layout.steps[..], "the layout's list of steps"),
        lengths: Reader::new(&layout.lengths[..], "the layout's list of lengths"),
        framing: Reader::new(&layout.framing[..], "the layout's list of headers"),
        times: Reader::new(&layout.times[..], "the layout's list of times"),
        recipes: Reader::new(&layout.recipes[..], "the layout's list of recipes"),
    };
    let (times, work) = (Times::default(), &Cell::new(0));
    let mut rebuilder = Rebuilder { flat, columns, times, revision, memory, work, max_work };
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
    memory: &'a Allowance,
    /// What all replayed streams have taken so far.
    work: &'a Cell<u64>,
    max_work: u64,
}

impl<R: BufRead> Rebuilder<'_, R> {
    fn level(&mut self, out: &mut Summed, depth: u32) -> Result<()> {
        let mut predictors = Predictors::default();
        loop {
            match self.columns.steps.u8()? {
                END => return Ok(()),
                BYTES => self.flat.copy_to(self.columns.lengths.varint()?, out)?,
                step => {
                    ensure!(depth < MAX_DEPTH, "the layout nests more than {MAX_DEPTH} deep");
                    let step = Step::read(step, &mut self.columns.steps, self.revision)?;
                    self.record(step, predictors.of(step.kind), out, depth + 1)?;
                }
            }
        }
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
            let memory = self.memory;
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
        self.memory.give_back(std::mem::take(&mut held).len() as u64);

        let mut tail = Vec::new();
        if predictor.has_body(kind) {
            let facts =
                facts.map_or_else(|| self.body(step.form, predictor.checksum(), out, depth), Ok)?;
            let predicted = predictor.predict_tail(&head, facts);
            tail = read_difference(&mut self.columns.framing, &predicted)?;
            out.write_all(&tail)?;
        }
        self.memory.take(predictor.saw(kind, at, &head, &tail))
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
                let recipe = self.columns.recipes.counted()?;
                let (work, limit) = (self.work, self.max_work);
                let count = |bytes: &[u8]| {
                    work.set(work.get() + bytes.len() as u64 * codec.work());
                    check_limit("the new file's expansion", work.get(), limit)
                };
                self.memory.take(codec.memory(recipe))?;
                codec.replay(recipe, &mut stored, &mut |plain| {
                    content = self.content(checksum.clone(), &mut tap(plain, count), depth)?;
                    Ok(())
                })?;
                self.memory.give_back(codec.memory(recipe));
            }
            Form::Puffed(codec) => {
                let (len, mut puffed) = (self.columns.lengths.varint()?, Vec::new());
                self.memory.take(puff_memory(len))?;
                self.flat.copy_to(len, &mut puffed)?;
                stored.write_all(&codec.huff(&puffed)?)?;
                self.memory.give_back(puff_memory(len));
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

/// Counts and sums the bytes that pass.
struct Summed<'a> {
    out: &'a mut dyn Write,
    len: u64,
    checksum: Checksum,
}

impl<'a> Summed<'a> {
    fn new(out: &'a mut dyn Write, checksum: Checksum) -> Self {
        Self { out, len: 0, checksum }
    }
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.len += bytes.len() as u64;
        self.checksum.update(bytes);
        self.out.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
