//! The superblock, the inodes and the directories of an image: where the data of each file lies.

use std::collections::{HashSet, VecDeque};
use std::ops::Range;

use super::EXTENT;
use crate::bytes::Fields;
use crate::codec::series::{Block, MAX_BLOCK_LEN, Series, Shape, Tail};
use crate::codec::{CodecId, png};
use crate::container::record::child_path;
use crate::container::{Method, Record, foreign, gzip};
use crate::revision::Revision;

pub const SUPERBLOCK_AT: usize = 1024;
pub const SUPERBLOCK_LEN: usize = 128;
/// Inodes are numbered by their offsets in these units. An extended one takes two.
const SLOT_LEN: usize = 32;
/// An inode's number, the offset of its name in the block, and a type.
const ENTRY_LEN: usize = 12;
/// The compressions after lz4, by their numbers.
const FOREIGN: [&str; 3] = ["MicroLZMA", "EROFS deflate", "EROFS zstd"];

/// The layouts of an inode's data.
const PLAIN: u16 = 0;
const FULL_INDEX: u16 = 1;
const INLINE_TAIL: u16 = 2;
const COMPACT_INDEX: u16 = 3;

pub struct Volume<'a> {
    /// The level, up to the image's end.
    pub bytes: &'a [u8],
    start: usize,
    block_len: usize,
    inodes_at: usize,
    root: u64,
}

pub struct Inode {
    layout: u16,
    mode: u16,
    pub len: u64,
    /// The first block or, if the data is compressed, the number of blocks.
    blocks: u32,
    /// Where it ends in the level, with its attributes.
    end: usize,
}

impl<'a> Volume<'a> {
    pub fn open(bytes: &'a [u8], at: usize) -> Option<Self> {
        let (superblock, start) =
            (bytes.slice_at(at, SUPERBLOCK_LEN)?, at.checked_sub(SUPERBLOCK_AT)?);
        let block_len = 1 << Some(superblock[12]).filter(|bits| (12..=16).contains(bits))?;
        let root = superblock.u16_at(14)?.into();
        let mut volume = Self { bytes, start, block_len, inodes_at: 0, root };
        volume.bytes = &bytes[..volume.blocks(0, superblock.u32_at(36)?.into())?.end];
        volume.inodes_at = volume.blocks(superblock.u32_at(40)?, 0)?.start;
        Some(volume)
    }

    /// Where `count` blocks from number `first` on lie in the level, if the image has them.
    fn blocks(&self, first: u32, count: u64) -> Option<Range<usize>> {
        let offset = |block: u64| {
            let within = usize::try_from(block).ok()?.checked_mul(self.block_len)?;
            within.checked_add(self.start).filter(|&at| at <= self.bytes.len())
        };
        Some(offset(first.into())?..offset(count.checked_add(first.into())?)?)
    }

    /// Visits the files that can be reached from the root, unless `spend` refuses the length of a
    /// directory's block.
    pub fn walk(
        &self,
        mut spend: impl FnMut(u64) -> Option<()>,
        mut visit: impl FnMut(&Inode, Box<[u8]>),
    ) -> Option<()> {
        let mut seen = HashSet::from([self.root]);
        let mut queue = VecDeque::from([(self.root, Box::default())]);
        // Directories may share blocks, which a sound image's do not.
        let mut room = self.bytes.len() - self.start;
        while let Some((number, path)) = queue.pop_front() {
            let Some(inode) = self.inode(number) else { continue };
            match inode.mode >> 12 {
                0o10 => visit(&inode, path),
                0o04 => {
                    for block in self.listing(&inode).into_iter().flatten() {
                        room = room.checked_sub(block.len())?;
                        spend(block.len() as u64)?;
                        let unseen = entries(block).filter(|entry| seen.insert(entry.0));
                        queue.extend(unseen.map(|(child, name)| (child, child_path(&path, name))));
                    }
                }
                _ => {}
            }
        }
        Some(())
    }

    fn inode(&self, number: u64) -> Option<Inode> {
        let at =
            usize::try_from(number).ok()?.checked_mul(SLOT_LEN)?.checked_add(self.inodes_at)?;
        let slot = self.bytes.slice_at(at, SLOT_LEN)?;
        let (format, attributes) = (slot.u16_at(0)?, usize::from(slot.u16_at(2)?));
        let (slots, len) =
            if format & 1 == 1 { (2, slot.u64_at(8)?) } else { (1, slot.u32_at(8)?.into()) };
        let end = at + slots * SLOT_LEN + if attributes > 0 { 8 + 4 * attributes } else { 0 };
        Some(Inode {
            layout: format >> 1 & 7,
            mode: slot.u16_at(4)?,
            len,
            blocks: slot.u32_at(16)?,
            end,
        })
    }

    /// Where uncompressed data lies: in blocks, and then after its inode.
    pub fn flat_data(&self, inode: &Inode) -> Option<[Range<usize>; 2]> {
        let len = usize::try_from(inode.len).ok().filter(|&len| len <= self.bytes.len())?;
        let in_blocks = match inode.layout {
            PLAIN => len,
            INLINE_TAIL => len.saturating_sub(1) / self.block_len * self.block_len,
            _ => return None,
        };
        let count = in_blocks.div_ceil(self.block_len) as u64;
        let start = if count > 0 { self.blocks(inode.blocks, count)?.start } else { 0 };
        Some([start..start + in_blocks, inode.end..inode.end + len - in_blocks])
    }

    /// The blocks of a directory.
    fn listing(&self, inode: &Inode) -> Option<impl Iterator<Item = &'a [u8]>> {
        let [blocks, tail] = self.flat_data(inode)?;
        Some(self.bytes[blocks].chunks(self.block_len).chain(self.bytes.get(tail)))
    }

    pub fn extent(&self, inode: &Inode) -> Option<Record> {
        if !matches!(inode.layout, FULL_INDEX | COMPACT_INDEX) {
            return self.flat_extent(inode);
        }
        let header = self.start + (inode.end - self.start).next_multiple_of(8);
        let range = self.blocks(self.first_cluster(inode, header)?, inode.blocks.into())?;
        if let Some(other) = (self.bytes.get(header + 6)? & 15).checked_sub(1) {
            return Some(foreign::record(FOREIGN.get(usize::from(other))?, range));
        }
        // The last cluster may be raw, and padded.
        let plain_len = inode.len.checked_add(self.block_len as u64)?;
        // As a series of one block, a short file is compressed beside others.
        let series = (plain_len.max(range.len() as u64) <= MAX_BLOCK_LEN as u64).then(|| {
            let shape = Shape {
                block_len: plain_len.next_power_of_two() as usize,
                is_framed: false,
                has_tail: false,
            };
            Series {
                shape,
                blocks: vec![Block { len: range.len() as u32, is_stored: false }],
                tail: None,
            }
            .into()
        });
        let method = Method::Compressed(CodecId::LZ4_CLUSTERS);
        Some(Record { method, plain_len, series, ..Record::extent(EXTENT, range) })
    }

    /// A compressed stream is of no use without its end. So a file that is one, and whose tail is
    /// inlined, is a series of stored blocks with that tail.
    fn flat_extent(&self, inode: &Inode) -> Option<Record> {
        let [blocks, tail] = self.flat_data(inode)?;
        let (bytes, extent) = (&self.bytes[blocks.clone()], Record::extent(EXTENT, blocks.clone()));
        let is_stream = [gzip::MAGIC, png::MAGIC].iter().any(|magic| bytes.starts_with(magic))
            || CodecId::all(Revision::Two).any(|codec| codec.starts(bytes));
        if !is_stream || !(1..self.block_len).contains(&tail.len()) || tail.end > self.bytes.len() {
            return Some(extent);
        }
        let stored = |len: usize| Block { len: len as u32, is_stored: true };
        let distance = tail.start.wrapping_sub(blocks.start) as isize;
        let series = Series {
            shape: Shape { block_len: self.block_len, is_framed: false, has_tail: true },
            blocks: vec![stored(self.block_len); blocks.len() / self.block_len],
            tail: Some(Tail { block: stored(tail.len()), distance, bytes: 0..tail.len() }),
        };
        let method = Method::Compressed(CodecId::LZ4_CLUSTERS);
        Some(Record { method, plain_len: inode.len, series: Some(series.into()), ..extent })
    }

    /// The first block of compressed data, from the index whose header is at offset `header`.
    fn first_cluster(&self, inode: &Inode, header: usize) -> Option<u32> {
        const HAS_SHORT_ENTRIES: u16 = 1;
        const HAS_BIG_CLUSTERS: u16 = 2;
        let (advice, index) = (self.bytes.u16_at(header + 4)?, header + 8);
        if inode.layout == FULL_INDEX {
            return self.bytes.u32_at(index + 12);
        }
        // Entries come in packs that end with a block's number: two in 8 bytes or, from a multiple of
        // 32 on, sixteen in 32. Without big clusters, it is that of the block before.
        let is_short = advice & HAS_SHORT_ENTRIES != 0
            && (index - self.start).is_multiple_of(32)
            && inode.len.div_ceil(self.block_len as u64) >= 16;
        let block = self.bytes.u32_at(index + if is_short { 28 } else { 4 })?;
        Some(block.wrapping_add((advice & HAS_BIG_CLUSTERS == 0).into()))
    }
}

/// The inode and the name of each entry in a directory's block. Its names follow all its entries.
fn entries(block: &[u8]) -> impl Iterator<Item = (u64, &[u8])> {
    let name_at = |entry: usize| block.u16_at(entry * ENTRY_LEN + 8).map(usize::from);
    let count = name_at(0).unwrap_or(0) / ENTRY_LEN;
    let entries = (0..count).map_while(move |entry| {
        let end = if entry + 1 < count { name_at(entry + 1)? } else { block.len() };
        let name = block.get(name_at(entry)?..end)?.split(|&byte| byte == 0).next()?;
        Some((block.u64_at(entry * ENTRY_LEN)?, name))
    });
    entries.filter(|entry| !matches!(entry.1, b"." | b".."))
}
