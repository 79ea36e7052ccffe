//! An LZ4 block with nothing around it, as in squashfs. Its container tells where it ends.

use std::io::Write;

use super::block::{self, BlockMethod};
use super::sequences::{self, Decoder};
use crate::Result;
#[cfg(feature = "generate")]
use crate::codec::Hints;
use crate::codec::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original, blocks};

/// One block that fills all the bytes given.
pub struct Block;

impl Codec for Block {
    fn name(&self) -> &'static str {
        "lz4 block"
    }

    fn measure(&self, bytes: &[u8], limit: u64) -> Decoded<Lengths> {
        match sequences::measure(bytes, 0) {
            None => Err(DecodeError::Broken),
            Some(content) if content > limit => Err(DecodeError::TooLong),
            Some(content) => Ok(Lengths { stream: bytes.len(), content }),
        }
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let lengths = self.measure(bytes, limit)?;
        let mut decoder = Decoder::new(emit);
        decoder.block(bytes);
        decoder.finish();
        Ok(lengths)
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
        fn lone<'a>(stream: &'a [u8], content: &[u8]) -> Option<Vec<blocks::Block<'a>>> {
            Some(vec![blocks::Block::new(stream, 0..stream.len(), 0..content.len() as u64)])
        }
        block::analyse(block::Wrapping::Bare, lone, stream, content, hints)
    }

    fn replay(
        &self,
        recipe: &[u8],
        original: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        block::replay(recipe, original, out, feed)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        blocks::cost::<BlockMethod>(recipe)
    }
}
