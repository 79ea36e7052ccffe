//! Compressed data that no codec opens: 7z archives, and the LZMA of NSIS installers. They are found
//! only so that `explain` can name them.

use std::ops::Range;

use super::{Container, Kind, Method, Record, Scanner};
use crate::bytes::Fields;
use crate::revision::Revision;

const DATA: Kind = Kind(11);
const SEVEN_ZIP: &[u8] = b"7z\xbc\xaf\x27\x1c";
/// It stands after a word of flags.
const NSIS: &[u8] = b"\xef\xbe\xad\xdeNullsoftInst";

/// A record of the `bytes` that were compressed by `name`.
pub fn record(name: &'static str, bytes: Range<usize>) -> Record {
    Record { method: Method::Foreign(name), ..Record::extent(DATA, bytes) }
}

pub struct Foreign;

impl Container for Foreign {
    fn kinds(&self) -> &'static [Kind] {
        &[DATA]
    }

    fn signatures(&self, _: Revision) -> Vec<&'static [u8]> {
        vec![SEVEN_ZIP, NSIS]
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        let rest = &scanner.bytes[at..];
        let (name, len) = if rest.starts_with(NSIS) {
            ("NSIS LZMA", nsis(rest)?)
        } else {
            ("7z", seven_zip(rest)?)
        };
        let len = usize::try_from(len).ok().filter(|len| (1..=rest.len()).contains(len))?;
        Some(record(name, at..at + len))
    }

    fn is_wrapper(&self) -> bool {
        true
    }
}

/// The first header, of 32 bytes, has a CRC-32 of the offset and the length of the last.
fn seven_zip(bytes: &[u8]) -> Option<u64> {
    (bytes.u32_at(8)? == crc32fast::hash(bytes.get(12..32)?)).then_some(())?;
    bytes.u64_at(12)?.checked_add(bytes.u64_at(20)?)?.checked_add(32)
}

/// LZMA's properties follow the header, after a length unless the installer is solid, and perhaps
/// after a byte for the filter.
fn nsis(bytes: &[u8]) -> Option<u64> {
    let is_lzma = [24, 25, 28, 29].iter().any(|&at| bytes.array_at(at) == Some(*b"\x5d\0\0"));
    bytes.u32_at(20).filter(|_| is_lzma)?.checked_sub(4).map(u64::from)
}
