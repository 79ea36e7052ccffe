//! The framing of a gzip member (RFC 1952).

use crate::bytes::Fields;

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
