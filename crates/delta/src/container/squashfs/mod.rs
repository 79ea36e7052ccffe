//! squashfs 4, as in snaps, AppImages, OpenWrt and RAUC.
//!
//! An image is its superblock, an extent for the blocks of each file and one for each block of
//! fragments, and then its tables. [`listing`] finds them. The tables are masked, by [`inodes`] and
//! [`tables`], so that no offset or size of a compressed block is in a patch.

mod inodes;
mod listing;
mod offsets;
mod tables;

use self::inodes::Inode;
use self::offsets::Offsets;
use super::masker::Masker;
use super::predictor::{Extent, Predictor};
use super::{Build, Container, Kind, Record, Scanner};
use crate::bytes::Fields;
use crate::codec::series::Block;
use crate::revision::Revision;

const DATA: Kind = Kind(13);
const SUPERBLOCK: Kind = Kind(16);
const INODES: Kind = Kind(17);
const DIRECTORIES: Kind = Kind(18);
const FRAGMENTS: Kind = Kind(19);
const EXPORTS: Kind = Kind(20);

const MAGIC: &[u8] = b"hsqs";
const BLOCK_LEN_AT: usize = 12;
/// The content of a block of a table.
const METADATA_BLOCK_LEN: usize = 8 << 10;
/// The bit of a data block's size that says that it is not compressed.
const STORED: u32 = 1 << 24;

fn block_of(size: u32) -> Block {
    Block { len: size & !STORED, is_stored: size & STORED != 0 }
}

fn size_of(block: Block) -> u64 {
    (block.len | if block.is_stored { STORED } else { 0 }).into()
}

pub struct Squashfs;

impl Container for Squashfs {
    fn kinds(&self) -> &'static [Kind] {
        &[DATA, SUPERBLOCK, INODES, DIRECTORIES, FRAGMENTS, EXPORTS]
    }

    fn signatures(&self, _: Revision) -> Vec<&'static [u8]> {
        vec![MAGIC]
    }

    fn records_at(&self, scanner: &mut Scanner, at: usize) -> Vec<Record> {
        listing::records(scanner, at).unwrap_or_default()
    }

    fn build(&self, kind: Kind) -> Build {
        match kind {
            SUPERBLOCK => Build::Framed,
            DATA => Build::Extent,
            _ => Build::Table,
        }
    }

    fn predictor(&self) -> Box<dyn Predictor> {
        Box::new(Image::default())
    }
}

/// What is known of the latest image in a level.
#[derive(Default)]
struct Image {
    start: u64,
    block_len: u64,
    /// By their numbers.
    inodes: Vec<Inode>,
    /// The place of their table among the extents, and then where each of its blocks starts.
    inode_table: Option<usize>,
    inode_blocks: Vec<u64>,
}

impl Predictor for Image {
    fn has_body(&self, kind: Kind) -> bool {
        kind != SUPERBLOCK
    }

    fn saw(&mut self, _: Kind, start: u64, superblock: &[u8], _: &[u8]) -> u64 {
        let block_len = superblock.u32_at(BLOCK_LEN_AT).unwrap_or(0).into();
        *self = Self { start, block_len, ..Self::default() };
        0
    }

    fn mask_table(&mut self, kind: Kind, mut table: Masker, extents: &[Extent]) {
        if let Some(inode_table) = self.inode_table.take() {
            let series = extents.get(inode_table).and_then(|extent| extent.series.as_ref());
            self.inode_blocks = series.map(|series| series.starts()).unwrap_or_default();
        }
        let offsets = Offsets::new(extents, self.start);
        let references = tables::References { inodes: &self.inodes, blocks: &self.inode_blocks };
        match kind {
            INODES => {
                self.inodes = inodes::walk(&mut table, self.block_len.max(1), offsets);
                self.inodes.sort_by_key(|inode| inode.number);
                self.inode_table = Some(extents.len());
            }
            DIRECTORIES => _ = tables::directories(&mut table, references, |_| ()),
            FRAGMENTS => _ = tables::fragments(&mut table, offsets),
            _ => _ = tables::exports(&mut table, references),
        }
    }
}
