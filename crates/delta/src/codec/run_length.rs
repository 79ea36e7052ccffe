//! The smallest codec, which only the tests have: a magic, then pairs of a count and a byte, then
//! 0.

use std::io::Write;

use super::{Codec, DecodeError, Decoded, Feed, Lengths};
use crate::Result;
use crate::buffers::tap::tap;

const MAGIC: &[u8] = b"\x89RUNS\r\n";

pub struct RunLength;

fn runs(content: &[u8]) -> impl Iterator<Item = u8> {
    let runs = content.chunk_by(u8::eq).flat_map(|run| run.chunks(255));
    runs.flat_map(|run| [run.len() as u8, run[0]])
}

pub fn compress(content: &[u8]) -> Vec<u8> {
    MAGIC.iter().copied().chain(runs(content)).chain([0]).collect()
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
        out.write_all(MAGIC)?;
        // The last run of a piece may go on in the next, so it waits.
        let mut waiting = Vec::new();
        feed(&mut tap(&mut std::io::sink(), |piece| {
            let mut coded = Vec::from_iter(runs(&[&waiting, piece].concat()));
            let last = coded.split_off(coded.len().saturating_sub(2));
            waiting = if let [count, byte] = last[..] { vec![byte; count.into()] } else { last };
            Ok(out.write_all(&coded)?)
        }))?;
        Ok(out.write_all(&Vec::from_iter(runs(&waiting).chain([0])))?)
    }

    fn memory(&self, _: &[u8]) -> u64 {
        1 << 20
    }

    fn work(&self) -> u64 {
        1
    }
}
