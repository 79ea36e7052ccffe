//! The image data of a PNG file: one zlib stream, cut into `IDAT` chunks.
//!
//! The content is the filtered rows. A recipe is the room for a chunk, a count, that many lengths of
//! chunks, and zlib's recipe. The last length holds for all further chunks, and 0 stands for all
//! the rest.

use std::io::{self, Write};

use super::zlib::Zlib;
use super::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original};
use crate::Result;
use crate::buffers::tap::tap;
use crate::bytes::{Fields, Reader};

pub const MAGIC: &[u8] = b"\x89PNG\r\n\x1a\n";
pub const IMAGE_DATA: &[u8] = b"IDAT";
/// A chunk's length and type before its data, and its CRC-32 after.
pub const CHUNK_FRAMING_LEN: usize = 12;
/// A chunk is held until its length is known. A recipe states how long it is, in these units.
const HELD_UNIT: u64 = 64 << 10;

/// The type and the data of each chunk that `bytes` start with.
pub fn chunks(mut bytes: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> + Clone {
    std::iter::from_fn(move || {
        let len = usize::try_from(u32::from_be_bytes(bytes.array_at(0)?)).ok()?;
        let chunk = bytes.split_off(..len.checked_add(CHUNK_FRAMING_LEN)?)?;
        Some((&chunk[4..8], &chunk[8..8 + len]))
    })
}

fn pieces(bytes: &[u8]) -> Vec<&[u8]> {
    chunks(bytes).take_while(|chunk| chunk.0 == IMAGE_DATA).map(|chunk| chunk.1).collect()
}

fn put_chunk(out: &mut dyn Write, data: &[u8]) -> io::Result<()> {
    let mut crc = crc32fast::Hasher::new();
    [IMAGE_DATA, data].iter().for_each(|part| crc.update(part));
    let (len, crc) = ((data.len() as u32).to_be_bytes(), crc.finalize().to_be_bytes());
    [&len, IMAGE_DATA, data, &crc].iter().try_for_each(|part| out.write_all(part))
}

pub struct ImageData;

impl Codec for ImageData {
    fn name(&self) -> &'static str {
        "PNG"
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let pieces = pieces(bytes);
        let joined = crate::ranges::join(pieces.iter().copied());
        let Lengths { stream, content } = Zlib.decode(&joined, limit, emit)?;
        let lengths = Lengths { stream: stream + CHUNK_FRAMING_LEN * pieces.len(), content };
        (stream == joined.len()).then_some(lengths).ok_or(DecodeError::Broken)
    }

    #[cfg(feature = "generate")]
    fn decoder_memory(&self, stream: &[u8]) -> u64 {
        3 * stream.len() as u64
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: super::Hints) -> Option<Vec<u8>> {
        use crate::bytes::put_varint;

        let (pieces, mut again) = (pieces(stream), Vec::new());
        pieces.iter().try_for_each(|piece| put_chunk(&mut again, piece)).ok()?;
        (again == stream && !pieces.contains(&&[][..])).then_some(())?;
        let mut lengths = Vec::from_iter(pieces.iter().map(|piece| piece.len() as u64));
        let held = lengths.iter().max()?.div_ceil(HELD_UNIT);
        let last = lengths.pop()?;
        if lengths.last().is_none_or(|&before| before < last) {
            lengths.push(0);
        }
        while let [.., before, last] = lengths[..]
            && before == last
        {
            lengths.pop();
        }
        let mut recipe = Vec::new();
        [held, lengths.len() as u64]
            .iter()
            .chain(&lengths)
            .for_each(|&it| put_varint(&mut recipe, it));
        recipe.extend(Zlib.analyse(&pieces.concat(), content, hints)?);
        Some(recipe)
    }

    fn replay(
        &self,
        recipe: &[u8],
        _: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        let mut recipe = Reader::new(recipe, "a PNG recipe");
        let (most_held, count) = (recipe.varint()?.saturating_mul(HELD_UNIT), recipe.varint()?);
        let ((), lengths) =
            recipe.spanned(|it| (0..count).try_for_each(|_| it.varint().map(drop)))?;
        let mut lengths = Reader::new(lengths, "a PNG recipe");
        let (mut len, mut chunk) = (lengths.varint()?, Vec::new());
        let cut = |mut bytes: &[u8]| {
            while !bytes.is_empty() {
                let room = if len == 0 { u64::MAX } else { len - chunk.len() as u64 };
                let part;
                (part, bytes) = bytes.split_at(room.min(bytes.len() as u64) as usize);
                chunk.extend(part);
                crate::error::ensure!(chunk.len() as u64 <= most_held, "a PNG chunk is too long");
                if chunk.len() as u64 == len {
                    put_chunk(out, &std::mem::take(&mut chunk))?;
                    len = lengths.varint().unwrap_or(len);
                }
            }
            Ok(())
        };
        Zlib.replay(recipe.remaining(), None, &mut tap(&mut io::sink(), cut), feed)?;
        Ok(if chunk.is_empty() { Ok(()) } else { put_chunk(out, &chunk) }?)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        let (held, zlib) = (Reader::new(recipe, "").varint().unwrap_or(0), Zlib.cost(&[]));
        Cost { memory: held.saturating_mul(2 * HELD_UNIT).saturating_add(zlib.memory), ..zlib }
    }
}
