//! The state of a search for records, and the bounds that keep it linear.

use std::ops::Range;

use super::record::{Kind, MAX_FRAMING_LEN, Method, Record};
use crate::codec::{CodecId, DecodeError, Lengths};
use crate::revision::Revision;

/// How much content may be decoded to find where streams end: this, plus a multiple of the bytes
/// searched, up to a cap.
const BASE_ROOM: u64 = 256 << 20;
const ROOM_PER_BYTE: u64 = 32;
const MAX_ROOM: u64 = 2 << 30;
/// After this many broken streams no more are tried.
const MAX_BROKEN: u32 = 4096;

/// Finds the ends of streams, within one limit for them all.
pub struct DecodeBudget {
    pub room: u64,
    pub exhausted: bool,
}

impl DecodeBudget {
    /// The lengths of the stream that `bytes` start with.
    pub fn measure(&mut self, codec: CodecId, bytes: &[u8]) -> Option<Lengths> {
        let measured = codec.decode(bytes, self.room, &mut |_| ());
        self.exhausted |= measured.is_err_and(|error| error == DecodeError::TooLong);
        measured.ok().inspect(|lengths| self.room -= lengths.content)
    }
}

pub struct Scanner<'a> {
    pub bytes: &'a [u8],
    pub revision: Revision,
    pub(super) records: Vec<Record>,
    pub(super) budget: DecodeBudget,
    /// The newest revision whose codecs or containers have found a record, or used up any room.
    pub(super) needs: Revision,
    /// The revision of the container that is being asked.
    trying: Revision,
    broken: u32,
    /// A bit for each kind: whether a record of it was found, and whether its long search failed.
    found: u64,
    given_up: u64,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(bytes: &'a [u8], revision: Revision) -> Self {
        let room = (bytes.len() as u64).saturating_mul(ROOM_PER_BYTE).saturating_add(BASE_ROOM);
        let budget = DecodeBudget { room: room.min(MAX_ROOM), exhausted: false };
        let (records, (needs, trying)) = (Vec::new(), Default::default());
        Self { bytes, revision, records, budget, needs, trying, broken: 0, found: 0, given_up: 0 }
    }

    /// Where the last record ends.
    pub(super) fn end(&self) -> usize {
        self.records.last().map_or(0, |record| record.end)
    }

    /// Keeps what a container of revision `since` finds, and returns whether there was anything.
    pub(super) fn take(
        &mut self,
        since: Revision,
        find: impl FnOnce(&mut Self) -> Option<Record>,
    ) -> bool {
        self.trying = since;
        let Some(record) = find(self) else { return false };
        self.needs =
            self.needs.max(record.method.codec().map_or(since, |it| it.since().max(since)));
        self.found |= 1 << record.kind.0;
        self.records.push(record);
        true
    }

    pub fn has_found(&self, kind: Kind) -> bool {
        self.found >> kind.0 & 1 == 1
    }

    /// Runs a search for `kind` that may read all the remaining bytes, unless one has failed
    /// before.
    pub fn long_search<T>(&mut self, kind: Kind, search: impl FnOnce() -> Option<T>) -> Option<T> {
        let found = (self.given_up >> kind.0 & 1 == 0).then(search).flatten();
        self.given_up |= u64::from(found.is_none()) << kind.0;
        found
    }

    /// A record with a stored body, and `tail` bytes after it, if it lies within the bytes.
    pub fn record(&self, kind: Kind, head: Range<usize>, body: u64, tail: usize) -> Option<Record> {
        let body = head.end..head.end.checked_add(body.try_into().ok()?)?;
        let end = body.end.checked_add(tail).filter(|&end| end <= self.bytes.len())?;
        (end > head.start && head.len().max(tail) <= MAX_FRAMING_LEN).then_some(Record {
            kind,
            start: head.start,
            body,
            end,
            method: Method::Stored,
            plain_len: 0,
        })
    }

    /// A record around a stream whose end only decoding shows.
    pub fn stream(
        &mut self,
        kind: Kind,
        codec: CodecId,
        head: Range<usize>,
        tail: usize,
    ) -> Option<Record> {
        let Lengths { stream, content } = self.measure(codec, head.end)?;
        let record = self.record(kind, head, stream as u64, tail)?;
        Some(Record { method: Method::Compressed(codec), plain_len: content, ..record })
    }

    pub fn measure(&mut self, codec: CodecId, at: usize) -> Option<Lengths> {
        self.needs = self.needs.max(self.trying).max(codec.since());
        if self.budget.exhausted || self.broken == MAX_BROKEN {
            return None;
        }
        let measured = self.budget.measure(codec, self.bytes.get(at..)?);
        self.broken += u32::from(measured.is_none());
        measured
    }
}
