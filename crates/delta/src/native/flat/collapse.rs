//! Turns a flat form back into its file, as it arrives.

use std::cell::Cell;
use std::io::{self, BufRead, Write};

use super::layout::{BYTES, Columns, END, Form, Step, read_difference};
use super::model::{self, Checksum, Facts, Model};
use super::times::Times;
use super::zip;
use crate::buffers::tap::tap;
use crate::bytes::Reader;
use crate::codec::deflate::puff::huff_stream;
use crate::codec::deflate::replay::{self, Replayer};
use crate::container::scan::Kind;
use crate::error::{check_limit, ensure};
use crate::native::format::Allowance;
use crate::native::tree::MAX_DEPTH;
use crate::{Error, Result};

/// What is stated for remembering a record until its archive's directory has been written.
pub fn entry_memory(kind: Kind, head: &[u8]) -> u64 {
    if kind == Kind::ZipEntry { 160 + head.len() as u64 } else { 0 }
}

/// What is stated for huffing: the puff form, a block's tokens, and the stream twice.
pub fn puff_memory(len: u64) -> u64 {
    len.saturating_mul(8)
}

/// Writes to `out` the segments of the file whose flat form `flat` yields. At most
/// `max_replayed` bytes are deflated.
pub fn collapse(
    flat: &mut dyn BufRead,
    memory: u64,
    max_replayed: u64,
    out: &mut dyn Write,
) -> Result<()> {
    let memory = &Allowance::new(memory);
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
    let replayed = &Cell::new(0);
    let mut collapser =
        Collapser { flat, columns, times: Times::default(), memory, replayed, max_replayed };
    while !collapser.columns.steps.remaining().is_empty() {
        collapser.level(&mut Summed::new(out, Checksum::None), 0)?;
    }
    collapser.columns.in_order().into_iter().try_for_each(Reader::finish)?;
    collapser.flat.finish()
}

struct Collapser<'a, R> {
    flat: Reader<R>,
    columns: Columns<Reader<&'a [u8]>>,
    times: Times,
    memory: &'a Allowance,
    /// The content of all replayed streams so far.
    replayed: &'a Cell<u64>,
    max_replayed: u64,
}

impl<R: BufRead> Collapser<'_, R> {
    fn level(&mut self, out: &mut Summed, depth: u32) -> Result<()> {
        let mut model = Model::default();
        loop {
            match self.columns.steps.u8()? {
                END => return Ok(()),
                BYTES => self.flat.copy_to(self.columns.lengths.varint()?, out)?,
                step => {
                    ensure!(depth < MAX_DEPTH, "the layout nests more than {MAX_DEPTH} deep");
                    self.record(Step::parse(step)?, &mut model, out, depth + 1)?;
                }
            }
        }
    }

    fn record(
        &mut self,
        step: Step,
        model: &mut Model,
        out: &mut Summed,
        depth: u32,
    ) -> Result<()> {
        let (kind, at) = (step.kind, out.len);
        if kind == Kind::ZipListing {
            let skip = self.columns.steps.signed_varint()?;
            model.zip.next = model.zip.next.wrapping_add_signed(skip as isize);
        }
        let alignment = step.padded.then(|| self.columns.steps.u8()).transpose()?;
        let mut head = read_difference(&mut self.columns.framing, &model.predict_head(kind, at))?;
        model.saw_masked_head(kind, &head);
        for field in model::time_fields(kind, &head) {
            self.times.restore(&field, &mut head, &mut self.columns.times)?;
        }

        let (mut held, mut facts) = (Held { bytes: Vec::new(), memory: self.memory }, None);
        if step.held {
            let known = self.body(step, &mut held, depth)?;
            model::mask_sizes(kind, &mut head, known);
            facts = Some(known);
        }
        model::mask_own(kind, &mut head);
        if let Some(power) = alignment {
            zip::pad(&mut head, at, power);
        }
        out.write_all(&head)?;
        out.write_all(&held.bytes)?;
        self.memory.give_back(std::mem::take(&mut held.bytes).len() as u64);

        let mut tail = Vec::new();
        if step.has_body() {
            let facts = facts.map_or_else(|| self.body(step, out, depth), Ok)?;
            let predicted = model.predict_tail(kind, &head, facts);
            tail = read_difference(&mut self.columns.framing, &predicted)?;
            out.write_all(&tail)?;
        }
        self.memory.take(entry_memory(kind, &head))?;
        model.saw(kind, at, &head, &tail);
        Ok(())
    }

    fn body(&mut self, step: Step, out: &mut dyn Write, depth: u32) -> Result<Facts> {
        let mut stored = Summed::new(out, Checksum::None);
        let (mut plain_len, mut checksum) = (0, 0);
        match step.form {
            Form::Closed => self.flat.copy_to(self.columns.lengths.varint()?, &mut stored)?,
            Form::Stored => (plain_len, checksum) = self.content(step.kind, &mut stored, depth)?,
            Form::Replayed => {
                self.memory.take(replay::MEMORY)?;
                let mut replayer = Replayer::new(self.columns.recipes.counted()?, &mut stored)?;
                let (replayed, limit) = (self.replayed, self.max_replayed);
                let count = |bytes: &[u8]| {
                    replayed.set(replayed.get() + bytes.len() as u64);
                    check_limit("the new file's expansion", replayed.get(), limit)
                };
                (plain_len, checksum) =
                    self.content(step.kind, &mut tap(&mut replayer, count), depth)?;
                replayer.finish()?;
                self.memory.give_back(replay::MEMORY);
            }
            Form::Puffed => {
                let (len, mut puffed) = (self.columns.lengths.varint()?, Vec::new());
                self.memory.take(puff_memory(len))?;
                self.flat.copy_to(len, &mut puffed)?;
                stored
                    .write_all(&huff_stream(&puffed).map_err(|cause| Error::corrupt(cause.0))?)?;
                self.memory.give_back(puff_memory(len));
            }
        }
        Ok(Facts { stored_len: stored.len, plain_len, checksum })
    }

    /// Collapses the level inside a record. Returns its length and its checksum.
    fn content(&mut self, kind: Kind, out: &mut dyn Write, depth: u32) -> Result<(u64, u32)> {
        let mut plain = Summed::new(out, Checksum::of(kind));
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

/// A body that waits for its head.
struct Held<'a> {
    bytes: Vec<u8>,
    memory: &'a Allowance,
}

impl Write for Held<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.memory.take(bytes.len() as u64).map_err(io::Error::other)?;
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
