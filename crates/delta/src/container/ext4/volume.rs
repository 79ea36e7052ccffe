//! The superblock and the group descriptors: the geometry of a file system.

use crate::bytes::Fields;

const SUPERBLOCK_AT: usize = 1024;
const SUPERBLOCK_LEN: usize = 1024;
const MAGIC: u16 = 0xef53;
/// The whole of an inode in the first revision.
pub const BASE_INODE_LEN: u64 = 128;
const NARROW_DESCRIPTOR_LEN: u64 = 32;

/// A feature: the offset of its word in the superblock, and its bit.
type Feature = (usize, u32);
const SPARSE_SUPER2: Feature = (0x5c, 0x200);
const META_BG: Feature = (0x60, 0x10);
const WIDE_DESCRIPTORS: Feature = (0x60, 0x80);
const SPARSE_SUPER: Feature = (0x64, 0x1);

pub struct Volume<'a> {
    pub image: &'a [u8],
    pub block_len: u64,
    pub inode_len: u64,
    superblock: &'a [u8],
    descriptor_len: u64,
    inodes_per_group: u32,
}

impl<'a> Volume<'a> {
    pub fn open(image: &'a [u8]) -> Option<Self> {
        let superblock = image.slice_at(SUPERBLOCK_AT, SUPERBLOCK_LEN)?;
        let mut volume = Self {
            image,
            block_len: 1024 << superblock.u32_at(0x18).filter(|&shift| shift <= 6)?,
            inode_len: BASE_INODE_LEN,
            superblock,
            descriptor_len: NARROW_DESCRIPTOR_LEN,
            inodes_per_group: superblock.u32_at(0x28).filter(|&count| count > 0)?,
        };
        let revision = superblock.u32_at(0x4c)?;
        if revision > 0 {
            volume.inode_len = superblock.u16_at(0x58)?.into();
        }
        if volume.has(WIDE_DESCRIPTORS) {
            volume.descriptor_len = superblock.u16_at(0xfe)?.into();
        }
        let fits = |len: u64, min| len.is_power_of_two() && (min..=volume.block_len).contains(&len);
        let sound = superblock.u16_at(0x38)? == MAGIC
            && fits(volume.inode_len, BASE_INODE_LEN)
            && fits(volume.descriptor_len, NARROW_DESCRIPTOR_LEN);
        sound.then_some(volume)
    }

    /// The `len` bytes at `at`, if the image has them.
    pub fn bytes(&self, at: u64, len: u64) -> Option<&'a [u8]> {
        self.image.slice_at(at.try_into().ok()?, len.try_into().ok()?)
    }

    /// The offset of an inode in the image. Numbers start at 1.
    pub fn inode_at(&self, number: u32) -> Option<u64> {
        let index = number.checked_sub(1)?;
        let descriptor = self.descriptor((index / self.inodes_per_group).into())?;
        let high = descriptor.u32_at(0x28).unwrap_or(0);
        let table = u64::from(high) << 32 | u64::from(descriptor.u32_at(0x8)?);
        let within = u64::from(index % self.inodes_per_group) * self.inode_len;
        table.checked_mul(self.block_len)?.checked_add(within)
    }

    fn has(&self, (at, bit): Feature) -> bool {
        self.superblock.u32_at(at).is_some_and(|word| word & bit != 0)
    }

    /// Descriptors follow the superblock. With `meta_bg`, each later block of them lies in the
    /// first group that it describes.
    fn descriptor(&self, group: u64) -> Option<&'a [u8]> {
        let field = |at| self.superblock.u32_at(at).map(u64::from);
        let (first_block, blocks_per_group, first_meta) =
            (field(0x14)?, field(0x20)?, field(0x104)?);
        let per_block = self.block_len / self.descriptor_len;
        let (index, within) = (group / per_block, group % per_block);
        let block = if self.has(META_BG) && index >= first_meta.max(1) {
            let home = group - within;
            first_block + home * blocks_per_group + u64::from(self.has_superblock_copy(home))
        } else {
            SUPERBLOCK_AT as u64 / self.block_len + 1 + index
        };
        let at = block.checked_mul(self.block_len)? + within * self.descriptor_len;
        self.bytes(at, self.descriptor_len)
    }

    /// For a group other than the first.
    fn has_superblock_copy(&self, group: u64) -> bool {
        if self.has(SPARSE_SUPER2) {
            let copies = [0x24c, 0x250].map(|at| self.superblock.u32_at(at).map(u64::from));
            return copies.contains(&Some(group));
        }
        let is_power_of = |base: u64| base.pow(group.ilog(base)) == group;
        !self.has(SPARSE_SUPER) || [3, 5, 7].into_iter().any(is_power_of)
    }
}
