//! The tables that point at inodes and at fragments: reads them, and masks those pointers. Each walk
//! ends at the first field that its table lacks.

use std::ops::Range;

use super::inodes::Inode;
use super::offsets::Offsets;
use super::{METADATA_BLOCK_LEN, size_of};
use crate::container::masker::{Field, Masker};

/// A run of directory entries starts with their count less 1, and their inodes' block and base number.
const RUN_LEN: usize = 12;
/// An entry is its inode's offset in that block, its number less the base, a type, and the length less
/// 1 of the name that follows.
const ENTRY_LEN: usize = 8;
/// The offset of a block of fragments, its size, and a spare word.
pub const FRAGMENT_LEN: usize = 16;
/// A reference to an inode: an offset in a block, and that block's.
const EXPORT_LEN: usize = 8;

/// Where the inodes lie.
#[derive(Clone, Copy, Default)]
pub struct References<'a> {
    /// By their numbers.
    pub inodes: &'a [Inode],
    /// The offset of each block in their table.
    pub blocks: &'a [u64],
}

impl References<'_> {
    /// The block of an inode and its offset there, or zeros.
    fn of(self, number: u64) -> (u64, u64) {
        let place = self.inodes.binary_search_by_key(&number, |inode| inode.number);
        let at = place.map_or(0, |place| self.inodes[place].at);
        let block = self.blocks.get(at / METADATA_BLOCK_LEN).copied().unwrap_or(0);
        (block, (at % METADATA_BLOCK_LEN) as u64)
    }
}

/// An entry of a directory.
pub struct Entry {
    pub inode: u64,
    /// Where its name lies in the table.
    pub name: Range<usize>,
}

pub fn directories(
    table: &mut Masker,
    references: References,
    mut visit: impl FnMut(Entry),
) -> Option<()> {
    let (mut at, mut inode) = (0, 0);
    loop {
        let count = table.plain(Field(at, 4))? + 1;
        let base = table.field(Field(at + 8, 4), inode + 1)?;
        table.field(Field(at + 4, 4), references.of(base).0)?;
        (at, inode) = (at + RUN_LEN, base.wrapping_sub(1));
        for _ in 0..count {
            let step = table.field(Field(at + 2, 2), inode.wrapping_add(1).wrapping_sub(base))?;
            inode = base.saturating_add_signed((step as i16).into());
            table.field(Field(at, 2), references.of(inode).1)?;
            let name = at + ENTRY_LEN..at + ENTRY_LEN + table.plain(Field(at + 6, 2))? as usize + 1;
            at = name.end;
            visit(Entry { inode, name });
        }
    }
}

pub fn fragments(table: &mut Masker, mut offsets: Offsets) -> Option<()> {
    for at in (0..table.len()).step_by(FRAGMENT_LEN) {
        if let (_, &[block]) = offsets.mask(table, Field(at, 8))? {
            table.field(Field(at + 8, 4), size_of(block))?;
        }
    }
    Some(())
}

pub fn exports(table: &mut Masker, references: References) -> Option<()> {
    for (at, number) in (0..table.len()).step_by(EXPORT_LEN).zip(1..) {
        let (block, offset) = references.of(number);
        table.field(Field(at, 8), block << 16 | offset)?;
    }
    Some(())
}
