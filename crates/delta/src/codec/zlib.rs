//! zlib streams (RFC 1950): a header, raw deflate, and the Adler-32 of the content.
//!
//! A recipe is the header, and then deflate's recipe.

use std::io::Write;

use adler2::Adler32;
use flate2::{Decompress, FlushDecompress, Status};

use super::deflate::Deflate;
use super::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, Original};
use crate::Result;
use crate::buffers::tap::tap;
use crate::bytes::{Fields, Reader};

pub const HEADER_LEN: usize = 2;
pub const TRAILER_LEN: usize = 4;
/// Chance bytes seldom inflate this far, and a shorter stream is not worth a record of its own.
const PROBE_LEN: usize = 128;

/// Whether `bytes` start with the header of a deflate stream that has no preset dictionary.
pub fn has_header(bytes: &[u8]) -> bool {
    let header = bytes.array_at(0).map(u16::from_be_bytes);
    header.is_some_and(|header| header & 0x8f20 == 0x0800 && header % 31 == 0)
}

pub struct Zlib;

impl Codec for Zlib {
    fn name(&self) -> &'static str {
        "zlib"
    }

    /// A 32 KiB window, with each of the four marks of the level.
    fn magics(&self) -> &'static [&'static [u8]] {
        &[b"\x78\x01", b"\x78\x5e", b"\x78\x9c", b"\x78\xda"]
    }

    fn may_start(&self, bytes: &[u8]) -> bool {
        let Some(probe) = bytes.slice_at(HEADER_LEN, PROBE_LEN) else { return false };
        let inflated =
            Decompress::new(false).decompress(probe, &mut [0; 4096], FlushDecompress::None);
        inflated.is_ok_and(|status| status != Status::StreamEnd)
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        has_header(bytes).then_some(()).ok_or(DecodeError::Broken)?;
        let mut adler = Adler32::new();
        let raw = Deflate.decode(&bytes[HEADER_LEN..], limit, &mut |chunk| {
            adler.write_slice(chunk);
            emit(chunk);
        })?;
        let end = HEADER_LEN + raw.stream;
        let is_sound = bytes.array_at(end) == Some(adler.checksum().to_be_bytes());
        is_sound.then_some(Lengths { stream: end + TRAILER_LEN, ..raw }).ok_or(DecodeError::Broken)
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: super::Hints) -> Option<Vec<u8>> {
        let (header, rest) = stream.split_at_checked(HEADER_LEN)?;
        let raw = rest.strip_suffix(&adler2::adler32_slice(content).to_be_bytes())?;
        Some([header, &Deflate.analyse(raw, content, hints)?].concat())
    }

    fn replay(
        &self,
        recipe: &[u8],
        _: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        let (mut recipe, mut adler) = (Reader::new(recipe, "a zlib recipe"), Adler32::new());
        out.write_all(&recipe.array::<HEADER_LEN>()?)?;
        Deflate.replay(recipe.remaining(), None, out, &mut |content| {
            feed(&mut tap(content, |bytes| {
                adler.write_slice(bytes);
                Ok(())
            }))
        })?;
        Ok(out.write_all(&adler.checksum().to_be_bytes())?)
    }

    fn cost(&self, _: &[u8]) -> Cost {
        Deflate.cost(&[])
    }
}
