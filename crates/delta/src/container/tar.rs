//! Tar archives: ustar, GNU, pax and their ancestor alike.

use std::ops::Range;

use super::predictor::{Clock, Facts, Predictor, Timestamp, without};
use super::{Container, Kind, Record, Scanner, ar};

const ENTRY: Kind = Kind(7);
pub const BLOCK_LEN: usize = 512;
pub const NAME: Range<usize> = 0..100;
pub const SIZE: Range<usize> = 124..136;
pub const TIME: Range<usize> = 136..148;
pub const CHECKSUM: Range<usize> = 148..156;
/// The folders of a long name.
const PREFIX: Range<usize> = 345..500;

pub struct Tar;

impl Container for Tar {
    fn kinds(&self) -> &'static [Kind] {
        &[ENTRY]
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        let header = scanner.bytes[at..].get(..BLOCK_LEN)?;
        if scanner.bytes.starts_with(ar::MAGIC) || octal(&header[CHECKSUM]) != checksum(header) {
            return None;
        }
        let len = size(header)?;
        scanner.record(ENTRY, at..at + BLOCK_LEN, len, len.wrapping_neg() as usize % BLOCK_LEN)
    }

    fn name<'a>(&self, _: Kind, head: &'a [u8]) -> &'a [u8] {
        head[NAME].split(|&byte| byte == 0).next().unwrap_or(b"")
    }

    fn predictor(&self) -> Box<dyn Predictor> {
        Box::new(LastHead(Vec::new()))
    }
}

/// The last masked head, without its name.
struct LastHead(Vec<u8>);

impl Predictor for LastHead {
    fn predict_head(&self, _: Kind, _: u64) -> Vec<u8> {
        self.0.clone()
    }

    fn saw_masked_head(&mut self, masked: &[u8]) {
        self.0 = without(masked, &[NAME, PREFIX]);
    }

    fn has_sizes(&self, _: &[u8]) -> bool {
        true
    }

    fn mask_sizes(&self, head: &mut [u8], facts: Facts) {
        if head.len() == BLOCK_LEN {
            xor_octal(&mut head[SIZE], facts.stored_len);
        }
    }

    fn mask_own(&self, _: Kind, head: &mut [u8]) {
        if head.len() == BLOCK_LEN {
            let checksum = checksum(head);
            xor_octal(&mut head[CHECKSUM], checksum);
        }
    }

    fn timestamps(&self, _: Kind, head: &[u8]) -> Vec<Timestamp> {
        Vec::from_iter((head.len() == BLOCK_LEN).then_some(Timestamp(Clock::Tar, TIME)))
    }

    fn predict_tail(&self, _: &[u8], facts: Facts) -> Vec<u8> {
        vec![0; facts.stored_len.wrapping_neg() as usize % BLOCK_LEN]
    }
}

/// The length of the body that follows a header.
pub fn size(header: &[u8]) -> Option<u64> {
    match header[SIZE] {
        // GNU's binary form, for 8 GiB and more.
        [0x80, _, _, _, ref binary @ ..] => Some(u64::from_be_bytes(binary.try_into().ok()?)),
        _ => Some(octal(&header[SIZE])),
    }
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
