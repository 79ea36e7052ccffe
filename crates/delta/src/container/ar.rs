//! `ar` archives: static libraries and Debian packages.

use std::ops::Range;

use super::predictor::{Facts, Predictor, without, xor};
use super::{Container, Kind, Record, Scanner};

pub const MAGIC: &[u8] = b"!<arch>\n";
const MEMBER: Kind = Kind(8);
const HEADER_LEN: usize = 60;
const NAME: Range<usize> = 0..16;
const SIZE: Range<usize> = 48..58;

pub struct Ar;

impl Container for Ar {
    fn kinds(&self) -> &'static [Kind] {
        &[MEMBER]
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        let at = scanner.bytes.starts_with(MAGIC).then_some(at.max(MAGIC.len()))?;
        let header = scanner.bytes[at..].get(..HEADER_LEN).filter(|it| it.ends_with(b"`\n"))?;
        let digits = header[SIZE].iter().take_while(|byte| byte.is_ascii_digit());
        let len = digits.map(|digit| u64::from(digit - b'0')).reduce(|sum, it| sum * 10 + it)?;
        scanner.record(MEMBER, at..at + HEADER_LEN, len, len as usize % 2)
    }

    fn name<'a>(&self, _: Kind, head: &'a [u8]) -> &'a [u8] {
        head[NAME].trim_ascii_end()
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
        self.0 = without(masked, &[NAME]);
    }

    fn has_sizes(&self, _: &[u8]) -> bool {
        true
    }

    fn mask_sizes(&self, head: &mut [u8], facts: Facts) {
        if head.len() == HEADER_LEN {
            xor(&mut head[SIZE], format!("{:<10}", facts.stored_len).as_bytes());
        }
    }

    fn predict_tail(&self, _: &[u8], facts: Facts) -> Vec<u8> {
        vec![b'\n'; facts.stored_len as usize % 2]
    }
}
