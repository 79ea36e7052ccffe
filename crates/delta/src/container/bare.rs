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
        CodecId::all(revision).filter_map(|codec| codec.magic()).collect()
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        let is_here = |magic| scanner.bytes[at..].starts_with(magic);
        let codec = CodecId::all(scanner.revision).find(|it| it.magic().is_some_and(is_here))?;
        scanner.stream(STREAM, codec, at..at, 0)
    }

    fn is_wrapper(&self) -> bool {
        true
    }
}
