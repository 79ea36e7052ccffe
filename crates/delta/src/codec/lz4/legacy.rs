//! The legacy frame of `lz4 -l`, in which Linux takes its kernel and its initramfs: a magic, and
//! blocks of 8 MiB after their lengths.
//!
//! It has no end mark. It ends with its first short block, or before whatever is no block: the
//! length that the kernel's build appends, zeros, or another archive.

use std::io::Write;
use std::ops::Range;

use super::block::{self, BlockMethod, WORD_LEN};
use super::compress::bound;
use super::sequences::{self, Decoder};
use crate::Result;
use crate::bytes::Fields;
#[cfg(feature = "generate")]
use crate::codec::Hints;
use crate::codec::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original, blocks};

const MAGIC: &[u8] = &[0x02, 0x21, 0x4c, 0x18];
const BLOCK_LEN: u64 = 8 << 20;

/// One legacy frame, of at least one block.
pub struct Legacy;

/// Shows `visit` where each block lies, with its length, in the stream and in the content.
fn walk(
    bytes: &[u8],
    limit: u64,
    mut visit: impl FnMut(Range<usize>, Range<u64>),
) -> Decoded<Lengths> {
    let block_at = |at| {
        let len = bytes.u32_at(at).filter(|&len| u64::from(len) <= bound(BLOCK_LEN))?;
        let block = bytes.slice_at(at + WORD_LEN, len as usize)?;
        let content_len =
            sequences::measure(block, 0).filter(|len| (1..=BLOCK_LEN).contains(len))?;
        Some((WORD_LEN + block.len(), content_len))
    };
    if !bytes.starts_with(MAGIC) {
        return Err(DecodeError::Broken);
    }
    let mut at = Lengths { stream: MAGIC.len(), content: 0 };
    while at.content.is_multiple_of(BLOCK_LEN)
        && let Some((len, content_len)) = block_at(at.stream)
    {
        let end = Lengths { stream: at.stream + len, content: at.content + content_len };
        if end.content > limit {
            return Err(DecodeError::TooLong);
        }
        visit(at.stream..end.stream, at.content..end.content);
        at = end;
    }
    if at.content == 0 { Err(DecodeError::Broken) } else { Ok(at) }
}

#[cfg(feature = "generate")]
fn blocks_of<'a>(stream: &'a [u8], content: &[u8]) -> Option<Vec<blocks::Block<'a>>> {
    let mut blocks = Vec::new();
    let lengths = walk(stream, content.len() as u64, |place, content| {
        blocks.push(blocks::Block::new(stream, place, content));
    });
    blocks::is_whole(lengths, stream, content).then_some(blocks)
}

impl Codec for Legacy {
    fn name(&self) -> &'static str {
        "lz4 legacy"
    }

    fn magics(&self) -> &'static [&'static [u8]] {
        &[MAGIC]
    }

    fn measure(&self, bytes: &[u8], limit: u64) -> Decoded<Lengths> {
        walk(bytes, limit, |_, _| ())
    }

    fn skims(&self) -> bool {
        true
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let mut decoder = Decoder::new(emit);
        let lengths = walk(bytes, limit, |place, _| decoder.block(&bytes[place][WORD_LEN..]))?;
        decoder.finish();
        Ok(lengths)
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
        block::analyse(block::Wrapping::Legacy, blocks_of, stream, content, hints)
    }

    fn replay(
        &self,
        recipe: &[u8],
        original: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        out.write_all(MAGIC)?;
        block::replay(recipe, original, out, feed)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        blocks::cost::<BlockMethod>(recipe)
    }
}
