//! Deflate streams (RFC 1951): taking them apart, and making the very same bits again.
//!
//! - [`Deflate`] gives a stream's content, and [`zlib`] recompresses it if stock zlib wrote it.
//! - [`block`] stops half way, at tokens and tables, which works for any compressor. [`puff`] lays
//!   those out as bytes.
//! - [`replay`] goes all the way for any compressor, by predicting its choices.

#[cfg(all(test, feature = "generate"))]
mod benchmarks;
pub mod bits;
pub mod block;
mod huffman;
pub mod puff;
pub mod replay;
pub mod table;
pub mod token;
pub mod zlib;

use std::io::Write;

use flate2::{Decompress, FlushDecompress, Status};

use super::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original};
use crate::{Error, Result};

/// What is wrong with a block.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Malformed(pub &'static str);

/// Raw deflate, which zip, gzip and zlib wrap.
pub struct Deflate;

impl Codec for Deflate {
    fn name(&self) -> &'static str {
        "deflate"
    }

    fn zip_method(&self) -> Option<u16> {
        Some(8)
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let mut inflater = Decompress::new(false);
        let mut buffer = vec![0; bytes.len().saturating_mul(8).clamp(1 << 10, 128 << 10)];
        loop {
            let (read, written) = (inflater.total_in(), inflater.total_out());
            let status = inflater
                .decompress(&bytes[read as usize..], &mut buffer, FlushDecompress::None)
                .map_err(|_| DecodeError::Broken)?;
            let (stream, content) = (inflater.total_in(), inflater.total_out());
            if content > limit {
                return Err(DecodeError::TooLong);
            }
            emit(&buffer[..(content - written) as usize]);
            if status == Status::StreamEnd {
                return Ok(Lengths { stream: stream as usize, content });
            } else if (stream, content) == (read, written) {
                return Err(DecodeError::Broken);
            }
        }
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: super::Hints) -> Option<Vec<u8>> {
        replay::analyse(stream, content, hints.effort)
    }

    fn replay(
        &self,
        recipe: &[u8],
        _: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        let mut replayer = replay::Replayer::new(recipe, out)?;
        feed(&mut replayer)?;
        replayer.finish().map(drop)
    }

    fn cost(&self, _: &[u8]) -> Cost {
        Cost { memory: replay::MEMORY, nanos_per_byte: 40, ..Cost::default() }
    }

    fn puff(&self, stream: &[u8], limit: usize) -> Option<Vec<u8>> {
        puff::puff_stream(stream, limit).ok()
    }

    fn huff(&self, puffed: &[u8]) -> Result<Vec<u8>> {
        puff::huff_stream(puffed).map_err(|cause| Error::corrupt(cause.0))
    }
}
