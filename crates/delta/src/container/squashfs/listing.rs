//! Lists the records of an image, from its superblock and its tables.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use super::inodes::{self, Blocks, Holds, Inode};
use super::offsets::Offsets;
use super::tables::{self, FRAGMENT_LEN, References};
use super::*;
use crate::codec::CodecId;
use crate::codec::series::{self, MAX_BLOCK_LEN, Series, Shape};
use crate::container::record::{child_path, in_order_and_apart};
use crate::container::{Method, foreign};

const SUPERBLOCK_LEN: usize = 96;
const MIN_BLOCK_LEN: usize = 4 << 10;
/// A table may hold this much, and a multiple of the image's length.
const TABLE_BASE_LEN: u64 = 1 << 20;
const TABLE_LEN_PER_BYTE: u64 = 2;
const MAX_TABLE_LEN: u64 = 64 << 20;
/// A file's holes are in its content, so that a program stays whole, unless they are this many
/// times its other blocks.
const MAX_HOLES_PER_BLOCK: usize = 2;

/// The records of the image at offset `start`, unless its inodes or directories are damaged.
pub fn records(scanner: &mut Scanner, start: usize) -> Option<Vec<Record>> {
    let bytes = &scanner.bytes[start..];
    let block_len = bytes.u32_at(BLOCK_LEN_AT)? as usize;
    let is_sound = (MIN_BLOCK_LEN..=MAX_BLOCK_LEN).contains(&block_len)
        && block_len.is_power_of_two()
        && bytes.u32_at(28)? == 4;
    let bytes =
        bytes.get(..offset(bytes, 40)?).filter(|it| is_sound && it.len() > SUPERBLOCK_LEN)?;
    let codec = match bytes.u16_at(20)? {
        1 => CodecId::ZLIB,
        2 => CodecId::LZMA,
        3 => return Some(vec![foreign::record("LZO", start..start + bytes.len())]),
        4 => CodecId::XZ,
        5 => CodecId::LZ4_BLOCK,
        6 => CodecId::ZSTD,
        _ => return None,
    };
    let mut records = Volume { bytes, codec, block_len }.records(scanner)?;
    let superblock =
        Record { start: 0, ..Record::extent(SUPERBLOCK, SUPERBLOCK_LEN..SUPERBLOCK_LEN) };
    records.insert(0, Record { method: Method::Other, ..superblock });
    Some(in_order_and_apart(records).into_iter().map(|it| it.moved(start as isize)).collect())
}

fn offset(bytes: &[u8], at: usize) -> Option<usize> {
    bytes.u64_at(at)?.try_into().ok()
}

struct Volume<'a> {
    bytes: &'a [u8],
    codec: CodecId,
    block_len: usize,
}

impl Volume<'_> {
    fn records(&self, scanner: &mut Scanner) -> Option<Vec<Record>> {
        let field = |at| offset(self.bytes, at);
        // The superblock points at each later table's index, which follows the table and starts with
        // its offset.
        let indexed = |at| field(at).and_then(|index| Some(field(index)?..index));
        let fragments = indexed(80).filter(|_| self.bytes.u32_at(16) != Some(0));
        let (exports, ids) = (indexed(88), indexed(48));
        let later = [&fragments, &exports, &ids].into_iter().flatten().map(|table| table.start);
        let (inodes_at, directories_at) = (field(64)?, field(72)?);
        let directories_end = later.filter(|&start| start >= directories_at).min()?;

        let inode_table = self.table(scanner, INODES, "(inodes)", inodes_at..directories_at)?;
        let directories =
            self.table(scanner, DIRECTORIES, "(directories)", directories_at..directories_end)?;
        let fragments = fragments.and_then(|it| self.table(scanner, FRAGMENTS, "(fragments)", it));
        let exports = exports.and_then(|it| self.table(scanner, EXPORTS, "(exports)", it));

        let inode_bytes = self.content(&inode_table)?;
        let (scratch, no_offsets) = (&mut inode_bytes.clone(), Offsets::new(&[], 0));
        let inodes = inodes::walk(&mut Masker::masking(scratch), self.block_len as u64, no_offsets);
        let paths = paths(&inodes, &directories, &self.content(&directories)?);
        let entries = fragments.as_ref().and_then(|it| self.content(it)).unwrap_or_default();
        let mut records = self.data(&inodes, &inode_bytes, &paths, &entries);
        records.retain(|record| record.end <= inodes_at);
        records.extend(
            [Some(inode_table), Some(directories), fragments, exports].into_iter().flatten(),
        );
        Some(records)
    }

    /// The extents of the files, and of the blocks of fragments in the table of `fragments`.
    fn data(&self, inodes: &[Inode], table: &[u8], paths: &Paths, fragments: &[u8]) -> Vec<Record> {
        let place_of = |fragment: u32| {
            let entry = fragments.chunks_exact(FRAGMENT_LEN).nth(fragment as usize)?;
            Some((usize::try_from(entry.u64_at(0)?).ok()?, block_of(entry.u32_at(8)?)))
        };
        let (mut records, mut members) = (Vec::new(), BTreeMap::<_, Vec<_>>::new());
        for inode in inodes {
            let Holds::File { blocks, tail } = &inode.holds else { continue };
            let named = |record| Record { path: paths.get(&inode.number).cloned(), ..record };
            if let Some(tail) = tail {
                members
                    .entry(tail.fragment)
                    .or_default()
                    .push(named(Record::extent(DATA, tail.bytes())));
            }
            if let &Some(Blocks { start, sizes_at, count, len }) = blocks
                && let Ok(start) = usize::try_from(start)
            {
                let sizes = table[sizes_at..].as_chunks().0[..count as usize].iter();
                let blocks = Vec::from_iter(sizes.map(|size| block_of(u32::from_le_bytes(*size))));
                // A hole is a whole block, even at the end.
                let ends_in_hole = blocks.last().is_some_and(|block| block.len == 0);
                let most = if ends_in_hole { u64::MAX } else { len };
                let bounded = |it: Record| Record { plain_len: it.plain_len.min(most), ..it };
                let tail = tail.as_ref().and_then(|tail| {
                    let (at, block) =
                        place_of(tail.fragment).filter(|place| place.0 < self.bytes.len())?;
                    Some(series::Tail {
                        block,
                        distance: at.wrapping_sub(start) as isize,
                        bytes: tail.bytes(),
                    })
                });
                records.extend(self.extent(start, blocks, tail).map(bounded).map(named));
            }
        }
        for (fragment, members) in members {
            let block =
                place_of(fragment).and_then(|(at, block)| self.extent(at, vec![block], None));
            records.extend(
                block.map(|it| Record { members: in_order_and_apart(members).into(), ..it }),
            );
        }
        records
    }

    /// The table whose blocks fill `range`.
    fn table(
        &self,
        scanner: &mut Scanner,
        kind: Kind,
        name: &str,
        range: Range<usize>,
    ) -> Option<Record> {
        let (mut rest, mut blocks) = (self.bytes.get(range.clone())?, Vec::new());
        let most = MAX_TABLE_LEN.min(TABLE_BASE_LEN + TABLE_LEN_PER_BYTE * self.bytes.len() as u64);
        while !rest.is_empty() {
            scanner.spend(METADATA_BLOCK_LEN as u64)?;
            let block = Block::from_frame(rest.u16_at(0)?);
            rest = rest.get(2 + block.len as usize..)?;
            blocks.push(block);
            (block.len > 0 && (blocks.len() * METADATA_BLOCK_LEN) as u64 <= most).then_some(())?;
        }
        let shape = Shape { block_len: METADATA_BLOCK_LEN, is_framed: true, has_tail: false };
        Some(Record {
            path: Some(name.as_bytes().into()),
            ..self.series(kind, range, Series { shape, blocks, tail: None })
        })
    }

    /// The data `blocks` from offset `start` on.
    fn extent(
        &self,
        start: usize,
        mut blocks: Vec<Block>,
        tail: Option<series::Tail>,
    ) -> Option<Record> {
        let holes = blocks.iter().filter(|block| block.len == 0).count();
        if holes > MAX_HOLES_PER_BLOCK * (blocks.len() - holes) {
            blocks.retain(|block| block.len > 0);
        }
        let len: u64 = blocks.iter().map(|block| u64::from(block.len)).sum();
        let range = start..start + self.bytes.slice_at(start, len.try_into().ok()?)?.len();
        if tail.is_none() && blocks.iter().all(|block| block.is_stored) {
            return Some(Record::extent(DATA, range));
        }
        let shape = Shape { block_len: self.block_len, is_framed: false, has_tail: tail.is_some() };
        Some(self.series(DATA, range, Series { shape, blocks, tail }))
    }

    fn series(&self, kind: Kind, range: Range<usize>, series: Series) -> Record {
        let count = series.blocks.len() + usize::from(series.tail.is_some());
        Record {
            method: Method::Compressed(self.codec),
            plain_len: count as u64 * series.shape.block_len as u64,
            series: Some(series.into()),
            ..Record::extent(kind, range)
        }
    }

    fn content(&self, table: &Record) -> Option<Vec<u8>> {
        table.stream(self.bytes)?.content(table.plain_len).ok()
    }
}

/// The path of each inode that is in a directory, by its number.
type Paths = HashMap<u64, Box<[u8]>>;

fn paths(inodes: &[Inode], table: &Record, content: &[u8]) -> Paths {
    let blocks = table.series.as_ref().map(|series| series.starts()).unwrap_or_default();
    let listings: BTreeMap<_, _> = (inodes.iter())
        .filter_map(|inode| {
            let Holds::Listing { block, offset } = inode.holds else { return None };
            let block = blocks.binary_search(&block).ok()?;
            Some((block * METADATA_BLOCK_LEN + offset as usize, inode.number))
        })
        .collect();
    let mut entries = Vec::new();
    let scratch = &mut content.to_vec();
    tables::directories(&mut Masker::masking(scratch), References::default(), |it| {
        entries.push(it)
    });

    // A directory is written after all that is in it.
    let (mut paths, mut unnamed) =
        (Paths::new(), HashSet::<_>::from_iter(inodes.iter().map(|it| it.number)));
    for entry in entries.into_iter().rev().filter(|entry| unnamed.remove(&entry.inode)) {
        let parent = listings.range(..entry.name.start).next_back();
        let parent = parent.and_then(|(_, number)| paths.get(number)).map_or(&[][..], |it| it);
        let path = child_path(parent, content.get(entry.name).unwrap_or_default());
        paths.insert(entry.inode, path);
    }
    paths
}
