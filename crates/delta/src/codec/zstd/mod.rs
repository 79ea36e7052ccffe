//! Zstandard: one frame, without a dictionary.
//!
//! zstd's output changes between its releases, so a recipe cannot lean on the linked compressor.
//! It names a release and a level instead. Frozen code predicts the matches ([`parsers`]) and the
//! tables ([`entropy`]) that those would choose, and the recipe has [`corrections`] for whatever is
//! otherwise. Where no parser fits, the matches are [`inherited`] from the old frame.
//!
//! A *span* is the content that the compressor parsed at once, which became one block or several.
//! A *job* is a run of spans that one thread compressed. The [`rewriter`] writes a job, for both
//! the analysis and the [`replay`]. `docs/native-zstd.md` describes the recipe.

#[cfg(feature = "generate")]
mod analyse;
mod corrections;
mod decode;
mod entropy;
mod format;
mod inherited;
mod levels;
mod parsers;
mod presets;
mod recipe;
mod replay;
mod rewriter;
#[cfg(all(test, feature = "generate"))]
mod tests;
mod window;

use std::io::Write;

use self::recipe::Recipe;
#[cfg(feature = "generate")]
use super::Hints;
use super::{Codec, Cost, Decoded, Feed, Lengths, Original};
use crate::Result;

pub struct Zstd;

impl Codec for Zstd {
    fn name(&self) -> &'static str {
        "zstd"
    }

    fn magics(&self) -> &'static [&'static [u8]] {
        &[format::frame::MAGIC]
    }

    fn zip_method(&self) -> Option<u16> {
        Some(93)
    }

    fn measure(&self, bytes: &[u8], limit: u64) -> Decoded<Lengths> {
        decode::measure(bytes, limit)
    }

    fn skims(&self) -> bool {
        true
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        decode::decode(bytes, limit, emit)
    }

    #[cfg(feature = "generate")]
    fn decoder_memory(&self, stream: &[u8]) -> u64 {
        decode::memory(stream)
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
        analyse::analyse(stream, content, hints)
    }

    fn replay(
        &self,
        recipe: &[u8],
        original: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        replay::replay(recipe, original, out, feed)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        // A recipe that cannot be read is refused before anything is set aside for it.
        Recipe::parse(recipe).map(|recipe| recipe.cost()).unwrap_or_default()
    }
}
