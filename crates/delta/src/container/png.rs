//! The image data of a PNG file. Its other chunks are plain bytes.

use super::{Container, Kind, Method, Record, Scanner};
use crate::bytes::Fields;
use crate::codec::CodecId;
use crate::codec::png::{CHUNK_FRAMING_LEN, IMAGE_DATA, MAGIC, chunks};
use crate::revision::Revision;

const DATA: Kind = Kind(10);
/// So many other chunks may come first. It keeps the search linear.
const MAX_LEADING_CHUNKS: usize = 64;
/// The samples in a pixel, by colour type.
const CHANNELS: [u64; 7] = [1, 0, 3, 1, 2, 0, 4];

pub struct Png;

impl Container for Png {
    fn kinds(&self) -> &'static [Kind] {
        &[DATA]
    }

    fn signatures(&self, _: Revision) -> Vec<&'static [u8]> {
        vec![MAGIC]
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        let at = at + MAGIC.len();
        let mut chunks = chunks(&scanner.bytes[at..]).peekable();
        let plain_len = most_content(chunks.peek().filter(|first| first.0 == b"IHDR")?.1)?;
        let mut span = |is_data: bool, most: usize| -> usize {
            let run = std::iter::from_fn(|| chunks.next_if(|it| (it.0 == IMAGE_DATA) == is_data));
            run.take(most).map(|chunk| CHUNK_FRAMING_LEN + chunk.1.len()).sum()
        };
        let start = at + span(false, MAX_LEADING_CHUNKS);
        let record = scanner.record(DATA, start..start, span(true, usize::MAX) as u64, 0)?;
        Some(Record { method: Method::Compressed(CodecId::PNG), plain_len, ..record })
    }

    fn is_wrapper(&self) -> bool {
        true
    }
}

/// A bound on the filtered rows of an image with this header. Each row has a byte for its filter and
/// is padded to a byte, and interlacing makes up to twice as many rows, and a few.
fn most_content(header: &[u8]) -> Option<u64> {
    let [width, height] = [header.array_at(0)?, header.array_at(4)?].map(u32::from_be_bytes);
    let [depth, colour] = header.array_at(8)?;
    let row_bits = u64::from(width) * u64::from(depth) * CHANNELS.get(usize::from(colour))?;
    (row_bits / 8 + 5).checked_mul(height.into())?.checked_add(16)
}
