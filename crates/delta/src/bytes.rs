//! Bounded reading of outside bytes: fields at an offset, and a patch from front to back.

use std::io::{self, BufRead, Read};

use crate::error::check_limit;
use crate::{Error, Result};

/// Little-endian fields at offsets that may lie outside the slice.
pub trait Fields {
    fn slice_at(&self, at: usize, len: usize) -> Option<&[u8]>;

    #[inline]
    fn array_at<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        self.slice_at(at, N)?.try_into().ok()
    }

    #[inline]
    fn u16_at(&self, at: usize) -> Option<u16> {
        self.array_at(at).map(u16::from_le_bytes)
    }

    #[inline]
    fn u32_at(&self, at: usize) -> Option<u32> {
        self.array_at(at).map(u32::from_le_bytes)
    }

    #[inline]
    fn u64_at(&self, at: usize) -> Option<u64> {
        self.array_at(at).map(u64::from_le_bytes)
    }
}

impl Fields for [u8] {
    #[inline]
    fn slice_at(&self, at: usize, len: usize) -> Option<&[u8]> {
        self.get(at..at.checked_add(len)?)
    }
}

/// The little-endian word at `at`, with zeros for what is not there.
#[inline]
pub fn word_at(bytes: &[u8], at: usize) -> u32 {
    let rest = || bytes.get(at..).unwrap_or_default().iter();
    bytes.u32_at(at).unwrap_or_else(|| rest().rfold(0, |word, &byte| word << 8 | u32::from(byte)))
}

/// The four bytes before `at`, the nearest highest, or 0 if there are fewer.
#[inline]
pub fn word_before(bytes: &[u8], at: usize) -> u32 {
    at.checked_sub(4).map_or(0, |at| word_at(bytes, at))
}

/// Reads a patch, or one stream of it, from a slice or a decompressor. Running out of bytes and a
/// decompressor's complaint both become [`Error::Corrupt`], naming the stream.
pub struct Reader<R> {
    inner: R,
    name: &'static str,
}

impl<R: BufRead> Reader<R> {
    pub fn new(inner: R, name: &'static str) -> Self {
        Self { inner, name }
    }

    #[inline]
    pub fn fill(&mut self, buffer: &mut [u8]) -> Result<()> {
        self.inner.read_exact(buffer).map_err(|error| damaged(self.name, error))
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let mut bytes = [0; N];
        self.fill(&mut bytes)?;
        Ok(bytes)
    }

    #[inline]
    pub fn u8(&mut self) -> Result<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16_le(&mut self) -> Result<u16> {
        self.array().map(u16::from_le_bytes)
    }

    pub fn u32_le(&mut self) -> Result<u32> {
        self.array().map(u32::from_le_bytes)
    }

    pub fn u32_be(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    pub fn u64_be(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    /// An unsigned LEB128 integer.
    #[inline]
    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0;
        for at in 0..10 {
            let byte = self.u8()?;
            value |= u64::from(byte & 0x7f) << (7 * at);
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(Error::corrupt(format!("{} has an endless integer", self.name)))
    }

    /// A LEB128 integer in zigzag form.
    #[inline]
    pub fn signed_varint(&mut self) -> Result<i64> {
        self.varint().map(|value| (value >> 1) as i64 ^ -((value & 1) as i64))
    }

    /// The bytes that are at hand, without consuming them. Empty only at the end.
    pub fn peek(&mut self) -> Result<&[u8]> {
        self.inner.fill_buf().map_err(|error| damaged(self.name, error))
    }

    /// Passes on the next `len` bytes.
    pub fn copy_to(&mut self, mut len: u64, out: &mut dyn io::Write) -> Result<()> {
        while len > 0 {
            let name = self.name;
            let bytes = self.peek()?;
            let count = len.min(bytes.len() as u64) as usize;
            if count == 0 {
                return Err(damaged(name, io::ErrorKind::UnexpectedEof.into()));
            }
            out.write_all(&bytes[..count])?;
            self.inner.consume(count);
            len -= count as u64;
        }
        Ok(())
    }

    /// Everything that is left. Memory follows the bytes that arrive, up to `limit`.
    pub fn rest(&mut self, limit: u64) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut bounded = self.inner.by_ref().take(limit.saturating_add(1));
        bounded.read_to_end(&mut bytes).map_err(|error| damaged(self.name, error))?;
        check_limit("the decompressed patch", bytes.len() as u64, limit)?;
        Ok(bytes)
    }

    /// Insists that nothing is left, which also makes a decompressor check its trailer.
    pub fn finish(&mut self) -> Result<()> {
        match self.peek()? {
            [] => Ok(()),
            _ => Err(Error::corrupt(format!("{} has bytes left over", self.name))),
        }
    }
}

impl<'a> Reader<&'a [u8]> {
    /// The next `len` bytes, borrowed.
    pub fn take(&mut self, len: u64) -> Result<&'a [u8]> {
        let taken = usize::try_from(len).ok().and_then(|len| self.inner.split_off(..len));
        taken.ok_or_else(|| damaged(self.name, io::ErrorKind::UnexpectedEof.into()))
    }

    /// What `read` returns, and the bytes that it consumed.
    pub fn spanned<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, &'a [u8])> {
        let before = self.inner;
        let value = read(self)?;
        Ok((value, &before[..before.len() - self.inner.len()]))
    }

    /// Bytes after their number, borrowed.
    pub fn counted(&mut self) -> Result<&'a [u8]> {
        let len = self.varint()?;
        self.take(len)
    }

    /// The bytes that have not been read.
    pub fn remaining(&self) -> &'a [u8] {
        self.inner
    }
}

pub fn put_varint(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub fn put_signed_varint(out: &mut Vec<u8>, value: i64) {
    put_varint(out, (value << 1 ^ value >> 63) as u64);
}

/// Appends `bytes` after their number.
pub fn put_counted(out: &mut Vec<u8>, bytes: &[u8]) {
    put_varint(out, bytes.len() as u64);
    out.extend(bytes);
}

#[cold]
fn damaged(name: &str, error: io::Error) -> Error {
    // A device that is short of memory must not blame the patch.
    let cause = error.get_ref().and_then(|cause| cause.downcast_ref());
    if error.kind() == io::ErrorKind::OutOfMemory || cause == Some(&liblzma::stream::Error::Mem) {
        let reason = format!("out of memory while decompressing {name}");
        return Error::Io(io::Error::new(io::ErrorKind::OutOfMemory, reason));
    }
    Error::corrupt(match error.kind() {
        io::ErrorKind::UnexpectedEof => format!("{name} is truncated"),
        _ => format!("{name} cannot be read: {error}"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lack_of_memory_is_not_blamed_on_the_patch() {
        for error in [io::ErrorKind::OutOfMemory.into(), liblzma::stream::Error::Mem.into()] {
            assert!(matches!(damaged("the patch", error), Error::Io(_)));
        }
        let greedy = liblzma::stream::Error::MemLimit.into();
        assert!(matches!(damaged("the patch", greedy), Error::Corrupt { .. }));
    }
}
