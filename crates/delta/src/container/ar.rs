//! The header of a member of an `ar` archive: a static library or a Debian package.

use std::ops::Range;

pub const MAGIC: &[u8] = b"!<arch>\n";
pub const HEADER_LEN: usize = 60;
pub const NAME: Range<usize> = 0..16;
pub const SIZE: Range<usize> = 48..58;

/// The length of the member's data, if `bytes` start with a header.
pub fn data_len(bytes: &[u8]) -> Option<u64> {
    let header = bytes.get(..HEADER_LEN).filter(|header| header.ends_with(b"`\n"))?;
    let digits = header[SIZE].iter().take_while(|byte| byte.is_ascii_digit());
    digits.fold(None, |sum, &digit| Some(sum.unwrap_or(0) * 10 + u64::from(digit - b'0')))
}
