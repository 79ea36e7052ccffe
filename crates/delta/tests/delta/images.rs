//! Small ext4 images of one block group, with just the fields that a reader needs.

use std::collections::BTreeMap;

const INODE_LEN: usize = 256;
const INODE_TABLE_BLOCK: usize = 3;

/// How an inode says where its blocks are.
#[derive(Debug, Clone, Copy)]
pub enum Map {
    Extents,
    Pointers,
}

#[derive(Debug, Clone, Copy)]
pub struct Ext4 {
    pub block_len: usize,
    pub map: Map,
    /// Whether the blocks of each file lie in reverse order.
    pub scattered: bool,
}

impl Default for Ext4 {
    fn default() -> Self {
        Self { block_len: 4096, map: Map::Extents, scattered: false }
    }
}

/// Writes each value at its offset, in its number of bytes.
fn put(out: &mut [u8], fields: &[(usize, usize, usize)]) {
    for &(at, value, len) in fields {
        out[at..at + len].copy_from_slice(&value.to_le_bytes()[..len]);
    }
}

impl Ext4 {
    /// An image of these paths and contents. Inodes are numbered from 3, in the order of mention.
    pub fn image(&self, files: &[(impl AsRef<str>, Vec<u8>)]) -> Vec<u8> {
        // The mode and the content of each inode, from the root's on.
        let mut inodes = vec![(0o40_755, Vec::new())];
        let mut indexes = BTreeMap::new();
        for (path, content) in files {
            let mut parent = 0;
            for name in path.as_ref().split('/') {
                parent = *indexes.entry((parent, name)).or_insert_with(|| {
                    let mut entry = [&[0; 8], name.as_bytes()].concat();
                    entry.resize(64, 0);
                    put(&mut entry, &[(0, inodes.len() + 2, 4), (4, 64, 2), (6, name.len(), 1)]);
                    inodes[parent].1.extend(entry);
                    inodes.push((0o40_755, Vec::new()));
                    inodes.len() - 1
                });
            }
            inodes[parent] = (0o100_644, content.clone());
        }

        let (block_len, count) = (self.block_len, inodes.len() + 1);
        let table = INODE_TABLE_BLOCK * block_len;
        let mut image = vec![0; (table + count * INODE_LEN).next_multiple_of(block_len)];
        let shift = block_len.ilog2() as usize - 10;
        put(&mut image[1024..], &[(0, count, 4), (0x18, shift, 4), (0x28, count, 4)]);
        put(&mut image[1024..], &[(0x38, 0xef53, 2), (0x4c, 1, 4), (0x58, INODE_LEN, 2)]);
        put(&mut image[block_len.max(2048)..], &[(8, INODE_TABLE_BLOCK, 4)]);
        for (index, (mode, content)) in inodes.iter().enumerate() {
            let blocks = self.store(&mut image, content);
            let (flags, map) = match self.map {
                Map::Extents => (0x8_0000, self.extents(&mut image, &blocks)),
                Map::Pointers => (0, self.pointers(&mut image, &blocks)),
            };
            let inode = &mut image[table + (index + 1) * INODE_LEN..];
            put(inode, &[(0, *mode, 2), (4, content.len(), 4), (0x20, flags, 4), (0x80, 32, 2)]);
            inode[0x28..][..map.len()].copy_from_slice(&map);
        }
        image
    }

    /// Appends `content`, and returns the numbers of its blocks.
    fn store(&self, image: &mut Vec<u8>, content: &[u8]) -> Vec<usize> {
        let (first, count) = (image.len() / self.block_len, content.len().div_ceil(self.block_len));
        let mut blocks: Vec<usize> = (first..first + count).collect();
        if self.scattered {
            blocks.reverse();
        }
        image.resize((first + count) * self.block_len, 0);
        for (block, chunk) in blocks.iter().zip(content.chunks(self.block_len)) {
            image[block * self.block_len..][..chunk.len()].copy_from_slice(chunk);
        }
        blocks
    }

    fn extents(&self, image: &mut Vec<u8>, blocks: &[usize]) -> Vec<u8> {
        let runs: Vec<_> = blocks.chunk_by(|a, b| a + 1 == *b).collect();
        let mut leaf = vec![0; 12 + 12 * runs.len()];
        put(&mut leaf, &[(0, 0xf30a, 2), (2, runs.len(), 2)]);
        let mut position = 0;
        for (entry, run) in leaf[12..].chunks_mut(12).zip(&runs) {
            put(entry, &[(0, position, 4), (4, run.len(), 2), (8, run[0], 4)]);
            position += run.len();
        }
        if runs.len() <= 4 {
            return leaf;
        }
        let mut root = vec![0; 24];
        put(&mut root, &[(0, 0xf30a, 2), (2, 1, 2), (6, 1, 2), (16, self.node(image, &leaf), 4)]);
        root
    }

    fn pointers(&self, image: &mut Vec<u8>, blocks: &[usize]) -> Vec<u8> {
        let mut map: Vec<u8> = blocks.iter().flat_map(|&at| (at as u32).to_le_bytes()).collect();
        if blocks.len() > 12 {
            let indirect = self.node(image, &map.split_off(4 * 12));
            map.extend((indirect as u32).to_le_bytes());
        }
        map
    }

    fn node(&self, image: &mut Vec<u8>, node: &[u8]) -> usize {
        assert!(node.len() <= self.block_len, "the file needs a deeper tree");
        self.store(image, node)[0]
    }
}
