//! Applies an in-place payload as it arrives.

use std::cell::RefCell;
use std::io::{self, Read, Seek, Write};
use std::ops::Range;

use super::journal::{JournalEntry, Snapshot, hash_untouched, overlap, union};
use crate::error::{check_limit, ensure};
use crate::formats::crau::disk::{Disk, Image, Journal, in_temporary_file};
use crate::formats::crau::format::{
    BLOCK_LEN, Hash, Identity, Listing, Major, Manifest, WRONG_RESULT,
};
use crate::formats::crau::operation::{CheckedOperation, Target};
use crate::formats::crau::reader::PayloadReader;
use crate::options::{Monitor, Stage};
use crate::rereads::Rereads;
use crate::{ApplyOptions, Error, Result};

/// Turns `image` into the new image, with a [`CrauInPlace`](crate::Format::CrauInPlace) payload.
///
/// Nothing is written unless `image` is the old image, or one that `journal` shows this payload to
/// have begun on; a full payload overwrites any image. The new image is left as it is. `Ok` means
/// that the image has the right hash and, given [`ApplyOptions::public_key`], that the signature
/// holds. The signature comes last: to check it before the first write, call [`verify_in_place`].
///
/// After any interruption, call it again with the same journal and the payload from its start.
/// Success leaves the journal empty.
///
/// # Errors
///
/// Those of [`apply`](crate::apply). [`Error::Io`] also covers the payload, the disk and the
/// journal.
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
///
/// # Errors
///
/// Those of [`apply_in_place`] that need no image.
pub fn verify_in_place(payload: &mut dyn Read, options: &ApplyOptions) -> Result<()> {
    let (mut payload, manifest) = PayloadReader::open(payload, options)?;
    for step in Update::new(payload.major, &manifest, options)?.steps {
        options.monitor().check()?;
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
    let monitor = options.monitor();
    let Some(journal) = journal else {
        if !update.old.map_or(Ok(true), |old| holds(image, old, monitor))? {
            return Err(update.wrong_old(image.size()?));
        }
        update.run(image, &mut payload, None, &mut |_, _, _| Ok(()), options)?;
        ensure!(update.new.starts(image, monitor)?, "{WRONG_RESULT}");
        return payload.finish();
    };

    // The hashes go before the journal: the image may have been restored since that was written.
    let (is_old, is_full) =
        (update.old.map_or(Ok(false), |old| holds(image, old, monitor))?, update.old.is_none());
    if is_old || !holds(image, update.new, monitor)? {
        let stored = if is_old { Vec::new() } else { journal.load()? };
        let record = JournalEntry::parse(&stored, &payload.id);
        let size = image.size()?;
        if !is_old && !is_full && (record.is_none() || size < update.kept_len()) {
            return Err(update.wrong_old(size));
        }
        let (id, untouched) = (payload.id, update.hash_untouched(image)?);
        if record.as_ref().is_some_and(|record| !update.fits(record, &untouched)) {
            return Err(Error::wrong_old("it is not the image that the journal was kept for"));
        }
        let mut checkpoint = |image: &mut dyn Disk, finished, saved: &[u8]| {
            image.sync()?;
            journal.store(&JournalEntry { image: untouched, finished, saved }.to_bytes(&id))
        };
        let is_resumed = record.is_some();
        if !is_resumed {
            // Even a change of length must not come before the first record.
            checkpoint(image, 0, &[])?;
        }
        update.run(image, &mut payload, record, &mut checkpoint, options)?;
        let is_right = update.new.starts(image, monitor)?;
        if !is_right && is_full && is_resumed {
            // No byte tells a full payload's images apart, but it can start over on any.
            journal.store(&[])?;
            return Err(Error::wrong_old("it has changed since the interruption; apply it again"));
        }
        ensure!(is_right, "{WRONG_RESULT}");
    } else if image.is_device()? {
        image.set_len(update.new.len)?;
    }
    payload.finish()?;
    image.sync()?;
    Ok(journal.store(&[])?)
}

/// The image that `name` picks, by default the main one. Flatcar's payloads also hold a kernel.
fn choose<'a>(manifest: &'a Manifest, name: Option<&str>) -> Result<Listing<'a>> {
    // A payload of one image has no name for it, so any will do that is not a procedure's.
    let picks =
        |name: &&str| !manifest.procedures.is_empty() || Manifest::PROCEDURES.contains(name);
    let name = name.filter(picks).unwrap_or(Manifest::MAIN_IMAGE);
    manifest.listings().find(|image| image.name == name).ok_or_else(|| {
        let names: Vec<_> = manifest.listings().map(|image| image.name).collect();
        Error::unsupported(format!("the payload has no partition {name:?}, only {names:?}"))
    })
}

/// Whether `image` is the one named. A device may be longer than the image on it.
fn holds(image: &dyn Disk, identity: Identity, monitor: Monitor) -> Result<bool> {
    Ok((image.is_device()? || image.size()? == identity.len) && identity.starts(image, monitor)?)
}

/// Makes the image durable, then records the number of finished operations and the saved bytes.
type Checkpoint<'a> = &'a mut dyn FnMut(&mut dyn Disk, u64, &[u8]) -> io::Result<()>;

/// A payload's update, checked as far as it can be without its blobs.
struct Update<'a> {
    /// A full payload has none.
    old: Option<Identity>,
    new: Identity,
    /// The longer of the two, which the image is as long as meanwhile.
    longer: Identity,
    steps: Vec<CheckedOperation<'a>>,
}

impl<'a> Update<'a> {
    fn new(major: Major, manifest: &'a Manifest, options: &ApplyOptions) -> Result<Self> {
        if major != Major::InPlace {
            return Err(Error::unsupported("an A/B payload cannot be applied in place"));
        }
        let image = choose(manifest, options.partition)?;
        let old = image.old_info.map(|info| Identity::read(Some(info), "old")).transpose()?;
        let new = Identity::read(image.new_info, "new")?;
        check_limit("the new file", new.len, options.max_output)?;
        let longer = old.filter(|old| old.len > new.len).unwrap_or(new);

        let (mut steps, mut rereads) = (Vec::new(), Rereads::new(longer.blocks() * BLOCK_LEN));
        for operation in image.operations {
            let step = CheckedOperation::in_place(operation, longer.blocks())?;
            ensure!(
                old.is_some() || step.old.count() == 0,
                "the manifest lacks the old image's size or hash"
            );
            // A block may be written any number of times, so writing counts as reading does.
            rereads.count(step.old.byte_len() + step.new.byte_len(), new.len)?;
            let saved_len = total_len(&overlap(&step.old, &step.new, longer.len));
            check_limit("an operation's journal", saved_len, options.max_expanded)?;
            steps.push(step);
        }
        let written = || total_len(&union(steps.iter().map(|step| &step.new), new.len));
        ensure!(
            old.is_some() || written() == new.len,
            "the manifest has no old image, and does not write all of the new one"
        );
        Ok(Self { old, new, longer, steps })
    }

    /// How many bytes the image has at every moment.
    fn kept_len(&self) -> u64 {
        self.old.map_or(0, |old| old.len.min(self.new.len))
    }

    fn hash_untouched(&self, image: &dyn Image) -> io::Result<Hash> {
        hash_untouched(image, self.steps.iter().map(|step| &step.new), self.kept_len())
    }

    fn overlap(&self, step: &CheckedOperation) -> Vec<Range<u64>> {
        overlap(&step.old, &step.new, self.longer.len)
    }

    fn fits(&self, record: &JournalEntry, untouched: &Hash) -> bool {
        let next = usize::try_from(record.finished).ok().and_then(|next| self.steps.get(next));
        let saved_len = next.map_or(0, |step| total_len(&self.overlap(step)));
        record.image == *untouched && [0, saved_len].contains(&(record.saved.len() as u64))
    }

    fn wrong_old(&self, size: u64) -> Error {
        Error::wrong_old(match self.old {
            Some(old) if old.len != size => format!("it has {size} bytes instead of {}", old.len),
            _ => "its SHA-256 is not the payload's".into(),
        })
    }

    /// Runs the operations that `record` does not call finished.
    fn run(
        &self,
        image: &mut dyn Disk,
        payload: &mut PayloadReader,
        record: Option<JournalEntry>,
        checkpoint: Checkpoint,
        options: &ApplyOptions,
    ) -> Result<()> {
        let (finished, mut inherited) = record.map_or((0, &[][..]), |it| (it.finished, it.saved));
        image.set_len(self.longer.len)?;
        let blocks = self.steps.iter().fold(0, |sum, step| step.new.count().saturating_add(sum));
        let stage = Stage::start(options.monitor(), "applying", blocks.saturating_mul(BLOCK_LEN));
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
            stage.advance(step.new.byte_len() as usize)?;
        }
        // The last operations may have read what is about to be cut off.
        checkpoint(image, self.steps.len() as u64, &[])?;
        Ok(image.set_len(self.new.len)?)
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
