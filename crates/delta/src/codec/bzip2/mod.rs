//! The bzip2 format, as libbz2 writes it.
//!
//! Its blocks are independent, so each is compressed as a stream of its own, and their bits are
//! spliced. A recipe is the level, and the runs of blocks.

#[cfg(feature = "generate")]
mod analyse;
mod bits;
mod block;
mod border;
#[cfg(all(test, feature = "generate"))]
mod tests;

use std::io::Write;

use bits::{BLOCK_MAGIC, END_MAGIC, HEADER_BITS, MAGIC_BITS, Splicer, bits_at};
use block::{BlockMethod, LEVELS};
use bzip2::{Decompress, Status};

#[cfg(feature = "generate")]
use super::Hints;
use super::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original, blocks};
use crate::Result;
use crate::error::ensure;

const MAGIC: &[u8] = b"BZh";
const OUTPUT_LEN: usize = 32 << 10;

/// One bzip2 stream.
pub struct Bzip2;

/// The level of the stream that `bytes` start with, if a block or the end follows its header.
fn level_of(bytes: &[u8]) -> Option<u8> {
    let level = bytes.strip_prefix(MAGIC)?.first()?.wrapping_sub(b'0');
    let goes_on = matches!(bits_at(bytes, HEADER_BITS, MAGIC_BITS), BLOCK_MAGIC | END_MAGIC);
    (LEVELS.contains(&level) && goes_on).then_some(level)
}

impl Codec for Bzip2 {
    fn name(&self) -> &'static str {
        "bzip2"
    }

    fn magics(&self) -> &'static [&'static [u8]] {
        &[MAGIC]
    }

    fn may_start(&self, bytes: &[u8]) -> bool {
        level_of(bytes).is_some()
    }

    fn zip_method(&self) -> Option<u16> {
        Some(12)
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        level_of(bytes).ok_or(DecodeError::Broken)?;
        let (mut decoder, mut content) = (Decompress::new(false), Vec::with_capacity(OUTPUT_LEN));
        loop {
            let read = decoder.total_in() as usize;
            let status = decoder.decompress_vec(&bytes[read..], &mut content);
            let status = status.or(Err(DecodeError::Broken))?;
            let lengths =
                Lengths { stream: decoder.total_in() as usize, content: decoder.total_out() };
            if lengths.content > limit {
                return Err(DecodeError::TooLong);
            }
            emit(&content);
            match status {
                Status::StreamEnd => return Ok(lengths),
                Status::MemNeeded => return Err(DecodeError::OutOfMemory),
                _ => {}
            }
            if lengths.stream == read && content.is_empty() {
                return Err(DecodeError::Broken);
            }
            content.clear();
        }
    }

    /// A word for each byte of a block, and the tables.
    #[cfg(feature = "generate")]
    fn decoder_memory(&self, stream: &[u8]) -> u64 {
        let memory = |level| (4 * u64::from(level) + 1) * u64::from(border::BYTES_PER_LEVEL);
        level_of(stream).map_or(0, memory)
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
        let mut recipe = blocks::recipe_reader(recipe);
        let level = recipe.u8()?;
        ensure!(LEVELS.contains(&level), "a recipe has the unknown bzip2 level {level}");
        out.write_all(&[MAGIC, &[b'0' + level]].concat())?;
        let mut splicer = Splicer::default();
        blocks::replay::<BlockMethod>(recipe.remaining(), original, &mut splicer, out, feed)?;
        splicer.finish(out)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        blocks::cost::<BlockMethod>(recipe.get(1..).unwrap_or_default())
    }
}
