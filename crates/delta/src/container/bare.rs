//! A stream with nothing around it, which is found by its codec's magic.

use super::{Container, Kind, Record, Scanner};
use crate::codec::CodecId;
use crate::revision::Revision;

const STREAM: Kind = Kind(9);

pub struct Bare;

impl Container for Bare {
    fn kinds(&self) -> &'static [Kind] {
        &[STREAM]
    }

    fn signatures(&self, revision: Revision) -> Vec<&'static [u8]> {
        CodecId::all(revision).flat_map(|codec| codec.magics()).copied().collect()
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        let codec = CodecId::all(scanner.revision).find(|it| it.starts(&scanner.bytes[at..]))?;
        scanner.stream(STREAM, codec, at..at, 0)
    }

    fn is_wrapper(&self) -> bool {
        true
    }
}
