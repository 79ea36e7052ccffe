//! Where the parts of an archive lie. Nothing here fails on a damaged archive: what cannot be
//! understood is simply not listed, and is patched as plain bytes.

mod gzip;
mod streams;
mod zip;

use std::ops::Range;

pub use self::streams::deflate_streams;
use crate::deflate::{InflateError, inflate, measure};
use crate::{Error, Result};

/// How a member's content is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Stored,
    Deflate,
    /// Encrypted, or compressed in some other way.
    Other,
}

/// A zip entry or a gzip member.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Member<'a> {
    /// Any bytes, and not always unique. Empty for a gzip member.
    pub name: &'a [u8],
    /// The stored bytes, without header or trailer.
    pub data: Range<usize>,
    pub method: Method,
    /// The content's length, as the archive claims it.
    pub plain_len: u64,
}

impl Member<'_> {
    pub fn stored_bytes<'a>(&self, archive: &'a [u8]) -> &'a [u8] {
        &archive[self.data.clone()]
    }

    /// The content of a deflated member, unless it is broken or its length is not as claimed.
    pub fn inflate(&self, archive: &[u8]) -> Option<Vec<u8>> {
        let plain = inflate(self.stored_bytes(archive), self.plain_len).ok()?;
        (plain.len() as u64 == self.plain_len).then_some(plain)
    }
}

/// The members of a zip or gzip file, in order and apart. Where only inflating shows the end of a
/// member, at most `max_expanded` bytes are inflated.
pub fn members(archive: &[u8], max_expanded: u64) -> Result<Vec<Member<'_>>> {
    let mut gauge = Gauge { room: max_expanded, exhausted: false };
    let mut members = gzip::members(archive, &mut gauge);
    if members.is_empty() {
        members = zip::members(archive, &mut gauge);
    }
    if gauge.exhausted {
        return Err(Error::Limit { what: "the archive's expansion", limit: max_expanded });
    }
    Ok(members)
}

/// Finds the ends of deflate streams, within one limit for them all.
struct Gauge {
    room: u64,
    exhausted: bool,
}

impl Gauge {
    fn member<'a>(&mut self, archive: &[u8], start: usize, name: &'a [u8]) -> Option<Member<'a>> {
        let measured = measure(archive.get(start..)?, self.room);
        self.exhausted |= measured == Err(InflateError::TooLong);
        let (len, plain_len) = measured.ok()?;
        self.room -= plain_len;
        Some(Member { name, data: start..start + len, method: Method::Deflate, plain_len })
    }
}
