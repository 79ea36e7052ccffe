//! The framing of a gzip member (RFC 1952).

use super::predictor::{Checksum, Facts, Predictor};
use super::{Container, Kind, Record, Scanner};
use crate::bytes::Fields;
use crate::codec::CodecId;
use crate::revision::Revision;

const MEMBER: Kind = Kind(5);
/// A header that seems longer is taken for chance.
const MAX_HEAD_LEN: usize = 4096;
pub const MAGIC: &[u8] = b"\x1f\x8b\x08";
const HAS_HEADER_CRC: u8 = 2;
const HAS_EXTRA: u8 = 4;
const HAS_NAME: u8 = 8;
const HAS_COMMENT: u8 = 16;
/// The CRC-32 and the length of the content.
pub const TRAILER_LEN: usize = 8;

/// Where the deflate stream starts, if a member starts at `start`.
pub fn header_end(file: &[u8], start: usize) -> Option<usize> {
    let [0x1f, 0x8b, 8, flags] = file.array_at(start)? else { return None };
    let mut at = start + 10;
    if flags & HAS_EXTRA != 0 {
        at += 2 + usize::from(file.u16_at(at)?);
    }
    for text in [HAS_NAME, HAS_COMMENT] {
        if flags & text != 0 {
            at += memchr::memchr(0, file.get(at..)?)? + 1;
        }
    }
    Some(if flags & HAS_HEADER_CRC == 0 { at } else { at + 2 })
}

pub struct Gzip;

impl Container for Gzip {
    fn kinds(&self) -> &'static [Kind] {
        &[MEMBER]
    }

    fn signatures(&self, _: Revision) -> Vec<&'static [u8]> {
        vec![MAGIC]
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        // The three highest flags are reserved.
        let rest @ [_, _, _, ..32, ..] = &scanner.bytes[at..] else { return None };
        let head_len = header_end(&rest[..rest.len().min(MAX_HEAD_LEN)], 0);
        let head_len = head_len.filter(|&len| len <= MAX_HEAD_LEN)?;
        scanner.stream(MEMBER, CodecId::DEFLATE, at..at + head_len, TRAILER_LEN)
    }

    fn is_wrapper(&self) -> bool {
        true
    }

    fn predictor(&self) -> Box<dyn Predictor> {
        Box::new(Self)
    }
}

impl Predictor for Gzip {
    fn checksum(&self) -> Checksum {
        Checksum::Crc(crc32fast::Hasher::new())
    }

    fn predict_tail(&self, _: &[u8], facts: Facts) -> Vec<u8> {
        [facts.checksum, facts.plain_len as u32].map(u32::to_le_bytes).concat()
    }
}
