//! Disks that hold file systems: those with a GPT or an MBR, and Android's sparse images.
//!
//! They only lead to the files of ext4 and EROFS, which gives parts their paths and joins fragmented archives.
//! The search for records finds squashfs and EROFS wherever they lie.

use std::ops::Range;

use super::erofs::Erofs;
use super::ext4::Ext4;
use super::{Container, File};
use crate::bytes::Fields;
use crate::codec::Codec;
use crate::codec::android_sparse::{self, AndroidSparse};
use crate::ranges::in_memory;

const SECTOR_LEN: u64 = 512;
const MAX_PARTITIONS: usize = 256;
/// The types of an MBR entry that leads to a further table.
const EXTENDED: [u8; 3] = [0x05, 0x0f, 0x85];

pub struct Partitioned;

impl Container for Partitioned {
    fn files(&self, disk: &[u8]) -> Vec<File> {
        let table = [SECTOR_LEN, 4096].into_iter().find_map(|sector_len| gpt(disk, sector_len));
        let mut partitions =
            Vec::from_iter(table.unwrap_or_else(|| mbr(disk)).into_iter().zip(1..));
        partitions.sort_by_key(|(bytes, _)| bytes.start);
        let (mut files, mut end) = (Vec::new(), 0);
        for (bytes, number) in partitions {
            let bytes = bytes.start..bytes.end.min(disk.len() as u64);
            if bytes.start < end || bytes.is_empty() {
                continue;
            }
            end = bytes.end;
            files.extend(files_in(&disk[in_memory(&bytes)]).into_iter().map(|file| {
                File {
                    path: [format!("p{number}/").into_bytes(), file.path].concat(),
                    bytes: file
                        .bytes
                        .iter()
                        .map(|it| bytes.start + it.start..bytes.start + it.end)
                        .collect(),
                    ..file
                }
            }));
        }
        files
    }
}

fn files_in(partition: &[u8]) -> Vec<File> {
    Some(Ext4.files(partition))
        .filter(|it| !it.is_empty())
        .unwrap_or_else(|| Erofs.files(partition))
}

/// The bytes of each entry of a GUID partition table.
fn gpt(disk: &[u8], sector_len: u64) -> Option<Vec<Range<u64>>> {
    let header = disk.get(sector_len as usize..).filter(|it| it.starts_with(b"EFI PART"))?;
    let entries = disk.get(header.u64_at(72)?.checked_mul(sector_len)?.try_into().ok()?..)?;
    let entries = entries.chunks_exact(header.u32_at(84)?.max(128) as usize);
    let bytes = |entry: &[u8]| {
        let (first, last) = (entry.u64_at(32).filter(|&first| first > 0)?, entry.u64_at(40)?);
        Some(first.checked_mul(sector_len)?..last.checked_add(1)?.checked_mul(sector_len)?)
    };
    let count = MAX_PARTITIONS.min(header.u32_at(80)? as usize);
    Some(entries.take(count).map(|entry| bytes(entry).unwrap_or(0..0)).collect())
}

/// The bytes of the four primary partitions, and then of the logical ones.
fn mbr(disk: &[u8]) -> Vec<Range<u64>> {
    let (mut partitions, mut next) = (Vec::new(), Some(0u64));
    // Each logical partition counts from its own table, and each link from the first of those.
    let mut first_link = None;
    for _ in 0..MAX_PARTITIONS {
        let Some(at) = next.take() else { break };
        let sector = usize::try_from(at).ok().and_then(|at| disk.slice_at(at, SECTOR_LEN as usize));
        let Some(table) = sector.and_then(|it| it[446..].strip_suffix(b"\x55\xaa")) else { break };
        for entry in table.chunks(16) {
            let [start, len] =
                [8, 12].map(|at| u64::from(entry.u32_at(at).unwrap_or(0)) * SECTOR_LEN);
            let is_link = EXTENDED.contains(&entry[4]);
            if is_link {
                next = Some(first_link.unwrap_or(0) + start);
                first_link = first_link.or(next);
            }
            if at == 0 || len > 0 && !is_link {
                partitions.push(if is_link { 0..0 } else { at + start..at + start + len });
            }
        }
    }
    partitions
}

pub struct Sparse;

impl Container for Sparse {
    fn files(&self, image: &[u8]) -> Vec<File> {
        // Any other sparse image is a record, which a file in pieces would cut apart.
        let chunks = android_sparse::chunks(image).filter(|_| !AndroidSparse.may_start(image));
        let mut disk = Vec::new();
        if chunks.is_some()
            && AndroidSparse.decode(image, u64::MAX, &mut |it| disk.extend(it)).is_err()
        {
            return Vec::new();
        }
        // The bytes of each raw chunk on the disk, and their offset in the image.
        let (mut raw, mut at) = (Vec::new(), 0u64);
        for chunk in chunks.unwrap_or_default() {
            let bytes = at..at.saturating_add(chunk.len);
            at = bytes.end;
            raw.extend(chunk.raw_at.filter(|_| chunk.len > 0).map(|start| (bytes, start as u64)));
        }
        let in_image = |piece: Range<u64>| {
            let later = raw[raw.partition_point(|it| it.0.end <= piece.start)..].iter();
            later.take_while(move |it| it.0.start < piece.end).map(move |(chunk, start)| {
                let moved = |at: u64| at.clamp(chunk.start, chunk.end) - chunk.start + start;
                moved(piece.start)..moved(piece.end)
            })
        };
        let moved = |file: File| File {
            bytes: file.bytes.into_iter().flat_map(in_image).collect(),
            ..file
        };
        Ext4.files(&disk).into_iter().map(moved).collect()
    }
}
