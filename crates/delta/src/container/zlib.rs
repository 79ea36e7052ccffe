//! A zlib stream (RFC 1950) at the start of a level. Any other is a bare stream of the zlib codec.

use super::predictor::{Checksum, Facts, Predictor};
use super::{Container, Kind, Record, Scanner};
use crate::codec::CodecId;
use crate::codec::zlib::{HEADER_LEN, TRAILER_LEN, has_header};

const STREAM: Kind = Kind(6);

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
