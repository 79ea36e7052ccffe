//! The members of a zip or gzip file, as the archive itself lists them.

use super::scanner::DecodeBudget;
use super::{Member, Method, gzip, zip};
use crate::codec::{CodecId, Lengths};
use crate::{Error, Result};

impl Member<'_> {
    pub fn stored_bytes<'a>(&self, archive: &'a [u8]) -> &'a [u8] {
        &archive[self.data.clone()]
    }

    /// The content of a deflated member, unless it is broken or its length is not as claimed.
    pub fn inflate(&self, archive: &[u8]) -> Option<Vec<u8>> {
        let plain = CodecId::DEFLATE.content(self.stored_bytes(archive), self.plain_len).ok()?;
        (plain.len() as u64 == self.plain_len).then_some(plain)
    }
}

/// The members of a zip or gzip file, in order and apart. Where only inflating shows the end of a
/// member, at most `max_expanded` bytes are inflated.
pub fn members(archive: &[u8], max_expanded: u64) -> Result<Vec<Member<'_>>> {
    let mut budget = DecodeBudget { room: max_expanded, exhausted: false };
    let mut members = gzip_members(archive, &mut budget);
    if members.is_empty() {
        members = zip::members::members(archive, &mut budget);
    }
    if budget.exhausted {
        return Err(Error::Limit { what: "the archive's expansion", limit: max_expanded });
    }
    Ok(members)
}

/// The members that follow one another from the start of the file.
fn gzip_members<'a>(file: &'a [u8], budget: &mut DecodeBudget) -> Vec<Member<'a>> {
    let mut members = Vec::new();
    let mut at = 0;
    while let Some(member) =
        gzip::header_end(file, at).and_then(|start| budget.member(file, start, b""))
    {
        at = member.data.end + gzip::TRAILER_LEN;
        members.push(member);
    }
    members
}

impl DecodeBudget {
    pub(super) fn member<'a>(
        &mut self,
        archive: &[u8],
        start: usize,
        name: &'a [u8],
    ) -> Option<Member<'a>> {
        let Lengths { stream, content } = self.measure(CodecId::DEFLATE, archive.get(start..)?)?;
        Some(Member {
            name,
            data: start..start + stream,
            method: Method::DEFLATE,
            plain_len: content,
        })
    }
}
