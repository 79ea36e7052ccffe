//! Applies an A/B payload as it arrives: to a disk, with resumption, or to a stream.

use std::io::{self, Read, Write};

use super::disk::{Disk, Image, Journal};
use super::format::{BLOCK_LEN, Hash, Identity, Major, Manifest, Partition, WRONG_RESULT};
use super::operation::{CheckedOperation, Target};
use super::reader::PayloadReader;
use super::sequence::Sequencer;
use crate::error::{check_limit, ensure};
use crate::options::Stage;
use crate::rereads::Rereads;
use crate::{ApplyOptions, Error, Result};

/// Makes `target` the new image, from `old` and a [`Format::Crau`](crate::Format::Crau) payload.
///
/// Nothing is written until the manifest, its signature and the old image have been checked. A full
/// payload never reads `old`. `Ok` means that the target has the right hash and, given
/// [`ApplyOptions::public_key`], that the payload's signature holds.
///
/// After an interruption, call it again with the same target and journal, and the payload from its
/// start: finished operations are passed over. Success leaves the journal empty.
///
/// # Errors
///
/// Those of [`apply`](crate::apply). [`Error::Io`] also covers the payload, the disk and the
/// journal.
pub fn apply_ab(
    old: &dyn Image,
    payload: &mut dyn Read,
    target: &mut dyn Disk,
    journal: &mut dyn Journal,
    options: &ApplyOptions,
) -> Result<()> {
    let (mut payload, manifest) = PayloadReader::open(payload, options)?;
    let update = Update::new(old, payload.major, &manifest, options)?;
    let is_intact = target.size()? >= update.new.len;
    let finished = finished_steps(&journal.load()?, &payload.id).filter(|_| is_intact).unwrap_or(0);
    if finished == 0 {
        // Another payload's record must not outlive the bytes that it speaks of.
        journal.store(&[])?;
    }
    target.set_len(update.new.len)?;

    let stage = Stage::start(options.monitor(), "applying", update.len());
    for (step, count) in update.steps.iter().zip(1u64..) {
        if count > finished {
            update.run(step, &mut payload, &mut OnDisk(target), options)?;
            target.sync()?;
            journal.store(&[&payload.id[..], &count.to_be_bytes()].concat())?;
        }
        stage.advance(step.new.byte_len() as usize)?;
    }
    payload.finish()?;
    target.sync()?;
    let is_right = update.new.starts(target, options.monitor())?;
    journal.store(&[])?;
    ensure!(is_right || finished > 0, "{WRONG_RESULT}");
    ensure!(is_right, "{WRONG_RESULT}; the target may have changed meanwhile, so apply it again");
    Ok(())
}

/// Streams the new image to `out`.
pub fn apply(
    old: &[u8],
    mut payload: &[u8],
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    let (mut payload, manifest) = PayloadReader::open(&mut payload, options)?;
    let update = Update::new(&old, payload.major, &manifest, options)?;
    let mut target = Sequencer::new(out);
    let stage = Stage::start(options.monitor(), "applying", update.len());
    for step in &update.steps {
        update.run(step, &mut payload, &mut target, options)?;
        stage.advance(step.new.byte_len() as usize)?;
    }
    payload.finish()?;
    ensure!(target.finish() == update.new.hash, "{WRONG_RESULT}");
    Ok(())
}

/// A record is the payload's identity, then a count.
fn finished_steps(record: &[u8], id: &Hash) -> Option<u64> {
    Some(u64::from_be_bytes(record.strip_prefix(id)?.try_into().ok()?))
}

struct OnDisk<'a>(&'a mut dyn Disk);

impl Target for OnDisk<'_> {
    fn put(&mut self, at: u64, bytes: &[u8]) -> io::Result<()> {
        self.0.write_at(at, bytes)
    }
}

/// One partition's update, checked as far as it can be without its blobs.
struct Update<'a> {
    old: (&'a dyn Image, u64),
    new: Identity,
    steps: Vec<CheckedOperation<'a>>,
}

impl<'a> Update<'a> {
    fn new(
        image: &'a dyn Image,
        major: Major,
        manifest: &'a Manifest,
        options: &ApplyOptions,
    ) -> Result<Self> {
        if major != Major::Ab {
            return Err(Error::unsupported("an in-place payload cannot be applied as A/B"));
        }
        let partition = choose(&manifest.partitions, options.partition)?;
        for (extent, what) in [
            (partition.hash_tree_extent, "computing a dm-verity hash tree"),
            (partition.fec_extent, "computing forward error correction"),
        ] {
            if extent.is_some_and(|extent| extent.num_blocks() > 0) {
                return Err(Error::unsupported(what));
            }
        }
        let old = partition.old_info.as_ref().map(|it| Identity::read(Some(it), "old"));
        let (old, new) = (old.transpose()?, Identity::read(partition.new_info.as_ref(), "new")?);
        check_limit("the new file", new.len, options.max_output)?;

        let old_blocks = old.map_or(0, Identity::blocks);
        let steps = partition
            .operations
            .iter()
            .map(|it| CheckedOperation::new(it, old_blocks, new.blocks()));
        let steps = steps.collect::<Result<Vec<_>>>()?;
        check_coverage(&steps, new.blocks())?;
        let (mut rereads, mut written) = (Rereads::new(old_blocks * BLOCK_LEN), 0);
        for step in &steps {
            written += step.new.byte_len();
            rereads.count(step.old.byte_len(), written)?;
        }
        if let Some(old) = old {
            check_old(image, old, options)?;
        }
        Ok(Self { old: (image, old.map_or(0, |old| old.len)), new, steps })
    }

    /// The bytes that the operations write.
    fn len(&self) -> u64 {
        self.steps.iter().map(|step| step.new.byte_len()).sum()
    }

    fn run(
        &self,
        step: &CheckedOperation,
        payload: &mut PayloadReader,
        target: &mut dyn Target,
        options: &ApplyOptions,
    ) -> Result<()> {
        step.run(self.old, &payload.blob(step.operation)?, self.new, target, options)
    }
}

fn choose<'a>(partitions: &'a [Partition], name: Option<&str>) -> Result<&'a Partition> {
    ensure!(!partitions.is_empty(), "the manifest lists no partition");
    let names = || partitions.iter().map(|it| &it.name).collect::<Vec<_>>();
    match (name, partitions) {
        (None, [only]) => Ok(only),
        (None, _) => Err(format!("the payload has the partitions {:?}; choose one", names())),
        (Some(name), _) => (partitions.iter().find(|it| it.name == name))
            .ok_or_else(|| format!("the payload has no partition {name:?}, only {:?}", names())),
    }
    .map_err(Error::unsupported)
}

/// Insists that each block is written exactly once.
fn check_coverage(steps: &[CheckedOperation], blocks: u64) -> Result<()> {
    let mut runs: Vec<_> = steps.iter().flat_map(|step| step.new.runs()).collect();
    runs.sort_unstable_by_key(|run| run.start);
    let mut next = 0;
    for run in runs.into_iter().chain([&(blocks..blocks)]) {
        ensure!(run.start >= next, "block {} is written twice", run.start);
        ensure!(run.start == next, "no operation writes block {next}");
        next = run.end;
    }
    Ok(())
}

/// A partition may be longer than the image on it.
fn check_old(image: &dyn Image, expected: Identity, options: &ApplyOptions) -> Result<()> {
    match image.size()? {
        _ if expected.starts(image, options.monitor())? => Ok(()),
        len if len == expected.len => Err(Error::wrong_old("its SHA-256 is not the payload's")),
        len => Err(Error::wrong_old(format!("it has {len} bytes instead of {}", expected.len))),
    }
}
