//! Where the files of an ext2, ext3 or ext4 image lie, read from the image alone.
//!
//! The walk *claims* every byte that it lists or follows, and never takes a byte twice. So a
//! damaged image cannot make it loop, and its work follows the image's length.

mod inode;
#[cfg(test)]
mod tests;
mod volume;

use std::collections::{HashSet, VecDeque};
use std::ops::Range;

use self::inode::{Inode, Kind};
use self::volume::Volume;
use super::claims::Claims;
use super::{Container, File};
use crate::bytes::Fields;

const ROOT_INODE: u32 = 2;
/// Inode number, record length, name length and file type.
const ENTRY_HEADER_LEN: usize = 8;

pub struct Ext4;

impl Container for Ext4 {
    fn files(&self, image: &[u8]) -> Vec<File> {
        files(image)
    }
}

/// The regular files that can be reached from the root, with no byte in two of them. Empty for
/// anything that is not a readable ext2, ext3 or ext4 image.
fn files(image: &[u8]) -> Vec<File> {
    let Some(volume) = Volume::open(image) else { return Vec::new() };
    let (mut files, mut claims, mut seen) = (Vec::new(), Claims::default(), HashSet::new());
    // Deep nesting would make the paths quadratic.
    let mut path_room = image.len();
    let mut queue = VecDeque::from([(ROOT_INODE, Vec::new())]);
    while let Some((number, path)) = queue.pop_front() {
        let Some(inode) = Inode::read(&volume, number).filter(|inode| seen.insert(inode.at)) else {
            continue;
        };
        match inode.kind() {
            Kind::File => {
                files.push(File {
                    path,
                    len: inode.len(),
                    bytes: inode.content(&mut claims),
                    is_among_records: false,
                });
            }
            Kind::Directory => {
                let slash: &[u8] = if path.is_empty() { b"" } else { b"/" };
                for (name, child) in entries(&volume, &inode.content(&mut claims)) {
                    let Some(room) = path_room.checked_sub(path.len() + name.len()) else { break };
                    path_room = room;
                    queue.push_back((child, [&path, slash, name].concat()));
                }
            }
            Kind::Other => {}
        }
    }
    files
}

/// The names and inode numbers in a directory's content, by name. The index blocks of a hashed
/// directory pose as unused entries, so they need no care.
fn entries<'a>(volume: &Volume<'a>, content: &[Range<u64>]) -> Vec<(&'a [u8], u32)> {
    let mut entries = Vec::new();
    let pieces =
        content.iter().map(|range| &volume.image[range.start as usize..range.end as usize]);
    for mut rest in pieces.flat_map(|piece| piece.chunks(volume.block_len as usize)) {
        while let (Some(number), Some(len)) = (rest.u32_at(0), rest.u16_at(4)) {
            // An entry that fills a block of 64 KiB cannot state its length.
            let len = if matches!(len, 0 | u16::MAX) { rest.len() } else { len.into() };
            let Some(entry) = rest.split_off(..len) else { break };
            let name = entry.get(6).and_then(|&len| entry.slice_at(ENTRY_HEADER_LEN, len.into()));
            match name {
                None => break,
                Some(b"" | b"." | b"..") => {}
                Some(name) => entries.extend((number != 0).then_some((name, number))),
            }
        }
    }
    entries.sort_unstable();
    entries
}
