//! Makes one physical cluster of the content that lies ahead, as `mkfs.erofs` does.

use super::layout::{BLOCK_LEN, MAX_CLUSTER_LEN, MAX_CONTENT_LEN};
use crate::Result;
#[cfg(feature = "generate")]
use crate::bytes::put_varint;
use crate::codec::blocks::{Method, RecipeReader};
use crate::codec::lz4::compress::Checked;
use crate::codec::lz4::level::Level;
use crate::error::ensure;

/// No byte of an LZ4 block stands for more content.
const MAX_RATIO: usize = 256;

#[derive(Clone, PartialEq)]
pub struct ClusterMethod {
    /// Without one, the cluster is a raw block.
    pub level: Option<Level>,
    /// The room that the compressor fills, in whole blocks.
    pub cluster_len: usize,
    /// Whether the compressor sees no more than the run's length, as where `mkfs.erofs` came to the
    /// end of a buffer, a segment or the longest extent.
    pub is_cut: bool,
}

impl ClusterMethod {
    #[cfg(feature = "generate")]
    pub const RAW: Self = Self { level: None, cluster_len: BLOCK_LEN, is_cut: false };

    /// How much content the compressor is shown in a run of blocks of `len`.
    pub fn look_ahead(&self, len: u64) -> usize {
        let most = (MAX_RATIO * self.cluster_len).min(MAX_CONTENT_LEN);
        if self.is_cut { len.min(most as u64) as usize } else { most }
    }

    /// The next cluster, and how much it holds of the content `ahead`, which is not empty.
    pub fn cluster(&self, ahead: &[u8]) -> Result<(Vec<u8>, usize)> {
        // Compressing what fits in a block would save nothing.
        let Some(level) = self.level.filter(|_| ahead.len() > BLOCK_LEN) else {
            let mut block = ahead[..ahead.len().min(BLOCK_LEN)].to_vec();
            let len = block.len();
            block.resize(BLOCK_LEN, 0);
            return Ok((block, len));
        };
        let (block, len) = Checked::new(level)?.fill(ahead, self.cluster_len);
        ensure!(len > 0, "liblz4 fills a cluster with nothing");
        let padding = &[0; BLOCK_LEN][..block.len().wrapping_neg() % BLOCK_LEN];
        Ok(([padding, &block].concat(), len))
    }
}

impl Method for ClusterMethod {
    #[cfg(feature = "generate")]
    type Setting = Level;

    fn read(recipe: &mut RecipeReader) -> Result<Self> {
        let (level, shape) = (Level::read(recipe)?, recipe.varint()?);
        let (blocks, is_cut) = (shape >> 1, shape & 1 == 1);
        let most = (MAX_CLUSTER_LEN / BLOCK_LEN) as u64;
        ensure!((1..=most).contains(&blocks), "a recipe has clusters of {blocks} blocks");
        Ok(Self { level, cluster_len: blocks as usize * BLOCK_LEN, is_cut })
    }

    #[cfg(feature = "generate")]
    fn write(&self, recipe: &mut Vec<u8>) {
        Level::write(self.level, recipe);
        put_varint(recipe, ((self.cluster_len / BLOCK_LEN) as u64) << 1 | u64::from(self.is_cut));
    }

    #[cfg(feature = "generate")]
    fn setting(&self) -> Option<Level> {
        self.level
    }

    #[cfg(feature = "generate")]
    fn finds_its_border(&self) -> bool {
        !self.is_cut
    }

    fn nanos_per_byte(&self) -> u64 {
        Level::nanos_per_byte(self.level)
    }
}
