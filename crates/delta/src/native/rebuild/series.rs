//! Cuts the content of a series into blocks, and makes each as its recipe says.

use std::io::{self, Write};

use super::limits::Limits;
use super::output::Output;
use crate::buffers::tap::tap;
use crate::codec::series::{BlockRecipe, BlockRecipes, Shape};
use crate::codec::stream::Opened;
use crate::codec::{CodecId, Original};
use crate::error::ensure;
use crate::{Error, Result};

pub struct SeriesWriter<'a, 'b, 'c> {
    codec: CodecId,
    shape: Shape,
    blocks: BlockRecipes<'a>,
    original: Option<&'a Opened<'a>>,
    limits: &'a Limits,
    out: &'a mut Output<'b, 'c>,
    /// The place of the next block, and its content so far.
    index: usize,
    content: Vec<u8>,
}

impl<'a, 'b, 'c> SeriesWriter<'a, 'b, 'c> {
    pub fn start(
        codec: CodecId,
        recipe: &'a [u8],
        original: Option<&'a Opened<'a>>,
        limits: &'a Limits,
        out: &'a mut Output<'b, 'c>,
    ) -> Result<Self> {
        let (shape, blocks) = BlockRecipes::parse(recipe)?;
        limits.memory.take(shape.block_len as u64)?;
        out.start_extent(Some(shape))?;
        Ok(Self { codec, shape, blocks, original, limits, out, index: 0, content: Vec::new() })
    }

    pub fn finish(mut self) -> Result<()> {
        if !self.content.is_empty() && !self.shape.has_tail {
            self.block()?;
        }
        self.limits.memory.give_back(self.shape.block_len as u64);
        self.blocks.finish()
    }

    fn block(&mut self) -> Result<()> {
        let (content, index) = (std::mem::take(&mut self.content), self.index);
        self.index += 1;
        self.limits.replay(content.len(), 0)?;
        match self.blocks.next()? {
            BlockRecipe::Stored => self.out.add_block(&content, true),
            BlockRecipe::Given(bytes) => self.out.add_block(bytes, false),
            BlockRecipe::Copied(distance) => {
                let place = distance.try_into().ok().and_then(|it| index.checked_add_signed(it));
                let block = self.original.zip(place).and_then(|(it, place)| it.block(place));
                let block =
                    block.ok_or_else(|| Error::corrupt("it copies a block that is not there"))?;
                self.out.add_block(block.stream, false)
            }
            BlockRecipe::Replayed(recipe) => self.replay(recipe, content, index),
        }
    }

    fn replay(&mut self, recipe: &[u8], content: Vec<u8>, index: usize) -> Result<()> {
        let (codec, cost, max_len) =
            (self.codec, self.codec.cost(recipe), self.shape.max_stored_len());
        ensure!(recipe.len() <= max_len, "the recipe of a block is too long");
        ensure!(cost.copied <= content.len() as u64, "a recipe copies more than its content");
        self.limits.replay(0, cost.work(content.len() as u64))?;
        let original = self.original.and_then(|it| it.block_for(index, self.shape));
        let (recipe, original) =
            (recipe.to_vec(), original.map(|it| (it.stream.to_vec(), it.content.to_vec())));
        self.out.replay_block(self.shape.job(cost.memory), move || {
            let original = original.as_ref().map(|(stream, content)| Original { stream, content });
            let (mut block, mut len) = (Vec::new(), 0);
            let bounded = |bytes: &[u8]| {
                len += bytes.len();
                ensure!(len <= max_len, "a block is much longer than its content");
                Ok(())
            };
            let feed = &mut |out: &mut dyn Write| Ok(out.write_all(&content)?);
            codec.replay(&recipe, original, &mut tap(&mut block, bounded), feed)?;
            Ok(block)
        })
    }
}

impl Write for SeriesWriter<'_, '_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let room = self.shape.block_len - self.content.len();
        let len = bytes.len().min(room);
        self.content.reserve_exact(room);
        self.content.extend_from_slice(&bytes[..len]);
        if len == room {
            self.block().map_err(io::Error::other)?;
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
