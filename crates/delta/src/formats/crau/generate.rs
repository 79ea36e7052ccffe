//! Generates an A/B payload: a delta, or a full one if the old image is empty.

use prost::Message;
use sha2::{Digest, Sha256};

use super::encode::encode;
use super::extents::Extents;
use super::format::{BLOCK_LEN, ImageInfo, Kind, Major, Manifest, Operation, Partition};
use super::plan::{self, Chunk, Limits, Plan};
use super::writer::{Blob, Payload, Spool};
use crate::{DiffOptions, Error, Result};

/// The first minor version that has ZUCCHINI.
const DELTA_MINOR_VERSION: u32 = 8;
/// The blocks of a copy, of zeros, and of a full payload's operation: what an interruption can undo.
const STEP_BLOCKS: usize = 512;
/// An applier holds a PUFFDIFF's source whole, so these bound its memory.
const LIMITS: Limits = Limits { file: 4096, piece: 1024, group: 512, source: 4608 };

type OperationWithBlob = (Operation, Option<Blob>);

pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Payload> {
    let name = options.partition;
    let is_plain = |it: char| it.is_ascii_alphanumeric() || "_-".contains(it);
    if name.is_empty() || !name.chars().all(is_plain) {
        let reason = format!("the partition name {name:?}; use letters, digits, _ and -");
        return Err(Error::unsupported(reason));
    }
    let is_delta = !old.is_empty();
    let Plan { zeros, copies, chunks } =
        if is_delta { Plan::new(old, new, LIMITS) } else { full_plan(new) };

    let spool = Spool::new();
    let mut steps = plan::map_chunks(&chunks, options, |it| step(old, new, it, &spool, options))?;
    for run in zeros.runs() {
        for start in run.clone().step_by(16 * STEP_BLOCKS) {
            let blocks = (start..run.end).take(16 * STEP_BLOCKS).collect();
            steps.push((operation(Kind::Zero, &blocks), None));
        }
    }
    for copies in copies.chunks(STEP_BLOCKS) {
        let from: Extents = copies.iter().map(|copy| copy.old).collect();
        let copy = operation(Kind::SourceCopy, &copies.iter().map(|copy| copy.new).collect());
        steps.push((with_source(copy, &from, &from.gather(old)), None));
    }
    // In the image's own order, an applier can pass on most of its output at once.
    steps.sort_by_cached_key(|step| step.0.dst_extents.iter().map(|it| it.start_block()).min());

    let (old_info, new_info) =
        rayon::join(|| is_delta.then(|| ImageInfo::of(old)), || Some(ImageInfo::of(new)));
    let partition = Partition { name: name.into(), old_info, new_info, ..Partition::default() };
    Ok(Payload::new(Major::Ab, spool, steps, |operations| Manifest {
        minor_version: Some(if is_delta { DELTA_MINOR_VERSION } else { 0 }),
        partitions: vec![Partition { operations, ..partition }],
        ..Manifest::default()
    }))
}

/// Replacements alone, of one extent each, which is all that payload dumpers expect.
fn full_plan(new: &[u8]) -> Plan {
    let blocks = (new.len() as u64).div_ceil(BLOCK_LEN);
    let chunks = (0..blocks)
        .step_by(STEP_BLOCKS)
        .map(|start| Chunk::without_source((start..blocks).take(STEP_BLOCKS).collect()));
    Plan { chunks: chunks.collect(), ..Plan::default() }
}

fn step(
    old: &[u8],
    new: &[u8],
    chunk: &Chunk,
    spool: &Spool,
    options: &DiffOptions,
) -> Result<OperationWithBlob> {
    let source = chunk.old.gather(old);
    let naming = with_source(Operation::default(), &chunk.old, &source);
    let (kind, blob) = encode(
        &source,
        &chunk.new.gather(new),
        &chunk.reading_orders,
        naming.encoded_len(),
        options,
    )?;
    let mut operation = operation(kind, &chunk.new);
    if !matches!(kind, Kind::Replace | Kind::ReplaceBz | Kind::ReplaceXz) {
        (operation.src_extents, operation.src_sha256) = (naming.src_extents, naming.src_sha256);
    }
    Ok((operation, Some(spool.add(&blob)?)))
}

fn operation(kind: Kind, new: &Extents) -> Operation {
    Operation { kind: kind.into(), dst_extents: new.to_wire(), ..Operation::default() }
}

fn with_source(operation: Operation, extents: &Extents, bytes: &[u8]) -> Operation {
    let src_sha256 = Some(Sha256::digest(bytes).to_vec());
    Operation { src_extents: extents.to_wire(), src_sha256, ..operation }
}
