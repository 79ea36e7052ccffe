//! The header of a tar entry: ustar, GNU, pax and their ancestor alike.

use std::ops::Range;

pub const BLOCK_LEN: usize = 512;
pub const NAME: Range<usize> = 0..100;
pub const SIZE: Range<usize> = 124..136;
pub const TIME: Range<usize> = 136..148;
pub const CHECKSUM: Range<usize> = 148..156;
/// The folders of a long name.
pub const PREFIX: Range<usize> = 345..500;

/// The length of the entry's data, if `bytes` start with a header whose checksum is right.
pub fn data_len(bytes: &[u8]) -> Option<u64> {
    let header = bytes.get(..BLOCK_LEN)?;
    (octal(&header[CHECKSUM]) == checksum(header)).then(|| match header[SIZE] {
        // GNU's binary form, for 8 GiB and more.
        [0x80, _, _, _, ref binary @ ..] => {
            binary.iter().fold(0, |sum, &it| sum << 8 | u64::from(it))
        }
        _ => octal(&header[SIZE]),
    })
}

/// The sum of a header's bytes, with spaces in place of the checksum.
pub fn checksum(header: &[u8]) -> u64 {
    let sum = |bytes: &[u8]| bytes.iter().map(|&byte| u64::from(byte)).sum::<u64>();
    sum(header) - sum(&header[CHECKSUM]) + sum(&[b' '; 8])
}

/// Where a field's digits lie: after any spaces, and up to the first other byte.
fn digits(field: &[u8]) -> Range<usize> {
    let start = field.iter().take_while(|&&byte| byte == b' ').count();
    start..start + field[start..].iter().take_while(|byte| matches!(byte, b'0'..=b'7')).count()
}

pub fn octal(field: &[u8]) -> u64 {
    field[digits(field)].iter().fold(0, |sum, &digit| sum << 3 | u64::from(digit - b'0'))
}

/// Exclusive-ors a field's number with as much of `value` as its digits hold. The writer's choice
/// of width and terminator stays.
pub fn xor_octal(field: &mut [u8], mut value: u64) {
    let digits = digits(field);
    for digit in field[digits].iter_mut().rev() {
        *digit ^= value as u8 & 7;
        value >>= 3;
    }
}
