//! Replaces the fields of a table by their differences from predictions, or puts them back.
//!
//! A table is walked by the same code in both directions. Each call returns the field's true value,
//! so later predictions, and the walk itself, are the same either way. That holds for any bytes, as
//! long as no field is visited twice.

use crate::bytes::Fields;

pub struct Masker<'a> {
    bytes: &'a mut [u8],
    is_masking: bool,
}

/// The offset and the width of a little-endian field.
#[derive(Clone, Copy)]
pub struct Field(pub usize, pub usize);

impl Field {
    /// The field that lies as far into a structure at `start`.
    pub fn of(self, start: usize) -> Self {
        Self(start + self.0, self.1)
    }

    pub fn max(self) -> u64 {
        u64::MAX >> (64 - 8 * self.1)
    }
}

impl<'a> Masker<'a> {
    pub fn masking(bytes: &'a mut [u8]) -> Self {
        Self { bytes, is_masking: true }
    }

    pub fn unmasking(bytes: &'a mut [u8]) -> Self {
        Self { bytes, is_masking: false }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    /// A field that is left as it is.
    pub fn plain(&self, Field(at, width): Field) -> Option<u64> {
        Some(self.bytes.slice_at(at, width)?.iter().rfold(0, |sum, &it| sum << 8 | u64::from(it)))
    }

    /// A field that is expected to be `predicted`.
    pub fn field(&mut self, field: Field, predicted: u64) -> Option<u64> {
        self.renumbered(field, predicted, |value| value, |value| value)
    }

    /// A field whose value has another number, which is expected to be `predicted`. `value_of` must
    /// undo `number_of`, for every value that the field can hold.
    pub fn renumbered(
        &mut self,
        field: Field,
        predicted: u64,
        number_of: impl Fn(u64) -> u64,
        value_of: impl Fn(u64) -> u64,
    ) -> Option<u64> {
        let found = self.plain(field)?;
        let written = match self.is_masking {
            true => number_of(found).wrapping_sub(predicted),
            false => value_of(found.wrapping_add(predicted) & field.max()) & field.max(),
        };
        let Field(at, width) = field;
        self.bytes[at..at + width].copy_from_slice(&written.to_le_bytes()[..width]);
        Some(if self.is_masking { found } else { written })
    }
}
