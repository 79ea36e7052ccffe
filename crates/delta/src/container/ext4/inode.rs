//! An inode, and its three ways to say where content lies: extents, block pointers, and inline.

use std::ops::Range;

use super::volume::{BASE_INODE_LEN, Volume};
use crate::bytes::Fields;
use crate::container::claims::Claims;

/// Where an inode keeps the root of its extent tree, its block pointers or its inline data.
const MAP: Range<usize> = 0x28..0x64;
const HAS_EXTENTS: u32 = 0x8_0000;
const HAS_INLINE_DATA: u32 = 0x1000_0000;

const DIRECT_POINTERS: usize = 12;
const EXTENT_MAGIC: u16 = 0xf30a;
/// A node's header, and each of its entries.
const EXTENT_LEN: usize = 12;
const MAX_EXTENT_DEPTH: u32 = 5;
/// A greater length marks an extent that reads as zeros, whatever its blocks hold.
const MAX_INITIALISED_BLOCKS: u16 = 1 << 15;

const ATTRIBUTES_MAGIC: u32 = 0xea02_0000;
const ATTRIBUTE_HEADER_LEN: usize = 16;
/// The index of the prefix `system.`, and the rest of the name.
const INLINE_ATTRIBUTE: (u8, &[u8]) = (7, b"data");

#[derive(PartialEq, Eq)]
pub enum Kind {
    File,
    Directory,
    Other,
}

pub struct Inode<'a> {
    /// Its offset in the image.
    pub at: u64,
    bytes: &'a [u8],
    volume: &'a Volume<'a>,
}

impl<'a> Inode<'a> {
    pub fn read(volume: &'a Volume<'a>, number: u32) -> Option<Self> {
        let at = volume.inode_at(number)?;
        Some(Self { at, bytes: volume.bytes(at, volume.inode_len)?, volume })
    }

    pub fn kind(&self) -> Kind {
        match self.bytes[1] >> 4 {
            8 => Kind::File,
            4 => Kind::Directory,
            _ => Kind::Other,
        }
    }

    pub fn len(&self) -> u64 {
        u64::from(self.word(0x6c)) << 32 | u64::from(self.word(0x4))
    }

    /// Claims the content, and says where it lies. For a directory that is its entries alone.
    pub fn content(&self, claims: &mut Claims) -> Vec<Range<u64>> {
        let mut walk = Walk { volume: self.volume, claims, len: self.len(), found: Vec::new() };
        let flags = self.word(0x20);
        if flags & HAS_INLINE_DATA != 0 {
            // An inline directory starts with its parent's number.
            let skip = if self.kind() == Kind::Directory { 4 } else { 0 };
            walk.add(skip, self.at + MAP.start as u64 + skip, MAP.len() as u64 - skip);
            if let Some(rest) = self.inline_rest() {
                walk.add(MAP.len() as u64, self.at + rest.start as u64, rest.len() as u64);
            }
        } else if flags & HAS_EXTENTS != 0 {
            walk.extents(&self.bytes[MAP], MAX_EXTENT_DEPTH);
        } else {
            let (direct, indirect) = self.bytes[MAP].split_at(4 * DIRECT_POINTERS);
            let mut position = walk.pointers(direct, 0, 0);
            for (depth, pointer) in (1..).zip(indirect.chunks(4)) {
                position = walk.pointers(pointer, depth, position);
            }
        }
        walk.found
    }

    fn word(&self, at: usize) -> u32 {
        self.bytes.u32_at(at).unwrap_or(0)
    }

    /// Inline data that outgrows the map goes on in an extended attribute within the inode.
    fn inline_rest(&self) -> Option<Range<usize>> {
        let base = BASE_INODE_LEN as usize;
        let header = base + usize::from(self.bytes.u16_at(base)?);
        self.bytes.u32_at(header).filter(|&magic| magic == ATTRIBUTES_MAGIC)?;
        let first = header + 4;
        let mut at = first;
        loop {
            let [name_len, prefix] = self.bytes.array_at(at).filter(|&head| head != [0; 2])?;
            let name = self.bytes.slice_at(at + ATTRIBUTE_HEADER_LEN, name_len.into())?;
            if (prefix, name) == INLINE_ATTRIBUTE {
                let start = first + usize::from(self.bytes.u16_at(at + 2)?);
                let value = self.bytes.slice_at(start, self.bytes.u32_at(at + 8)? as usize)?;
                return Some(start..start + value.len());
            }
            at += ATTRIBUTE_HEADER_LEN + name.len().next_multiple_of(4);
        }
    }
}

/// Collects the content of one inode.
struct Walk<'a> {
    volume: &'a Volume<'a>,
    claims: &'a mut Claims,
    len: u64,
    found: Vec<Range<u64>>,
}

impl<'a> Walk<'a> {
    /// Notes that `len` bytes from `position` in the file lie at `at` in the image.
    fn add(&mut self, position: u64, at: u64, len: u64) {
        let len = len.min(self.len.saturating_sub(position));
        let end = at.saturating_add(len).min(self.volume.image.len() as u64);
        for part in self.claims.take(at..end) {
            match self.found.last_mut() {
                Some(last) if last.end == part.start => last.end = part.end,
                _ => self.found.push(part),
            }
        }
    }

    /// A block of extents or pointers, unless it has been met before.
    fn node(&mut self, block: u64) -> Option<&'a [u8]> {
        let len = self.volume.block_len;
        let at = block.checked_mul(len)?;
        let node = self.volume.bytes(at, len)?;
        (self.claims.take(at..at + len).first() == Some(&(at..at + len))).then_some(node)
    }

    fn extents(&mut self, node: &[u8], depth_left: u32) -> Option<()> {
        node.u16_at(0).filter(|&magic| magic == EXTENT_MAGIC)?;
        let (count, is_leaf) = (node.u16_at(2)?, node.u16_at(6)? == 0);
        let block_len = self.volume.block_len;
        for entry in node.chunks_exact(EXTENT_LEN).skip(1).take(count.into()) {
            let block = |high, low| {
                Some(u64::from(entry.u16_at(high)?) << 32 | u64::from(entry.u32_at(low)?))
            };
            if is_leaf {
                let (position, blocks) = (u64::from(entry.u32_at(0)?), entry.u16_at(4)?);
                if blocks <= MAX_INITIALISED_BLOCKS {
                    let (at, len) = (block(6, 8)? * block_len, u64::from(blocks) * block_len);
                    self.add(position * block_len, at, len);
                }
            } else if let Some(child) = self.node(block(8, 4)?) {
                self.extents(child, depth_left.checked_sub(1)?);
            }
        }
        Some(())
    }

    /// Follows pointers that stand `depth` blocks above the content, and cover the file from
    /// `position` on. Returns the position after them.
    fn pointers(&mut self, pointers: &[u8], depth: u32, mut position: u64) -> u64 {
        let block_len = self.volume.block_len;
        let span = block_len * (block_len / 4).pow(depth);
        for &pointer in pointers.as_chunks().0 {
            match (u64::from(u32::from_le_bytes(pointer)), depth) {
                (0, _) => {}
                (block, 0) => self.add(position, block * block_len, block_len),
                (block, _) => {
                    if let Some(child) = self.node(block) {
                        self.pointers(child, depth - 1, position);
                    }
                }
            }
            position += span;
        }
        position
    }
}
