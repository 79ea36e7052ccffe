//! Generates an in-place payload.

use rayon::prelude::*;

use super::order::{Order, Task, Work, order};
use crate::compression::Compressor;
use crate::formats::bsdiff;
use crate::formats::crau::extents::Extents;
use crate::formats::crau::format::{BLOCK_LEN, ImageInfo, Kind, Major, Manifest, Operation};
use crate::formats::crau::plan::{self, BlockCopy, Chunk, Limits, Plan};
use crate::formats::crau::writer::{Blob, Payload, Spool};
use crate::{DiffOptions, Format, Result};

/// A journal holds at most the blocks that one operation writes, so these bound it: 8 MiB.
const LIMITS: Limits = Limits { file: 2048, piece: 1024, group: 0, source: 3072 };
/// The blocks of one move. More make fewer operations, but a larger journal.
const MOVE_BLOCKS: usize = 512;
/// The blocks of one closing replacement, whose blob an applier holds.
const CLOSING_BLOCKS: usize = 2048;
/// What naming an extent adds to the manifest, roughly.
const EXTENT_COST: usize = 8;
/// The blocks of no file go last as a replacement, which makes them scratch until then. Only a
/// delta that saves this many bytes, as for data that lies outside the file system, is worth more.
const MIN_LOOSE_SAVING: usize = 64 << 10;

type Encoded = (Kind, Blob);

pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Payload> {
    let Plan { zeros, copies, chunks } = Plan::new(old, new, LIMITS);
    let quiet = DiffOptions { format: Format::Bsdiff, progress: None, ..*options };
    let encoder = Encoder { old, new, options: quiet, spool: Spool::new() };
    let is_settled = |number| block(old, number).is_some_and(|it| Some(it) == block(new, number));

    let mut closing: Vec<_> = zeros.blocks().filter(|&it| !is_settled(it)).collect();
    let mut tasks = Vec::new();
    let encoded = plan::map_chunks(&chunks, options, |chunk| encoder.task(chunk))?;
    for (chunk, task) in chunks.iter().zip(encoded) {
        match task {
            Some(task) => tasks.push(task),
            None => closing.extend(chunk.new.blocks()),
        }
    }
    let moved: Vec<_> = copies.into_iter().filter(|copy| !is_settled(copy.new)).collect();
    tasks.extend(moved.chunks(MOVE_BLOCKS).map(move_task));

    // Scratch is what will be replaced anyway, free space, and what a shrinking image leaves.
    let len = old.len().max(new.len());
    let new_blocks = new.len().div_ceil(BLOCK_LEN as usize);
    let mut spare = vec![false; len.div_ceil(BLOCK_LEN as usize)];
    zeros.blocks().chain(closing.iter().copied()).for_each(|it| spare[it as usize] = true);
    spare[new_blocks..].fill(true);
    let Order { mut tasks, unmoved, used_scratch } = order(tasks, &spare, len / BLOCK_LEN as usize);

    let mut closing: Vec<_> = numbers(closing.into_iter());
    closing.extend(used_scratch.into_iter().filter(|&it| it < new_blocks));
    closing.sort_unstable();
    closing.dedup();
    let replaced = unmoved.chunks(CLOSING_BLOCKS).chain(closing.chunks(CLOSING_BLOCKS));
    tasks.extend(replaced.map(|blocks| Task::new(Vec::new(), blocks.into(), Work::Unencoded)));
    let operations = tasks.par_iter().map(|task| encoder.operation(task));
    let operations = operations.collect::<Result<Vec<_>>>()?;

    let (old_info, new_info) =
        rayon::join(|| Some(ImageInfo::of(old)), || Some(ImageInfo::of(new)));
    Ok(Payload::new(Major::InPlace, encoder.spool, operations, |operations| Manifest {
        operations,
        old_info,
        new_info,
        ..Manifest::default()
    }))
}

/// The last block may be short.
fn block(image: &[u8], number: u64) -> Option<&[u8]> {
    image.chunks(BLOCK_LEN as usize).nth(number as usize)
}

fn numbers(blocks: impl Iterator<Item = u64>) -> Vec<usize> {
    blocks.map(|block| block as usize).collect()
}

fn extents(blocks: impl Iterator<Item = usize>) -> Extents {
    blocks.map(|block| block as u64).collect()
}

fn move_task(copies: &[BlockCopy]) -> Task<Encoded> {
    let (from, to) = copies.iter().map(|copy| (copy.old as usize, copy.new as usize)).unzip();
    Task::new(from, to, Work::Move)
}

struct Encoder<'a> {
    old: &'a [u8],
    new: &'a [u8],
    options: DiffOptions<'a>,
    spool: Spool,
}

impl Encoder<'_> {
    /// The task that makes `chunk`, unless it is left to the closing replacement.
    fn task(&self, chunk: &Chunk) -> Result<Option<Task<Encoded>>> {
        let min_saving = if chunk.is_loose { MIN_LOOSE_SAVING } else { 0 };
        let (kind, blob) = self.smallest(&chunk.old, &chunk.new, min_saving)?;
        let reads = match kind {
            Kind::Bsdiff => numbers(chunk.old.blocks()),
            _ if chunk.is_loose => return Ok(None),
            _ => Vec::new(),
        };
        let work = Work::Encoded((kind, self.spool.add(&blob)?));
        Ok(Some(Task::new(reads, numbers(chunk.new.blocks()), work)))
    }

    /// A replacement, or a delta if that saves more than `min_saving` bytes.
    fn smallest(&self, from: &Extents, to: &Extents, min_saving: usize) -> Result<(Kind, Vec<u8>)> {
        let new = to.gather(self.new);
        // An applier fills up the last block with zeros.
        let padding = new.iter().rev().take(BLOCK_LEN as usize - 1).take_while(|&&it| it == 0);
        let plain = &new[..new.len() - padding.count()];
        let packed =
            Compressor::Bzip2.compress(plain, self.options.effort, self.options.monitor())?;
        let replacement = match packed.len() < plain.len() {
            true => (Kind::ReplaceBz, packed),
            false => (Kind::Replace, plain.to_vec()),
        };
        if from.count() == 0 || replacement.1.len() <= min_saving {
            return Ok(replacement);
        }
        let delta = bsdiff::generate(&from.gather(self.old), &new, &self.options)?;
        let cost = delta.len() + from.runs().len() * EXTENT_COST + min_saving;
        Ok(if cost < replacement.1.len() { (Kind::Bsdiff, delta) } else { replacement })
    }

    fn operation(&self, task: &Task<Encoded>) -> Result<(Operation, Option<Blob>)> {
        let to = extents(task.writes.iter().copied());
        let (kind, blob) = match task.work {
            Work::Move => (Kind::Move, None),
            Work::Encoded((kind, blob)) => (kind, Some(blob)),
            Work::Unencoded => {
                let from = extents(task.reads.iter().map(|read| read.old));
                let (kind, blob) = self.smallest(&from, &to, 0)?;
                (kind, Some(self.spool.add(&blob)?))
            }
        };
        let mut operation =
            Operation { kind: kind.into(), dst_extents: to.to_wire(), ..Operation::default() };
        let from = extents(task.reads.iter().map(|read| read.at));
        if matches!(kind, Kind::Move | Kind::Bsdiff) {
            operation.src_extents = from.to_wire();
        }
        if kind == Kind::Bsdiff {
            (operation.src_length, operation.dst_length) =
                (Some(from.byte_len()), Some(to.byte_len()));
        }
        Ok((operation, blob))
    }
}
