//! Finds the records of every known container in any bytes, from front to back.
//!
//! An applier repeats this search on the old file, so every rule and constant here is a part of
//! the native format: a change needs a new revision.

use std::ops::Range;

use memchr::memmem;

use super::zip::{self, LocalHeader, Sizes};
use super::{Gauge, Method, ar, gzip, tar};
use crate::bytes::Fields;
use crate::content::starts_like_zlib;

/// How much content may be inflated to find where streams end: a base, a multiple of the bytes
/// searched, and a cap.
const ALLOWANCE: (u64, u64, u64) = (256 << 20, 32, 2 << 30);
/// After this many broken streams no more are tried, which keeps the search linear.
const MAX_BROKEN: u32 = 4096;
const MAX_GZIP_HEAD: usize = 4096;
const EXECUTABLE_MAGICS: [&[u8]; 6] =
    [b"\x7fELF", b"MZ", b"dex\n", b"\xcf\xfa\xed\xfe", b"\xce\xfa\xed\xfe", b"\xca\xfe\xba\xbe"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    ZipEntry,
    /// An entry's header in the central directory.
    ZipListing,
    /// The end record, or one of the two zip64 records before it.
    ZipEnd,
    Gzip,
    Zlib,
    Tar,
    Ar,
}

/// A head, a body and a tail, one after another. The last two may be empty.
#[derive(Debug, Clone)]
pub struct Record {
    pub kind: Kind,
    pub start: usize,
    pub body: Range<usize>,
    pub end: usize,
    pub method: Method,
    /// The length of a deflated body's content, as the archive claims it.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub plain_len: u64,
}

impl Record {
    pub fn head<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.start..self.body.start]
    }

    pub fn tail<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        &bytes[self.body.end..self.end]
    }

    /// The name that the head gives, if any.
    pub fn name<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        let head = self.head(bytes);
        match self.kind {
            Kind::ZipEntry => LocalHeader::parse(head).map_or(b"", |header| header.name),
            Kind::ZipListing => {
                let len = head.u16_at(28).unwrap_or(0);
                head.slice_at(zip::CENTRAL_LEN, len.into()).unwrap_or(b"")
            }
            Kind::Tar => head[tar::NAME].split(|&byte| byte == 0).next().unwrap_or(b""),
            Kind::Ar => head[ar::NAME].trim_ascii_end(),
            Kind::ZipEnd | Kind::Gzip | Kind::Zlib => b"",
        }
    }
}

/// The records of `bytes`, in order and apart, and whether a stream was too long to find its end.
pub fn scan(bytes: &[u8]) -> (Vec<Record>, bool) {
    let (base, ratio, cap) = ALLOWANCE;
    let room = (bytes.len() as u64).saturating_mul(ratio).saturating_add(base).min(cap);
    let mut scanner = Scanner {
        bytes,
        records: Vec::new(),
        gauge: Gauge { room, exhausted: false },
        broken: 0,
        seen_entry: false,
        descriptors_are_signed: true,
    };
    scanner.at_the_start();
    scanner.by_signature();
    let mut records = scanner.records;
    // Cutting a program apart hides its addresses, which only an installer's payload makes up for.
    let covered: usize = records.iter().map(|record| record.end - record.start).sum();
    if covered < bytes.len() / 4 && EXECUTABLE_MAGICS.iter().any(|it| bytes.starts_with(it)) {
        records.clear();
    }
    records.shrink_to_fit();
    (records, scanner.gauge.exhausted)
}

struct Scanner<'a> {
    bytes: &'a [u8],
    records: Vec<Record>,
    gauge: Gauge,
    broken: u32,
    seen_entry: bool,
    /// Until a search for a descriptor's signature has failed.
    descriptors_are_signed: bool,
}

impl Scanner<'_> {
    /// The containers that are known only at offset 0.
    fn at_the_start(&mut self) {
        if self.bytes.starts_with(ar::MAGIC) {
            self.chain(Kind::Ar, ar::MAGIC.len(), ar::HEADER_LEN, 2, ar::data_len);
        } else {
            self.chain(Kind::Tar, 0, tar::BLOCK_LEN, tar::BLOCK_LEN, tar::data_len);
        }
        if self.records.is_empty() && starts_like_zlib(self.bytes) {
            let stream = self.stream(Kind::Zlib, 0, 2, 4);
            self.records.extend(stream);
        }
    }

    /// Stored entries that follow one another from `at`, each padded to a multiple of `unit`.
    fn chain(
        &mut self,
        kind: Kind,
        mut at: usize,
        head_len: usize,
        unit: usize,
        data_len: fn(&[u8]) -> Option<u64>,
    ) {
        while let Some(len) = data_len(&self.bytes[at..])
            && let Some(record) =
                self.record(kind, at, head_len, len, len.wrapping_neg() as usize % unit)
        {
            at = record.end;
            self.records.push(Record { method: Method::Stored, ..record });
        }
    }

    fn by_signature(&mut self) {
        let bytes = self.bytes;
        let mut at = self.records.last().map_or(0, |record| record.end);
        while let Some(skip) = memchr::memchr2(b'P', gzip::MAGIC[0], &bytes[at..]) {
            at += skip;
            match self.record_at(at) {
                Some(record) => {
                    at = record.end;
                    self.seen_entry |= record.kind == Kind::ZipEntry;
                    self.records.push(record);
                }
                None => at += 1,
            }
        }
    }

    fn record_at(&mut self, at: usize) -> Option<Record> {
        let rest = &self.bytes[at..];
        let len_at = |at| rest.u16_at(at).map(usize::from);
        let (kind, len) = match rest.get(..4)? {
            [0x1f, 0x8b, 8, ..32] => {
                let head_len = gzip::header_end(&rest[..rest.len().min(MAX_GZIP_HEAD)], 0);
                let head_len = head_len.filter(|&len| len <= MAX_GZIP_HEAD)?;
                return self.stream(Kind::Gzip, at, head_len, gzip::TRAILER_LEN);
            }
            zip::LOCAL_HEADER => return self.zip_entry(at),
            _ if !self.seen_entry => return None,
            zip::CENTRAL_HEADER => {
                (Kind::ZipListing, zip::CENTRAL_LEN + len_at(28)? + len_at(30)? + len_at(32)?)
            }
            zip::END => (Kind::ZipEnd, 22),
            zip::ZIP64_END => (Kind::ZipEnd, 56),
            zip::ZIP64_LOCATOR => (Kind::ZipEnd, 20),
            _ => return None,
        };
        self.record(kind, at, len, 0, 0)
    }

    /// A record of these lengths, if it lies within the bytes.
    fn record(
        &self,
        kind: Kind,
        start: usize,
        head_len: usize,
        body_len: u64,
        tail_len: usize,
    ) -> Option<Record> {
        let body = start + head_len;
        let body = body..body.checked_add(body_len.try_into().ok()?)?;
        let end = body.end.checked_add(tail_len).filter(|&end| end <= self.bytes.len())?;
        Some(Record { kind, start, body, end, method: Method::Other, plain_len: 0 })
    }

    /// A record around a deflate stream whose end only inflating shows.
    fn stream(
        &mut self,
        kind: Kind,
        at: usize,
        head_len: usize,
        tail_len: usize,
    ) -> Option<Record> {
        let (len, plain_len) = self.measure(at + head_len)?;
        let record = self.record(kind, at, head_len, len as u64, tail_len)?;
        Some(Record { method: Method::Deflate, plain_len, ..record })
    }

    fn measure(&mut self, at: usize) -> Option<(usize, u64)> {
        if self.gauge.exhausted || self.broken == MAX_BROKEN {
            return None;
        }
        let measured = self.gauge.measure(self.bytes.get(at..)?);
        self.broken += u32::from(measured.is_none());
        measured
    }

    fn zip_entry(&mut self, at: usize) -> Option<Record> {
        let rest = &self.bytes[at..];
        // No version of the format and no method has a greater number.
        let header =
            LocalHeader::parse(rest).filter(|_| rest[4] < 100 && rest.u16_at(8) < Some(100))?;
        let (mut sizes, mut tail_len) = (header.sizes, 0);
        if header.has_descriptor {
            let data = &rest[header.len..];
            match self.signed_descriptor(data) {
                Some(len) => sizes.stored_len = len as u64,
                None if header.method == Method::Deflate => {
                    let (len, plain_len) = self.measure(at + header.len)?;
                    (sizes.stored_len, sizes.plain_len) = (len as u64, plain_len);
                }
                None => {}
            }
            let after = data.get(sizes.stored_len.try_into().ok()?..)?;
            let signature_len = if after.starts_with(zip::DESCRIPTOR) { 4 } else { 0 };
            let len = signature_len + if header.is_wide(sizes.stored_len) { 20 } else { 12 };
            let described = after.get(..len).and_then(Sizes::of_descriptor);
            if let Some(described) = described.filter(|it| it.stored_len == sizes.stored_len) {
                (sizes, tail_len) = (described, len);
            }
        }
        let record = self.record(Kind::ZipEntry, at, header.len, sizes.stored_len, tail_len)?;
        Some(Record { method: header.method, plain_len: sizes.plain_len, ..record })
    }

    /// The offset in `data` of the first descriptor that gives this very offset as the data's length.
    fn signed_descriptor(&mut self, data: &[u8]) -> Option<usize> {
        self.descriptors_are_signed.then_some(())?;
        let found = memmem::find_iter(data, zip::DESCRIPTOR)
            .find(|&at| data.u32_at(at + 8) == Some(at as u32));
        self.descriptors_are_signed = found.is_some();
        found
    }
}
