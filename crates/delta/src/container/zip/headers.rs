//! The headers of a zip archive.

use std::ops::Range;

use crate::bytes::Fields;
use crate::codec::CodecId;
use crate::container::{Kind, Method};
use crate::revision::Revision;

pub const ENTRY: Kind = Kind(2);
/// An entry's header in the central directory.
pub const LISTING: Kind = Kind(3);
/// The end record, or one of the two zip64 records before it.
pub const END_RECORD: Kind = Kind(4);

pub const LOCAL_HEADER: &[u8] = b"PK\x03\x04";
pub const DESCRIPTOR: &[u8] = b"PK\x07\x08";
pub const CENTRAL_HEADER: &[u8] = b"PK\x01\x02";
pub const END: &[u8] = b"PK\x05\x06";
pub const ZIP64_END: &[u8] = b"PK\x06\x06";
pub const ZIP64_LOCATOR: &[u8] = b"PK\x06\x07";
pub const ZIP64_EXTRA_ID: u16 = 1;
/// The fixed fields of each header, which the name follows.
pub const LOCAL_LEN: usize = 30;
pub const CENTRAL_LEN: usize = 46;
const ENCRYPTED: u16 = 1;
const HAS_DESCRIPTOR: u16 = 8;

pub fn method(flags: u16, number: u16, revision: Revision) -> Method {
    let codec = CodecId::all(revision).find(|codec| codec.zip_method() == Some(number));
    match number {
        _ if flags & ENCRYPTED != 0 => Method::Other,
        0 => Method::Stored,
        _ => codec.map_or(Method::Other, Method::Compressed),
    }
}

/// The name in the head of an entry or a listing.
pub fn name(kind: Kind, head: &[u8]) -> Option<&[u8]> {
    match kind {
        ENTRY => head.slice_at(LOCAL_LEN, head.u16_at(26)?.into()),
        LISTING => head.slice_at(CENTRAL_LEN, head.u16_at(28)?.into()),
        _ => None,
    }
}

/// What a header or a data descriptor says of an entry's data.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sizes {
    pub crc: u32,
    pub stored_len: u64,
    pub plain_len: u64,
}

impl Sizes {
    /// Reads a whole data descriptor, whose length tells its layout.
    pub fn of_descriptor(descriptor: &[u8]) -> Option<Self> {
        let fields = match descriptor.len() {
            12 | 20 => descriptor,
            16 | 24 => &descriptor[DESCRIPTOR.len()..],
            _ => return None,
        };
        let (stored_len, plain_len) = match fields.len() {
            12 => (fields.u32_at(4)?.into(), fields.u32_at(8)?.into()),
            _ => (fields.u64_at(4)?, fields.u64_at(12)?),
        };
        Some(Self { crc: fields.u32_at(0)?, stored_len, plain_len })
    }
}

pub struct LocalHeader<'a> {
    pub len: usize,
    pub name: &'a [u8],
    pub extra: &'a [u8],
    pub flags: u16,
    pub method: u16,
    pub sizes: Sizes,
}

impl<'a> LocalHeader<'a> {
    /// The header that `bytes` start with.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        bytes.starts_with(LOCAL_HEADER).then_some(())?;
        let name = name(ENTRY, bytes)?;
        let extra = bytes.slice_at(LOCAL_LEN + name.len(), bytes.u16_at(28)?.into())?;
        let size_at = |at, index| match bytes.u32_at(at)? {
            u32::MAX => zip64_values(extra).nth(index).or(Some(u32::MAX.into())),
            size => Some(size.into()),
        };
        Some(Self {
            len: LOCAL_LEN + name.len() + extra.len(),
            name,
            extra,
            flags: bytes.u16_at(6)?,
            method: bytes.u16_at(8)?,
            sizes: Sizes {
                crc: bytes.u32_at(14)?,
                stored_len: size_at(18, 1)?,
                plain_len: size_at(22, 0)?,
            },
        })
    }

    pub fn has_descriptor(&self) -> bool {
        self.flags & HAS_DESCRIPTOR != 0
    }

    /// Whether a descriptor after `stored_len` bytes of data has 64-bit sizes.
    pub fn is_wide(&self, stored_len: u64) -> bool {
        stored_len >= u32::MAX.into() || extra_field(self.extra, ZIP64_EXTRA_ID).is_some()
    }
}

/// The id of each whole field in `extra`, and where its data lie.
pub fn extra_fields(extra: &[u8]) -> impl Iterator<Item = (u16, Range<usize>)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (id, start) = (extra.u16_at(at)?, at + 4);
        at = start + extra.slice_at(start, extra.u16_at(at + 2)?.into())?.len();
        Some((id, start..at))
    })
}

pub fn extra_field(extra: &[u8], id: u16) -> Option<Range<usize>> {
    extra_fields(extra).find(|field| field.0 == id).map(|field| field.1)
}

pub fn zip64_values(extra: &[u8]) -> impl Iterator<Item = u64> {
    let field = &extra[extra_field(extra, ZIP64_EXTRA_ID).unwrap_or_default()];
    field.as_chunks().0.iter().map(|value| u64::from_le_bytes(*value))
}
