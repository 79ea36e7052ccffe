//! Chooses the blocks to puff, and diffs the two puff streams.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use rayon::prelude::*;

use super::apply::CACHE_LEN;
use super::format::{Body, Patch, PuffMap, Run, Verbatim};
use crate::codec::deflate::bits::{BitOffset, BitReader, BitWriter};
use crate::codec::deflate::block::{Block, Coding};
use crate::codec::deflate::puff::{huff, puff};
use crate::codec::deflate::token::END_OF_BLOCK;
use crate::compression::Compressor;
use crate::container::{self, DeflateStream};
use crate::error::check_limit;
use crate::formats::{bsdiff, zucchini};
use crate::{DiffOptions, Format, Result};

/// Blocks that touch share one extent, up to this many bytes. Each extent costs about 22 bytes of
/// header, and the stock applier a buffer of 64 times the longest.
const MAX_RUN_LEN: usize = 128 << 10;
/// An applier holds a block whole, so a longer one stays raw.
const MAX_BLOCK_TOKENS: usize = 1 << 20;

type Bits = Range<BitOffset>;

pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    if options.format == Format::PuffinZucchini {
        zucchini::check_lengths(old, new)?;
    }
    let blocks = |file| {
        container::deflate_streams(file, options.max_expanded).map(|it| find_blocks(file, &it))
    };
    let (old_blocks, new_blocks) = rayon::join(|| blocks(old), || blocks(new));
    generate_with(old, new, (old_blocks?, new_blocks?), options)
}

/// Like [`generate`], for blocks of a disk, in which archives may start and stop anywhere. Each side
/// is searched in its reading order: ranges that cover it once, and that put scattered files together.
pub fn generate_for_blocks(
    old: &[u8],
    new: &[u8],
    [old_order, new_order]: &[Vec<Range<usize>>; 2],
    options: &DiffOptions,
) -> Result<Vec<u8>> {
    let blocks = |disk, order: &[Range<usize>]| {
        let order = DeflateStream::new(order.iter().cloned());
        let files = order.bytes(disk);
        let found = find_blocks(&files, &container::embedded_deflate_streams(&files));
        // A block with a break in it may still puff, with the bytes in the break as its tokens,
        // because a Huffman decoder soon falls into step again.
        let mut on_disk: Vec<_> = found.into_iter().filter_map(|bits| order.span(bits)).collect();
        on_disk.sort_by_key(|block| Reverse(block.start));
        on_disk.dedup_by(|earlier, later| earlier.end > later.start);
        on_disk.reverse();
        on_disk
    };
    let blocks = rayon::join(|| blocks(old, old_order), || blocks(new, new_order));
    generate_with(old, new, blocks, options)
}

fn generate_with(
    old: &[u8],
    new: &[u8],
    (mut old_blocks, mut new_blocks): (Vec<Bits>, Vec<Bits>),
    options: &DiffOptions,
) -> Result<Vec<u8>> {
    // Blocks that are the same bytes in both files are copied as they are.
    let (in_old, in_new) = (contents(old, &old_blocks), contents(new, &new_blocks));
    old_blocks.retain(|block| !in_new.contains(&content(old, block)));
    new_blocks.retain(|block| !in_old.contains(&content(new, block)));

    // Longer runs would make each miss of the applier's cache costlier.
    let fits_cache = |puffed_len| puffed_len <= CACHE_LEN;
    let (old_map, old) = puff_file(old, &old_blocks, options, fits_cache)?;
    let (new_map, new) = puff_file(new, &new_blocks, options, |_| true)?;

    let (body_type, body) = if options.format == Format::PuffinZucchini {
        let body = zucchini::generate(&old, &new, options)?;
        (Body::Zucchini, Compressor::Brotli.compress(&body, options.effort, options.monitor())?)
    } else {
        (Body::Bsdiff, bsdiff::generate(&old, &new, options)?)
    };
    Ok(Patch { old: old_map, new: new_map, body_type, body: &body }.to_bytes())
}

/// A block's phase and the bytes that it has to itself.
fn content<'a>(file: &'a [u8], block: &Bits) -> (u32, u64, &'a [u8]) {
    (block.start.phase(), block.end.0 - block.start.0, &file[block.start.ceil()..block.end.floor()])
}

fn contents<'a>(file: &'a [u8], blocks: &[Bits]) -> HashSet<(u32, u64, &'a [u8])> {
    blocks.iter().map(|block| content(file, block)).collect()
}

/// The Huffman-coded blocks of `streams`, in order and apart.
fn find_blocks(file: &[u8], streams: &[DeflateStream]) -> Vec<Bits> {
    let blocks = streams.par_iter().flat_map_iter(|stream| {
        let bytes = stream.bytes(file);
        let (mut bits, mut block) = (BitReader::new(&bytes, BitOffset(0)), Block::default());
        let mut blocks = Vec::new();
        while !block.is_last {
            let start = bits.offset();
            if block.read(&mut bits, MAX_BLOCK_TOKENS).is_err() {
                break;
            }
            if !matches!(block.coding, Coding::Stored { .. }) {
                blocks.extend(stream.locate(start..bits.offset()));
            }
        }
        blocks
    });
    let mut blocks: Vec<_> = blocks.collect();
    blocks.sort_by_key(|block| block.start);
    blocks.dedup_by(|next, last| next.start < last.end);
    blocks
}

/// The puff form of a block, if every applier can huff it back exactly.
fn puff_exactly(file: &[u8], bits: &Bits) -> Option<Vec<u8>> {
    let (mut block, mut puffed) = (Block::default(), Vec::new());
    let mut reader = BitReader::new(file, bits.start);
    block.read(&mut reader, MAX_BLOCK_TOKENS).ok().filter(|_| reader.offset() == bits.end)?;
    puff(&block, &mut puffed).ok()?;

    // Near an extent's end, the stock puffer reads no more bits than the end-of-block code has. It
    // goes wrong if that code and a longer one together fit in fewer bits than the longest.
    let lens = block.coding.lengths().ok()?.literals;
    if 2 * lens[END_OF_BLOCK] + 1 < *lens.iter().max()? {
        return None;
    }

    let original = &file[BitOffset::bytes_of(bits)];
    let mut huffed = BitWriter::default();
    huffed.put(u64::from(original[0]) & ((1 << bits.start.phase()) - 1), bits.start.phase());
    huff(&puffed, &mut huffed).ok()?;
    huffed.put_padding(original.last()? >> bits.end.phase());
    huffed.drain(|huffed| huffed == original).then_some(puffed)
}

/// The puff stream of `file`. `may_join` says, given the puffed bytes, whether blocks share extents.
fn puff_file(
    file: &[u8],
    blocks: &[Bits],
    options: &DiffOptions,
    may_join: impl Fn(usize) -> bool,
) -> Result<(PuffMap, Vec<u8>)> {
    let (mut puffs, mut puffed_len) = (Vec::new(), 0);
    for batch in blocks.chunks(64) {
        options.monitor().check()?;
        let batch: Vec<_> =
            batch.par_iter().filter_map(|it| Some((it, puff_exactly(file, it)?))).collect();
        puffed_len += batch.iter().map(|it| it.1.len()).sum::<usize>();
        check_limit("the archive's expansion", puffed_len as u64, options.max_expanded)?;
        puffs.extend(batch);
    }

    let (mut runs, mut stream) = (Vec::<Run>::new(), Vec::with_capacity(file.len() + puffed_len));
    let mut end = BitOffset(0);
    for (block, puffed) in puffs {
        append_verbatim(file, &Verbatim(end..block.start), &mut stream);
        let puff = stream.len() as u64..(stream.len() + puffed.len()) as u64;
        stream.extend(puffed);
        match runs.last_mut().filter(|_| end == block.start && may_join(puffed_len)) {
            Some(run) if block.end.ceil() - run.deflate.start.floor() <= MAX_RUN_LEN => {
                (run.deflate.end, run.puff.end) = (block.end, puff.end);
            }
            _ => runs.push(Run { deflate: block.clone(), puff }),
        }
        end = block.end;
    }
    append_verbatim(file, &Verbatim(end..BitOffset::of_byte(file.len())), &mut stream);
    Ok((PuffMap { runs, puff_len: stream.len() as u64, file_len: file.len() as u64 }, stream))
}

fn append_verbatim(file: &[u8], verbatim: &Verbatim, stream: &mut Vec<u8>) {
    let (bytes, start) = (verbatim.bytes(), stream.len());
    stream.extend_from_slice(&file[bytes.clone()]);
    for at in [bytes.clone().next(), bytes.clone().next_back()].into_iter().flatten() {
        stream[start + (at - bytes.start)] = verbatim.own_bits(at, file[at]);
    }
}
