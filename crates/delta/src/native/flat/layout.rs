//! The columns of a layout, and what is written in them.

use crate::bytes::{Reader, put_signed_varint, put_varint};
use crate::container::scan::Kind;
use crate::error::ensure;
use crate::{Error, Result};

/// Like values lie together, so that a change in one column leaves the others in one match.
#[derive(Default)]
pub struct Columns<T> {
    pub steps: T,
    pub lengths: T,
    /// Heads and tails, as differences from their predictions.
    pub framing: T,
    pub times: T,
    pub recipes: T,
}

impl<T> Columns<T> {
    pub fn in_order(&mut self) -> [&mut T; 5] {
        [&mut self.steps, &mut self.lengths, &mut self.framing, &mut self.times, &mut self.recipes]
    }
}

/// The step that ends a level, and the step for bytes outside any record.
pub const END: u8 = 0;
pub const BYTES: u8 = 1;
/// A record's step has its kind in the low four bits, numbered from 2 in this order.
const KINDS: [Kind; 7] =
    [Kind::ZipEntry, Kind::ZipListing, Kind::ZipEnd, Kind::Gzip, Kind::Zlib, Kind::Tar, Kind::Ar];
const FORMS: [Form; 4] = [Form::Closed, Form::Stored, Form::Replayed, Form::Puffed];
const HELD: u8 = 0x40;
const PADDED: u8 = 0x80;

/// Transforms 0 and 1 are replaying and huffing; the rest have the numbers of their kinds.
pub const KNOWN_TRANSFORMS: u64 = (1 << (2 + KINDS.len())) - 1;

/// No head is longer: a zip listing with the longest name, extra field and comment.
const MAX_FRAMING_LEN: u64 = 256 << 10;

/// How a record's body stands in the flat form.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Form {
    Closed,
    Stored,
    Replayed,
    Puffed,
}

#[derive(Clone, Copy)]
pub struct Step {
    pub kind: Kind,
    pub form: Form,
    /// Whether the head is derived from the body, which the applier must then hold back.
    pub held: bool,
    /// Whether zeros at the head's end align the body.
    pub padded: bool,
}

impl Step {
    fn kind_number(self) -> u8 {
        2 + KINDS.iter().take_while(|&&kind| kind != self.kind).count() as u8
    }

    pub fn to_byte(self) -> u8 {
        let flags = (u8::from(self.held) * HELD) | (u8::from(self.padded) * PADDED);
        self.kind_number() | (self.form as u8) << 4 | flags
    }

    pub fn parse(byte: u8) -> Result<Self> {
        let kind = KINDS.get(usize::from(byte & 15).wrapping_sub(2));
        let kind = *kind.ok_or_else(|| Error::corrupt(format!("the layout has step {byte}")))?;
        let form = FORMS[usize::from(byte >> 4 & 3)];
        Ok(Self { kind, form, held: byte & HELD != 0, padded: byte & PADDED != 0 })
    }

    pub fn transforms(self) -> u64 {
        let (replays, huffs) = (self.form == Form::Replayed, self.form == Form::Puffed);
        1 << self.kind_number() | u64::from(huffs) << 1 | u64::from(replays)
    }

    /// A listing and an end record are all head.
    pub fn has_body(self) -> bool {
        !matches!(self.kind, Kind::ZipListing | Kind::ZipEnd)
    }
}

pub fn xor(bytes: &mut [u8], with: &[u8]) {
    bytes.iter_mut().zip(with).for_each(|(byte, other)| *byte ^= other);
}

/// Writes `actual` in two bytes if it is as `predicted`.
pub fn put_difference(out: &mut Vec<u8>, actual: &[u8], predicted: &[u8]) {
    let mut difference = actual.to_vec();
    xor(&mut difference, predicted);
    let kept = difference.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1);
    put_varint(out, kept as u64);
    out.extend(&difference[..kept]);
    put_signed_varint(out, actual.len() as i64 - kept.max(predicted.len()) as i64);
}

pub fn read_difference(column: &mut Reader<&[u8]>, predicted: &[u8]) -> Result<Vec<u8>> {
    let mut actual = column.counted()?.to_vec();
    let len =
        (actual.len().max(predicted.len()) as u64).wrapping_add_signed(column.signed_varint()?);
    ensure!(len <= MAX_FRAMING_LEN, "the layout has a header of {len} bytes");
    actual.resize(len as usize, 0);
    xor(&mut actual, predicted);
    Ok(actual)
}
