//! Predicting the heads and tails of records, so that a patch carries only the difference.
//!
//! A head is first *masked*: each field that can be derived is exclusive-ored with its value, and
//! timestamps are taken out. The rest is compared with a prediction from earlier records.

use std::ops::Range;

use super::masker::Masker;
use super::record::Kind;
use crate::Result;
use crate::bytes::Reader;
use crate::codec::series::Series;

/// What a table takes while it is read and masked, and what is remembered of it.
pub const TABLE_MEMORY_PER_BYTE: u64 = 8;

/// One container's model of one level. Every method must take any bytes, since they may come from a
/// damaged patch, and a wrong prediction only costs space.
#[allow(unused_variables)]
pub trait Predictor {
    /// A record without a body is all head.
    fn has_body(&self, kind: Kind) -> bool {
        true
    }

    /// The checksum that a record keeps of its content.
    fn checksum(&self) -> Checksum {
        Checksum::None
    }

    /// Writes, before a record's head, what helps to predict it.
    fn put_hint(&mut self, kind: Kind, head: &[u8], out: &mut Vec<u8>) {}

    fn read_hint(&mut self, kind: Kind, hints: &mut Reader<&[u8]>) -> Result<()> {
        Ok(())
    }

    /// The masked head that is expected at offset `at`.
    fn predict_head(&self, kind: Kind, at: u64) -> Vec<u8> {
        Vec::new()
    }

    fn saw_masked_head(&mut self, masked: &[u8]) {}

    /// Whether `head` has fields that follow from the body.
    fn has_sizes(&self, head: &[u8]) -> bool {
        false
    }

    /// Masks, or unmasks, those fields.
    fn mask_sizes(&self, head: &mut [u8], facts: Facts) {}

    /// Masks, or unmasks, the fields that follow from the rest of the head.
    fn mask_own(&self, kind: Kind, head: &mut [u8]) {}

    fn timestamps(&self, kind: Kind, head: &[u8]) -> Vec<Timestamp> {
        Vec::new()
    }

    /// Takes the padding off a head whose body starts at the aligned offset `body`. Returns the
    /// alignment, as a power of two.
    fn unpad(&self, head: &mut Vec<u8>, body: usize) -> u8 {
        0
    }

    /// Pads a head at offset `at`, so that its body is aligned.
    fn pad(&self, head: &mut Vec<u8>, at: u64, power: u8) {}

    fn predict_tail(&self, head: &[u8], facts: Facts) -> Vec<u8> {
        Vec::new()
    }

    /// Masks or unmasks the content of a [table](super::Build::Table), given the level's extents
    /// before it. It may keep [`TABLE_MEMORY_PER_BYTE`] for each byte of it.
    fn mask_table(&mut self, kind: Kind, table: Masker, extents: &[Extent]) {}

    /// Learns from the whole record at offset `at`. Returns the memory that it keeps for that.
    fn saw(&mut self, kind: Kind, at: u64, head: &[u8], tail: &[u8]) -> u64 {
        0
    }
}

pub struct Unpredictable;

impl Predictor for Unpredictable {}

/// Where an [extent](super::Build::Extent) has come to lie in its level.
pub struct Extent {
    pub at: u64,
    /// Its blocks, if it was replayed as a series.
    pub series: Option<Series>,
}

impl Extent {
    /// What is stated for remembering one, and for each of its blocks.
    pub const MEMORY: u64 = 128;
    pub const BLOCK_MEMORY: u64 = 16;
}

/// What is known of a body once it has been written.
#[derive(Clone, Copy, Default)]
pub struct Facts {
    pub stored_len: u64,
    /// These two are zero unless the content is in the flat form.
    pub plain_len: u64,
    pub checksum: u32,
}

/// The checksum that a kind of record keeps of its content.
#[derive(Clone)]
pub enum Checksum {
    None,
    Crc(crc32fast::Hasher),
    Adler(adler2::Adler32),
}

impl Checksum {
    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::None => {}
            Self::Crc(crc) => crc.update(bytes),
            Self::Adler(adler) => adler.write_slice(bytes),
        }
    }

    pub fn finish(self) -> u32 {
        match self {
            Self::None => 0,
            Self::Crc(crc) => crc.finalize(),
            Self::Adler(adler) => adler.checksum(),
        }
    }
}

/// Where a time lies in a head.
pub struct Timestamp(pub Clock, pub Range<usize>);

#[derive(Clone, Copy)]
pub enum Clock {
    Dos,
    Unix,
    Windows,
    /// Unix time in octal digits. Those above are little-endian.
    Tar,
    /// Unix time in eight hexadecimal digits.
    LowerHex,
    UpperHex,
}

pub fn xor(bytes: &mut [u8], with: &[u8]) {
    bytes.iter_mut().zip(with).for_each(|(byte, other)| *byte ^= other);
}

/// A copy of `head` with zeros in `fields`, as far as it has them.
pub fn without(head: &[u8], fields: &[Range<usize>]) -> Vec<u8> {
    let mut head = head.to_vec();
    fields.iter().for_each(|field| head.get_mut(field.clone()).unwrap_or_default().fill(0));
    head
}

/// The number that a few `digits` spell, if they all are digits.
pub fn number(digits: &[u8], radix: u32) -> Option<u64> {
    let value = |digit: &u8| char::from(*digit).to_digit(radix).map(u64::from);
    digits.iter().try_fold(0, |sum, digit| Some(sum * u64::from(radix) + value(digit)?))
}

/// The low 32 bits of `value` in eight hexadecimal digits.
pub fn hex(value: u64, is_upper: bool) -> Vec<u8> {
    let value = value as u32;
    if is_upper { format!("{value:08X}") } else { format!("{value:08x}") }.into_bytes()
}
