//! Cuts the new image into zeros, copies and bounded chunks, and finds each chunk its source.
//!
//! Files guide the cuts where the image is ext2, ext3 or ext4. All other blocks are cut into windows.
//! Beyond the chunks in hand, planning takes a few dozen bytes for each block.

mod files;
mod groups;
mod origins;
mod sources;

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use self::files::Files;
use self::origins::Origin;
use self::sources::Finder;
use super::extents::Extents;
use super::format::BLOCK_LEN;
use crate::options::Stage;
use crate::{DiffOptions, Result};

/// Bounds on a chunk, in blocks.
#[derive(Clone, Copy)]
pub struct Limits {
    /// An archive or an executable stays in one piece up to this.
    pub file: usize,
    /// Anything else is cut into pieces of this.
    pub piece: usize,
    /// Small files share a chunk up to this, and so a header and a compressor. 0 keeps them apart.
    pub group: usize,
    /// The most old blocks that a chunk draws on.
    pub source: usize,
}

/// Each block of the new image is in exactly one place here. No partial old block is named.
#[derive(Default)]
pub struct Plan {
    /// In ascending order.
    pub zeros: Extents,
    /// In ascending order of the new block. A block that has not moved is its own copy.
    pub copies: Vec<BlockCopy>,
    pub chunks: Vec<Chunk>,
}

#[derive(Debug, Clone, Copy)]
pub struct BlockCopy {
    pub old: u64,
    pub new: u64,
}

/// Blocks that need data.
#[derive(Debug, Clone)]
pub struct Chunk {
    pub new: Extents,
    /// The old blocks that they may resemble, none of them twice. May be empty.
    pub old: Extents,
    /// Whether the image has files, and these blocks are in none.
    pub is_loose: bool,
    /// For `old` and then `new`, once gathered: all their bytes, in an order that keeps files whole.
    pub reading_orders: [Vec<Range<usize>>; 2],
}

impl Chunk {
    /// Blocks that draw on none, in an image whose files play no part.
    pub fn without_source(new: Extents) -> Self {
        Self { new, old: Extents::default(), is_loose: false, reading_orders: Default::default() }
    }
}

impl Plan {
    pub fn new(old: &[u8], new: &[u8], limits: Limits) -> Self {
        let old = &old[..old.len() - old.len() % BLOCK_LEN as usize];
        let (old_files, new_files) = rayon::join(|| Files::of(old), || Files::of(new));
        let same_named = new_files.same_named_in(&old_files);
        let origins = origins::find(old, new, &old_files, &new_files, &same_named);

        let groups = groups::of_changes(&new_files, &origins, limits);

        let mut plan = Self::default();
        let mut is_chunked = vec![false; origins.len()];
        for &block in groups.iter().flatten().flat_map(|piece| &piece.blocks) {
            is_chunked[block as usize] = true;
        }
        for (new, origin) in (0..).zip(&origins).filter(|it| !is_chunked[it.0 as usize]) {
            match *origin {
                Origin::Old(old) => plan.copies.push(BlockCopy { old, new }),
                _ => plan.zeros.extend([new]),
            }
        }
        if !groups.is_empty() {
            let finder = Finder::new([old, new], [&old_files, &new_files], &same_named, &origins);
            let chunks = groups.par_iter().map(|pieces| {
                let new = pieces.iter().flat_map(|piece| &piece.blocks).copied().collect();
                let old = finder.source(pieces, limits.source);
                let reading_orders = [old_files.reading_order(&old), new_files.reading_order(&new)];
                let is_loose = pieces[0].file.is_none() && !new_files.list.is_empty();
                Chunk { new, old, is_loose, reading_orders }
            });
            plan.chunks = chunks.collect();
        }
        plan
    }
}

/// The last block may be short.
fn block(image: &[u8], number: u64) -> &[u8] {
    let rest = &image[(number * BLOCK_LEN) as usize..];
    &rest[..rest.len().min(BLOCK_LEN as usize)]
}

/// The results of `work` for each chunk, in order. The largest start first, and no more are in hand
/// than there are threads, however the work inside them is stolen.
pub fn map_chunks<T: Send>(
    chunks: &[Chunk],
    options: &DiffOptions,
    work: impl Fn(&Chunk) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    let total = chunks.iter().map(|chunk| chunk.new.byte_len()).sum();
    let stage = Stage::start(options.monitor(), "diffing", total);
    let mut queue: Vec<_> = chunks.iter().enumerate().collect();
    queue.sort_by_key(|(_, chunk)| std::cmp::Reverse(chunk.new.count()));
    let next = AtomicUsize::new(0);
    let lanes = (0..rayon::current_num_threads()).into_par_iter().map(|_| {
        let mut done = Vec::new();
        while let Some(&(index, chunk)) = queue.get(next.fetch_add(1, Ordering::Relaxed)) {
            let result = work(chunk).inspect_err(|_| next.store(queue.len(), Ordering::Relaxed));
            done.push((index, result?));
            stage.advance(chunk.new.byte_len() as usize)?;
        }
        Ok(done)
    });
    let mut done: Vec<_> = lanes.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    done.sort_by_key(|it| it.0);
    Ok(done.into_iter().map(|it| it.1).collect())
}
