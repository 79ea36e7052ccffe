//! The members of a gzip file (RFC 1952).

use super::{Gauge, Member};
use crate::bytes::Fields;

const HAS_HEADER_CRC: u8 = 2;
const HAS_EXTRA: u8 = 4;
const HAS_NAME: u8 = 8;
const HAS_COMMENT: u8 = 16;
/// The CRC-32 and the length of the content.
const TRAILER_LEN: usize = 8;

/// The members that follow one another from the start of the file.
pub fn members<'a>(file: &'a [u8], gauge: &mut Gauge) -> Vec<Member<'a>> {
    let mut members = Vec::new();
    let mut at = 0;
    while let Some(member) = header_end(file, at).and_then(|start| gauge.member(file, start, b"")) {
        at = member.data.end + TRAILER_LEN;
        members.push(member);
    }
    members
}

fn header_end(file: &[u8], start: usize) -> Option<usize> {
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
