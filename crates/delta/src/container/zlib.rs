//! The wrapping of a zlib stream (RFC 1950). Its header is too short to search for.

use super::predictor::{Checksum, Facts, Predictor};
use super::{Container, Kind, Record, Scanner};
use crate::bytes::Fields;
use crate::codec::CodecId;

/// A PNG image holds a zlib stream, in pieces.
pub const PNG_MAGIC: &[u8] = b"\x89PNG\r\n\x1a\n";
const STREAM: Kind = Kind(6);
pub const HEADER_LEN: usize = 2;
/// The Adler-32 of the content.
const TRAILER_LEN: usize = 4;

/// Whether `bytes` start with the header of a deflate stream that has no preset dictionary.
pub fn has_header(bytes: &[u8]) -> bool {
    let header = bytes.array_at(0).map(u16::from_be_bytes);
    header.is_some_and(|header| header & 0x8f20 == 0x0800 && header % 31 == 0)
}

pub struct Zlib;

impl Container for Zlib {
    fn kinds(&self) -> &'static [Kind] {
        &[STREAM]
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        (at == 0 && has_header(scanner.bytes)).then_some(())?;
        scanner.stream(STREAM, CodecId::DEFLATE, 0..HEADER_LEN, TRAILER_LEN)
    }

    fn is_wrapper(&self) -> bool {
        true
    }

    fn predictor(&self) -> Box<dyn Predictor> {
        Box::new(Self)
    }
}

impl Predictor for Zlib {
    fn checksum(&self) -> Checksum {
        Checksum::Adler(adler2::Adler32::new())
    }

    fn predict_tail(&self, _: &[u8], facts: Facts) -> Vec<u8> {
        facts.checksum.to_be_bytes().to_vec()
    }
}
