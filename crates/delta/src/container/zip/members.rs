//! The entries of a zip archive.
//!
//! The `zip` crate is no help here: it merges entries of one name, and gives up on an archive
//! without a central directory.

use memchr::memmem;

use super::headers::*;
use crate::bytes::Fields;
use crate::container::scanner::DecodeBudget;
use crate::container::{Member, Method};
use crate::revision::Revision;

/// The end record, with the longest comment.
const MAX_END_LEN: usize = 22 + 0xffff;

pub fn members<'a>(archive: &'a [u8], budget: &mut DecodeBudget) -> Vec<Member<'a>> {
    let tail = archive.len().saturating_sub(MAX_END_LEN);
    let mut ends = memmem::rfind_iter(&archive[tail..], END);
    let Some((mut at, prefix_len)) = ends.find_map(|end| directory(archive, tail + end)) else {
        return walk_local_headers(archive, budget);
    };
    let mut members = Vec::new();
    while let Some(header) = CentralHeader::parse(archive, at) {
        members.extend(header.member(archive, prefix_len));
        at += header.len;
    }
    members.sort_by_key(|member| member.data.start);
    members.dedup_by(|next, last| next.data.start < last.data.end);
    members
}

fn has(archive: &[u8], at: usize, signature: &[u8]) -> bool {
    archive.slice_at(at, signature.len()) == Some(signature)
}

/// From the end record at `end`: where the central directory starts, and how many bytes before the
/// archive its offsets leave out.
fn directory(archive: &[u8], end: usize) -> Option<(usize, usize)> {
    let zip64 = end.checked_sub(20).filter(|&locator| has(archive, locator, ZIP64_LOCATOR));
    let (end, len, offset) = match zip64 {
        Some(locator) => {
            let near = locator.saturating_sub(4096);
            let end = near + memmem::rfind(&archive[near..locator], ZIP64_END)?;
            (end, archive.u64_at(end + 40)?, archive.u64_at(end + 48)?)
        }
        None => (end, archive.u32_at(end + 12)?.into(), archive.u32_at(end + 16)?.into()),
    };
    let start = end.checked_sub(len.try_into().ok()?)?;
    let prefix_len = start.checked_sub(offset.try_into().ok()?)?;
    has(archive, start, CENTRAL_HEADER).then_some((start, prefix_len))
}

struct CentralHeader<'a> {
    len: usize,
    name: &'a [u8],
    method: Method,
    plain_len: u64,
    stored_len: u64,
    local_offset: u64,
}

impl<'a> CentralHeader<'a> {
    fn parse(archive: &'a [u8], at: usize) -> Option<Self> {
        let header = archive.get(at..).filter(|header| header.starts_with(CENTRAL_HEADER))?;
        let len_at = |at| header.u16_at(at).map(usize::from);
        let name = header.slice_at(46, len_at(28)?)?;
        let extra = header.slice_at(46 + name.len(), len_at(30)?)?;
        // A field of all ones stands for the next value in the zip64 extra field.
        let mut wide = zip64_values(extra);
        let mut size_at = |at| match header.u32_at(at)? {
            u32::MAX => wide.next().or(Some(u32::MAX.into())),
            size => Some(size.into()),
        };
        Some(Self {
            len: 46 + name.len() + extra.len() + len_at(32)?,
            name,
            method: method(header.u16_at(8)?, header.u16_at(10)?, Revision::One),
            plain_len: size_at(24)?,
            stored_len: size_at(20)?,
            local_offset: size_at(42)?,
        })
    }

    fn member(&self, archive: &[u8], prefix_len: usize) -> Option<Member<'a>> {
        let local = prefix_len.checked_add(self.local_offset.try_into().ok()?)?;
        let start = local + LocalHeader::parse(archive.get(local..)?)?.len;
        let len = archive.slice_at(start, self.stored_len.try_into().ok()?)?.len();
        let Self { name, method, plain_len, .. } = *self;
        Some(Member { name, data: start..start + len, method, plain_len })
    }
}

/// Recovers the entries of an archive that has lost its central directory.
fn walk_local_headers<'a>(archive: &'a [u8], budget: &mut DecodeBudget) -> Vec<Member<'a>> {
    /// A zip64 data descriptor with its signature.
    const MAX_DESCRIPTOR_LEN: usize = 24;
    let mut entry_at = |at: usize| {
        let header = LocalHeader::parse(archive.get(at..)?)?;
        let (name, start) = (header.name, at + header.len);
        match method(header.flags, header.method, Revision::One) {
            Method::DEFLATE => budget.member(archive, start, name),
            method => {
                let len = archive.slice_at(start, header.sizes.stored_len.try_into().ok()?)?.len();
                Some(Member { name, data: start..start + len, method, plain_len: len as u64 })
            }
        }
    };
    let mut members = Vec::new();
    let mut next = Some(0);
    while let Some(member) = next.and_then(&mut entry_at) {
        let end = member.data.end;
        next = (end..=end + MAX_DESCRIPTOR_LEN).find(|&at| has(archive, at, LOCAL_HEADER));
        members.push(member);
    }
    members
}
