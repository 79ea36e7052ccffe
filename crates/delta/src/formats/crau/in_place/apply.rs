//! Applies an in-place payload as it arrives.

use std::cell::RefCell;
use std::io::{self, Read, Seek, Write};
use std::ops::Range;

use super::journal::{Record, Snapshot, hash_untouched, overlap};
use crate::error::{check_limit, ensure};
use crate::formats::crau::disk::{Disk, Image, Journal, in_temporary_file};
use crate::formats::crau::format::{BLOCK_LEN, Hash, Identity, Kind, Major, Manifest};
use crate::formats::crau::operation::{Step, Target};
use crate::formats::crau::reader::PayloadReader;
use crate::options::Stage;
use crate::rereads::Rereads;
use crate::{ApplyOptions, Error, Result};

const SUPPORTED: &[Kind] = &[Kind::Move, Kind::Bsdiff, Kind::Replace, Kind::ReplaceBz];
/// The first block of an extent that lies nowhere on the disk.
const SPARSE_HOLE: u64 = u64::MAX;

/// Turns `image` into the new image, with a [`CrauInPlace`](crate::Format::CrauInPlace) payload.
///
/// Nothing is written unless `image` is the old image, or one that `journal` shows this payload to
/// have begun on. The new image is left as it is. `Ok` means that the image has the right hash and,
/// given [`ApplyOptions::public_key`], that the signature holds. The signature comes last: to check
/// it before the first write, call [`verify_in_place`].
///
/// After any interruption, call it again with the same journal and the payload from its start.
/// Success leaves the journal empty.
pub fn apply_in_place(
    image: &mut dyn Disk,
    payload: &mut dyn Read,
    journal: &mut dyn Journal,
    options: &ApplyOptions,
) -> Result<()> {
    run(image, payload, Some(journal), options)
}

/// Checks all of an in-place payload that can be checked without an image: its manifest, the hash
/// of each blob and, given a public key, its signature.
pub fn verify_in_place(payload: &mut dyn Read, options: &ApplyOptions) -> Result<()> {
    let (mut payload, manifest) = PayloadReader::open(payload, options)?;
    for step in Update::new(payload.major, &manifest, options)?.steps {
        payload.blob(step.operation)?;
    }
    payload.finish()
}

/// Streams the new image to `out`, by way of a temporary copy of `old`.
pub fn apply(
    old: &[u8],
    mut payload: &[u8],
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    let mut copy = tempfile::tempfile().map_err(in_temporary_file)?;
    copy.write_all(old).map_err(in_temporary_file)?;
    run(&mut copy, &mut payload, None, options)?;
    copy.rewind()?;
    Ok(io::copy(&mut copy, out).map(drop)?)
}

/// Without a journal nothing is synced, and only the old image will do.
fn run(
    image: &mut dyn Disk,
    payload: &mut dyn Read,
    journal: Option<&mut dyn Journal>,
    options: &ApplyOptions,
) -> Result<()> {
    let (mut payload, manifest) = PayloadReader::open(payload, options)?;
    let update = Update::new(payload.major, &manifest, options)?;
    // The hashes go before the journal: the image may have been restored since that was written.
    let is_old = holds(image, update.old)?;
    let Some(journal) = journal else {
        if !is_old {
            return Err(update.wrong_old(image.size()?));
        }
        update.run(image, &mut payload, None, &mut |_, _, _| Ok(()), options)?;
        return payload.finish();
    };

    if is_old || !holds(image, update.new)? {
        let stored = if is_old { Vec::new() } else { journal.load()? };
        let record = Record::parse(&stored, &payload.id);
        let size = image.size()?;
        if !is_old && (record.is_none() || size < update.kept_len()) {
            return Err(update.wrong_old(size));
        }
        let (id, untouched) = (payload.id, update.hash_untouched(image)?);
        if record.as_ref().is_some_and(|record| !update.fits(record, &untouched)) {
            return Err(Error::wrong_old("it is not the image that the journal was kept for"));
        }
        let mut checkpoint = |image: &mut dyn Disk, finished, saved: &[u8]| {
            image.sync()?;
            journal.store(&Record { image: untouched, finished, saved }.to_bytes(&id))
        };
        if is_old {
            // Even a change of length must not come before the first record.
            checkpoint(image, 0, &[])?;
        }
        update.run(image, &mut payload, record, &mut checkpoint, options)?;
    }
    payload.finish()?;
    image.sync()?;
    Ok(journal.store(&[])?)
}

/// Whether `image` is the one named. A device may be longer than the image on it.
fn holds(image: &dyn Disk, identity: Identity) -> io::Result<bool> {
    Ok((image.is_device()? || image.size()? == identity.len) && identity.starts(image)?)
}

/// Makes the image durable, then records the number of finished operations and the saved bytes.
type Checkpoint<'a> = &'a mut dyn FnMut(&mut dyn Disk, u64, &[u8]) -> io::Result<()>;

/// A payload's update, checked as far as it can be without its blobs.
struct Update<'a> {
    old: Identity,
    new: Identity,
    /// The longer of the two, which the image is as long as meanwhile.
    longer: Identity,
    steps: Vec<Step<'a>>,
}

impl<'a> Update<'a> {
    fn new(major: Major, manifest: &'a Manifest, options: &ApplyOptions) -> Result<Self> {
        if major != Major::InPlace {
            return Err(Error::unsupported("an A/B payload cannot be applied in place"));
        }
        if !manifest.procedures.is_empty() {
            return Err(Error::unsupported("a payload that installs more than one image"));
        }
        let old = Identity::read(manifest.old_info.as_ref(), "old")?;
        let new = Identity::read(manifest.new_info.as_ref(), "new")?;
        check_limit("the new file", new.len, options.max_output)?;
        let longer = if old.len > new.len { old } else { new };

        let (mut steps, mut rereads) = (Vec::new(), Rereads::new(longer.blocks() * BLOCK_LEN));
        for operation in &manifest.operations {
            let mut extents = operation.src_extents.iter().chain(&operation.dst_extents);
            if extents.any(|extent| extent.start_block() == SPARSE_HOLE) {
                return Err(Error::unsupported("an operation on sparse holes"));
            }
            let step = Step::among(SUPPORTED, operation, longer.blocks(), longer.blocks())?;
            ensure!(step.new.count() <= longer.blocks(), "an operation writes more than the image");
            // A block may be written any number of times, so writing counts as reading does.
            rereads.count(step.old.byte_len() + step.new.byte_len(), new.len)?;
            let saved_len = total_len(&overlap(&step.old, &step.new, longer.len));
            check_limit("an operation's journal", saved_len, options.max_expanded)?;
            steps.push(step);
        }
        Ok(Self { old, new, longer, steps })
    }

    /// How many bytes the image has at every moment.
    fn kept_len(&self) -> u64 {
        self.old.len.min(self.new.len)
    }

    fn hash_untouched(&self, image: &dyn Image) -> io::Result<Hash> {
        hash_untouched(image, self.steps.iter().map(|step| &step.new), self.kept_len())
    }

    fn overlap(&self, step: &Step) -> Vec<Range<u64>> {
        overlap(&step.old, &step.new, self.longer.len)
    }

    fn fits(&self, record: &Record, untouched: &Hash) -> bool {
        let next = usize::try_from(record.finished).ok().and_then(|next| self.steps.get(next));
        let saved_len = next.map_or(0, |step| total_len(&self.overlap(step)));
        record.image == *untouched && [0, saved_len].contains(&(record.saved.len() as u64))
    }

    fn wrong_old(&self, size: u64) -> Error {
        Error::wrong_old(if size == self.old.len {
            "its SHA-256 is not the payload's".into()
        } else {
            format!("it has {size} bytes instead of {}", self.old.len)
        })
    }

    /// Runs the operations that `record` does not call finished, and checks the result.
    fn run(
        &self,
        image: &mut dyn Disk,
        payload: &mut PayloadReader,
        record: Option<Record>,
        checkpoint: Checkpoint,
        options: &ApplyOptions,
    ) -> Result<()> {
        let (finished, mut inherited) = record.map_or((0, &[][..]), |it| (it.finished, it.saved));
        image.set_len(self.longer.len)?;
        let blocks = self.steps.iter().fold(0, |sum, step| step.new.count().saturating_add(sum));
        let stage = Stage::start(options.progress, "applying", blocks.saturating_mul(BLOCK_LEN));
        for (step, number) in self.steps.iter().zip(0..) {
            if number >= finished {
                let ranges = self.overlap(step);
                let saved = match std::mem::take(&mut inherited) {
                    [] => Snapshot::save(image, &ranges)?,
                    saved => saved.to_vec(),
                };
                checkpoint(image, number, &saved)?;
                let blob = payload.blob(step.operation)?;
                let shared = Shared(RefCell::new(&mut *image));
                let source = Snapshot::new(&shared, &ranges, &saved);
                step.run((&source, self.longer.len), &blob, self.longer, &mut &shared, options)?;
            }
            stage.advance(step.new.byte_len() as usize);
        }
        // The last operations may have read what is about to be cut off.
        checkpoint(image, self.steps.len() as u64, &[])?;
        image.set_len(self.new.len)?;
        ensure!(self.new.starts(image)?, "the new image has the wrong SHA-256");
        Ok(())
    }
}

fn total_len(ranges: &[Range<u64>]) -> u64 {
    ranges.iter().map(|range| range.end - range.start).sum()
}

/// One disk as both the source and the target of an operation.
struct Shared<'a>(RefCell<&'a mut dyn Disk>);

impl Image for Shared<'_> {
    fn size(&self) -> io::Result<u64> {
        self.0.borrow().size()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.0.borrow().read_at(at, buffer)
    }
}

impl Target for &Shared<'_> {
    fn put(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.borrow_mut().write_at(at, bytes)
    }
}
