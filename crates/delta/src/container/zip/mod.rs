//! Zip archives, read from front to back by their local headers.

mod directory;
mod headers;
#[cfg(feature = "generate")]
pub mod members;

use memchr::memmem;

use self::headers::*;
pub use self::headers::{END, LOCAL_HEADER};
use super::predictor::Predictor;
use super::{Container, Kind, Method, Record, Scanner};
use crate::bytes::Fields;
use crate::revision::Revision;

pub struct Zip;

impl Container for Zip {
    fn kinds(&self) -> &'static [Kind] {
        &[ENTRY, LISTING, END_RECORD]
    }

    fn signatures(&self, _: Revision) -> Vec<&'static [u8]> {
        vec![b"PK"]
    }

    fn record_at(&self, scanner: &mut Scanner, at: usize) -> Option<Record> {
        let rest = &scanner.bytes[at..];
        let len_at = |at| rest.u16_at(at).map(usize::from);
        let (kind, len) = match rest.get(..4)? {
            LOCAL_HEADER => return entry(scanner, at),
            _ if !scanner.has_found(ENTRY) => return None,
            CENTRAL_HEADER => (LISTING, CENTRAL_LEN + len_at(28)? + len_at(30)? + len_at(32)?),
            END => (END_RECORD, 22),
            ZIP64_END => (END_RECORD, 56),
            ZIP64_LOCATOR => (END_RECORD, 20),
            _ => return None,
        };
        Some(Record { method: Method::Other, ..scanner.record(kind, at..at + len, 0, 0)? })
    }

    fn name<'a>(&self, kind: Kind, head: &'a [u8]) -> &'a [u8] {
        name(kind, head).unwrap_or_default()
    }

    fn aligns_bodies(&self) -> bool {
        true
    }

    fn predictor(&self) -> Box<dyn Predictor> {
        Box::new(directory::Directory::default())
    }
}

fn entry(scanner: &mut Scanner, at: usize) -> Option<Record> {
    let rest = &scanner.bytes[at..];
    // No version of the format and no method has a greater number.
    let header =
        LocalHeader::parse(rest).filter(|_| rest[4] < 100 && rest.u16_at(8) < Some(100))?;
    let (mut sizes, mut tail_len) = (header.sizes, 0);
    let method = method(header.flags, header.method, scanner.revision);
    if header.has_descriptor() {
        // The first descriptor that gives its own offset as the data's length.
        let data = &rest[header.len..];
        let fits = |&at: &usize| data.u32_at(at + 8) == Some(at as u32);
        let signed = scanner.long_search(ENTRY, || memmem::find_iter(data, DESCRIPTOR).find(fits));
        if let Some(len) = signed {
            sizes.stored_len = len as u64;
        } else if let Some(codec) = method.codec() {
            let lengths = scanner.measure(codec, at + header.len)?;
            (sizes.stored_len, sizes.plain_len) = (lengths.stream as u64, lengths.content);
        }
        let after = data.get(sizes.stored_len.try_into().ok()?..)?;
        let signature_len = if after.starts_with(DESCRIPTOR) { 4 } else { 0 };
        let len = signature_len + if header.is_wide(sizes.stored_len) { 20 } else { 12 };
        let described = after.get(..len).and_then(Sizes::of_descriptor);
        if let Some(described) = described.filter(|it| it.stored_len == sizes.stored_len) {
            (sizes, tail_len) = (described, len);
        }
    }
    let record = scanner.record(ENTRY, at..at + header.len, sizes.stored_len, tail_len)?;
    Some(Record { method, plain_len: sizes.plain_len, ..record })
}
