//! An image's files, in whole blocks.

use std::collections::HashMap;

use crate::Content;
use crate::container::ext4;
use crate::formats::crau::format::BLOCK_LEN;

/// The smallest block of a file system. Bytes that start elsewhere lie inside an inode.
const MIN_ALIGNMENT: u64 = 1024;

pub struct File {
    path: Vec<u8>,
    /// In the file's order, and never empty.
    pub blocks: Vec<u64>,
}

pub struct Files {
    /// In the order of their first blocks.
    pub list: Vec<File>,
    /// For each block, its file. Of several files with smaller blocks, the first has it.
    owners: Vec<Option<u32>>,
}

impl Files {
    pub fn of(image: &[u8]) -> Self {
        let mut found = ext4::files(image);
        found.sort_by_key(|file| file.bytes.first().map(|range| range.start));
        let mut owners = vec![None; image.len().div_ceil(BLOCK_LEN as usize)];
        let mut list = Vec::new();
        for file in found {
            let ranges = file.bytes.iter().filter(|range| range.start % MIN_ALIGNMENT == 0);
            let touched = ranges.flat_map(|it| it.start / BLOCK_LEN..it.end.div_ceil(BLOCK_LEN));
            let claimed = touched.filter(|&block| match owners.get_mut(block as usize) {
                Some(owner @ None) => owner.replace(list.len() as u32).is_none(),
                _ => false,
            });
            let blocks: Vec<_> = claimed.collect();
            if !blocks.is_empty() {
                list.push(File { path: file.path, blocks });
            }
        }
        Self { list, owners }
    }

    pub fn owner(&self, block: u64) -> Option<usize> {
        self.owners.get(block as usize)?.map(|file| file as usize)
    }

    /// The blocks of no file.
    pub fn loose_blocks(&self) -> Vec<u64> {
        (0..self.owners.len() as u64).filter(|&block| self.owner(block).is_none()).collect()
    }

    /// For each file, the old one with its path, or else with its path but for the numbers in it.
    pub fn namesakes_in(&self, old: &Self) -> Vec<Option<usize>> {
        let unnumbered = |file: &File| -> Vec<u8> {
            file.path.iter().copied().filter(|byte| !byte.is_ascii_digit()).collect()
        };
        let exact: HashMap<_, _> = old.list.iter().map(|file| &file.path).zip(0..).collect();
        let rough: HashMap<_, _> = old.list.iter().map(unnumbered).zip(0..).collect();
        let namesake = |file: &File| exact.get(&file.path).or_else(|| rough.get(&unnumbered(file)));
        self.list.iter().map(|file| namesake(file).copied()).collect()
    }
}

/// Files of one nature suit one kind of delta.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Nature {
    Plain,
    Archive,
    Executable,
}

impl Nature {
    pub fn of(head: &[u8]) -> Self {
        match Content::of(head, &[]) {
            Content::Zip | Content::Gzip => Self::Archive,
            Content::Zlib if head.starts_with(crate::content::PNG_MAGIC) => Self::Archive,
            Content::Executable => Self::Executable,
            _ => Self::Plain,
        }
    }
}
