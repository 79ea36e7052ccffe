//! The .xz and .lzma formats, as liblzma writes them.
//!
//! liblzma makes the raw LZMA data alone. All that frames it is written here, so that each block
//! can be redone, or copied, on its own.

mod alone;
#[cfg(feature = "generate")]
mod analyse;
mod block;
mod check;
mod encoder;
mod liblzma;
mod raw;
#[cfg(feature = "generate")]
mod search;
mod settings;
mod stream;
#[cfg(all(test, feature = "generate"))]
mod tests;

use std::io::Write;

pub use alone::Lzma;
use check::Check;
use encoder::BlockMethod;

#[cfg(feature = "generate")]
use super::Hints;
use super::{Codec, Cost, Decoded, Feed, Lengths, Original, blocks};
use crate::Result;

/// Covers a decoder's probabilities, its filters and its output.
#[cfg(feature = "generate")]
const DECODER_STATE: u64 = 128 << 10;

/// One .xz stream.
pub struct Xz;

struct Recipe<'a> {
    check: Check,
    /// Bounds the memory of the index.
    block_count: u64,
    runs: &'a [u8],
}

impl<'a> Recipe<'a> {
    fn read(recipe: &'a [u8]) -> Result<Self> {
        let mut recipe = blocks::recipe_reader(recipe);
        let (check, block_count) = (Check::from_id(recipe.u8()?)?, recipe.varint()?);
        Ok(Self { check, block_count, runs: recipe.remaining() })
    }
}

impl Codec for Xz {
    fn name(&self) -> &'static str {
        "xz"
    }

    fn magics(&self) -> &'static [&'static [u8]] {
        &[stream::MAGIC]
    }

    fn zip_method(&self) -> Option<u16> {
        Some(95)
    }

    fn measure(&self, bytes: &[u8], limit: u64) -> Decoded<Lengths> {
        stream::walk(bytes, limit, |_, _| Ok(()))
    }

    fn skims(&self) -> bool {
        true
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        // Measuring is all but free, and refuses most streams before a dictionary is set aside.
        self.measure(bytes, limit)?;
        let check = stream::check_of(bytes)?;
        stream::walk(bytes, limit, |_, block| block.decode(check, emit))
    }

    #[cfg(feature = "generate")]
    fn decoder_memory(&self, stream: &[u8]) -> u64 {
        let mut widest = 0;
        let measured = stream::walk(stream, u64::MAX, |_, block| {
            widest = widest.max(block.content_len.min(block.header.dict_size().into()));
            Ok(())
        });
        measured.map_or(0, |_| widest + DECODER_STATE)
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
        analyse::recipe(stream, content, hints)
    }

    fn replay(
        &self,
        recipe: &[u8],
        original: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        let Recipe { check, block_count, runs } = Recipe::read(recipe)?;
        let mut index = stream::Index::new(check, block_count);
        out.write_all(&stream::header(check))?;
        blocks::replay::<BlockMethod>(runs, original, &mut index, out, feed)?;
        Ok(out.write_all(&index.with_footer())?)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        let Ok(recipe) = Recipe::read(recipe) else { return Cost::default() };
        let cost = blocks::cost::<BlockMethod>(recipe.runs);
        let index_memory = recipe.block_count.saturating_mul(stream::RECORD_MEMORY);
        Cost { memory: cost.memory.saturating_add(index_memory), ..cost }
    }
}
