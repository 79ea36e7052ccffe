//! The state of a search for records, and the bounds that keep it linear.

use std::collections::HashMap;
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

/// Later codecs expand much further than deflate, so their room has no base for each level to add.
const LATER_ROOM_PER_BYTE: u64 = 256;
/// Each is given up after this many broken streams.
const LATER_MAX_BROKEN: u32 = 256;
/// How far a broken stream got is the linked library's affair, so it is not asked. One that breaks
/// within this much content is charged that, and any other all the room.
const SHORT_CONTENT: u64 = 1 << 20;
/// No content that is skimmed is longer.
const MAX_SKIMMED: u64 = 1 << 40;

/// Finds the ends of streams, within one limit for them all.
pub struct DecodeBudget {
    pub room: u64,
    pub exhausted: bool,
}

impl DecodeBudget {
    /// The lengths of the stream that `bytes` start with.
    pub fn measure(&mut self, codec: CodecId, bytes: &[u8]) -> Option<Lengths> {
        let measured = codec.measure(bytes, self.room);
        self.exhausted |= measured.is_err_and(|error| error == DecodeError::TooLong);
        measured.ok().inspect(|lengths| self.room -= lengths.content)
    }
}

pub struct Scanner<'a> {
    pub bytes: &'a [u8],
    pub revision: Revision,
    pub(super) records: Vec<Record>,
    /// Deflate has its own, so that a later search which finds nothing changes nothing.
    deflate: DecodeBudget,
    later: DecodeBudget,
    pub(super) is_out_of_memory: bool,
    /// The newest revision whose codecs or containers have had a say in the records.
    pub(super) needs: Revision,
    /// The revision of the container that is being asked.
    trying: Revision,
    broken: HashMap<CodecId, u32>,
    /// A bit for each kind: whether a record of it was found, and whether its long search failed.
    found: u64,
    given_up: u64,
}

impl<'a> Scanner<'a> {
    pub(super) fn new(bytes: &'a [u8], revision: Revision) -> Self {
        let budget = |base: u64, per_byte: u64| DecodeBudget {
            room: (bytes.len() as u64).saturating_mul(per_byte).saturating_add(base).min(MAX_ROOM),
            exhausted: false,
        };
        let (deflate, later) = (budget(BASE_ROOM, ROOM_PER_BYTE), budget(0, LATER_ROOM_PER_BYTE));
        let (records, broken, needs, trying, found, given_up, is_out_of_memory) =
            Default::default();
        Self {
            bytes,
            revision,
            records,
            deflate,
            later,
            is_out_of_memory,
            needs,
            trying,
            broken,
            found,
            given_up,
        }
    }

    /// Where the last record ends.
    pub(super) fn end(&self) -> usize {
        self.records.last().map_or(0, |record| record.end)
    }

    /// Keeps what a container of revision `since` finds, and returns whether there was anything.
    pub(super) fn take(
        &mut self,
        since: Revision,
        find: impl FnOnce(&mut Self) -> Vec<Record>,
    ) -> bool {
        self.trying = since;
        let records = find(self);
        if records.first().is_none_or(|first| first.start < self.end()) {
            return false;
        }
        for record in records {
            self.needs =
                self.needs.max(record.method.codec().map_or(since, |it| it.since().max(since)));
            self.found |= 1 << record.kind.0;
            self.records.push(record);
        }
        true
    }

    /// Whether a stream was too long to find its end.
    pub(super) fn is_cut_short(&self) -> bool {
        self.deflate.exhausted || self.later.exhausted
    }

    /// Takes the `len` bytes of a file system's metadata out of the room, if they fit.
    pub fn spend(&mut self, len: u64) -> Option<()> {
        self.later.room = self.later.room.checked_sub(len)?;
        Some(())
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
        let record = Record { start: head.start, end, ..Record::extent(kind, body) };
        (end > head.start && head.len().max(tail) <= MAX_FRAMING_LEN).then_some(record)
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
        if codec.since() > self.trying {
            self.needs = self.needs.max(codec.since());
        }
        let is_deflate = codec == CodecId::DEFLATE;
        let most_broken = if is_deflate { MAX_BROKEN } else { LATER_MAX_BROKEN };
        if self.broken.get(&codec) == Some(&most_broken) {
            return None;
        }
        let bytes = self.bytes.get(at..)?;
        let measured = match is_deflate {
            true if self.deflate.exhausted => None,
            true => self.deflate.measure(codec, bytes),
            false if codec.skims() => codec.measure(bytes, MAX_SKIMMED).ok(),
            false => self.decode_later(codec, bytes),
        };
        *self.broken.entry(codec).or_default() += u32::from(measured.is_none());
        measured
    }

    fn decode_later(&mut self, codec: CodecId, bytes: &[u8]) -> Option<Lengths> {
        let room = Some(self.later.room).filter(|&room| room > 0)?;
        let (mut limit, mut measured) = (0, Err(DecodeError::TooLong));
        for longer in [SHORT_CONTENT.min(room), room] {
            if longer > limit && matches!(measured, Err(DecodeError::TooLong)) {
                (limit, measured) = (longer, codec.measure(bytes, longer));
            }
        }
        self.later.room -= measured.map_or(limit, |lengths| lengths.content);
        self.later.exhausted |= matches!(measured, Err(DecodeError::TooLong));
        self.is_out_of_memory |= matches!(measured, Err(DecodeError::OutOfMemory));
        measured.ok()
    }
}
