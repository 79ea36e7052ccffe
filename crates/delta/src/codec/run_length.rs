//! The smallest codec, which only the tests have: a magic, then pairs of a count and a byte, then
//! 0.

use std::io::Write;

use super::{Codec, DecodeError, Decoded, Feed, Lengths};
use crate::Result;

const MAGIC: &[u8] = b"\x89RUNS\r\n";

pub struct RunLength;

pub fn compress(content: &[u8]) -> Vec<u8> {
    let runs = content.chunk_by(u8::eq).flat_map(|run| run.chunks(255));
    MAGIC.iter().copied().chain(runs.flat_map(|run| [run.len() as u8, run[0]])).chain([0]).collect()
}

impl Codec for RunLength {
    fn magic(&self) -> Option<&'static [u8]> {
        Some(MAGIC)
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let (mut stream, mut content) = (MAGIC.len(), 0);
        loop {
            match *bytes.get(stream..).unwrap_or_default() {
                [0, ..] => return Ok(Lengths { stream: stream + 1, content }),
                [count, ..] if content + u64::from(count) > limit => {
                    break Err(DecodeError::TooLong);
                }
                [count, byte, ..] => emit(&[byte; 255][..count.into()]),
                _ => break Err(DecodeError::Broken),
            }
            (stream, content) = (stream + 2, content + u64::from(bytes[stream]));
        }
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], _: crate::Effort) -> Option<Vec<u8>> {
        (compress(content) == stream).then(|| vec![0])
    }

    fn replay(&self, _: &[u8], out: &mut dyn Write, feed: Feed) -> Result<()> {
        let mut content = Vec::new();
        feed(&mut content)?;
        Ok(out.write_all(&compress(&content))?)
    }

    fn memory(&self, _: &[u8]) -> u64 {
        1 << 20
    }

    fn work(&self) -> u64 {
        1
    }
}
