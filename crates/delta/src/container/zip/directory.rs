//! What can be derived in a zip archive: sizes, padding, descriptors and the central directory.

use std::collections::HashMap;

use super::headers::*;
use crate::Result;
use crate::bytes::{Fields, Reader, put_signed_varint};
use crate::container::Kind;
use crate::container::predictor::{Checksum, Clock, Facts, Predictor, Timestamp, xor};

const UNIX_TIMES_ID: u16 = 0x5455;
const OLD_UNIX_TIMES_ID: u16 = 0x5855;
const WINDOWS_TIMES_ID: u16 = 0x000a;
const EXTRA_LEN_AT: usize = 28;
/// What is stated for remembering an entry, beside its head.
const ENTRY_MEMORY: u64 = 160;

/// Where the extra field of a local header starts. It is found from the end, since the name's
/// length may be masked.
fn extra_start(head: &[u8]) -> Option<usize> {
    head.len().checked_sub(head.u16_at(EXTRA_LEN_AT)?.into()).filter(|&start| start >= LOCAL_LEN)
}

fn resize_extra(head: &mut Vec<u8>, head_len: usize) {
    if let Some(extra) = extra_start(head) {
        head.resize(head_len, 0);
        head[EXTRA_LEN_AT..LOCAL_LEN].copy_from_slice(&((head_len - extra) as u16).to_le_bytes());
    }
}

struct Entry {
    at: u64,
    head: Vec<u8>,
    described: Option<Sizes>,
}

impl Entry {
    fn name(&self) -> &[u8] {
        name(ENTRY, &self.head).unwrap_or_default()
    }
}

/// The entries so far, from which the central directory follows.
#[derive(Default)]
pub struct Directory {
    entries: Vec<Entry>,
    /// The entry that the next listing is expected to name.
    next: usize,
    /// The last entry of each name, among the first `indexed`. Listings in order need none.
    by_name: HashMap<Vec<u8>, usize>,
    indexed: usize,
    unsigned_descriptors: bool,
    last_listing: Vec<u8>,
    /// The offset from which the archive counts its own offsets.
    base: u64,
    /// Where the listings of this archive start and end, and their number.
    start: u64,
    end: u64,
    count: u64,
    /// The signature of the last end record, and whether the last archive had zip64 ones.
    last_end: [u8; 4],
    zip64: bool,
}

impl Predictor for Directory {
    fn has_body(&self, kind: Kind) -> bool {
        kind == ENTRY
    }

    fn checksum(&self) -> Checksum {
        Checksum::Crc(crc32fast::Hasher::new())
    }

    /// A listing is of the next entry if that has its name, or else of the last one that has.
    fn put_hint(&mut self, kind: Kind, head: &[u8], out: &mut Vec<u8>) {
        let (Some(wanted), LISTING) = (name(kind, head), kind) else { return };
        let mut entry = self.next;
        if self.entries.get(entry).is_none_or(|it| it.name() != wanted) {
            let unindexed = self.entries.iter().enumerate().skip(self.indexed);
            self.by_name.extend(unindexed.map(|(index, it)| (it.name().to_vec(), index)));
            self.indexed = self.entries.len();
            entry = self.by_name.get(wanted).copied().unwrap_or(entry);
        }
        put_signed_varint(out, entry as i64 - std::mem::replace(&mut self.next, entry) as i64);
    }

    fn read_hint(&mut self, kind: Kind, hints: &mut Reader<&[u8]>) -> Result<()> {
        if kind == LISTING {
            self.next = self.next.wrapping_add_signed(hints.signed_varint()? as isize);
        }
        Ok(())
    }

    fn predict_head(&self, kind: Kind, at: u64) -> Vec<u8> {
        match kind {
            LISTING => self.predict_listing(),
            END_RECORD => self.predict_end(at),
            _ => Vec::new(),
        }
    }

    fn has_sizes(&self, head: &[u8]) -> bool {
        LocalHeader::parse(head).is_some_and(|it| it.sizes.stored_len != 0 || !it.has_descriptor())
    }

    fn mask_sizes(&self, head: &mut [u8], facts: Facts) {
        let Some(extra) = extra_start(head) else { return };
        let (stored_len, plain_len) =
            (facts.stored_len.to_le_bytes(), facts.plain_len.to_le_bytes());
        xor(&mut head[14..18], &facts.checksum.to_le_bytes());
        match extra_field(&head[extra..], ZIP64_EXTRA_ID) {
            Some(wide) => xor(&mut head[extra..][wide], &[plain_len, stored_len].concat()),
            None => xor(&mut head[18..26], &[&stored_len[..4], &plain_len[..4]].concat()),
        }
    }

    fn mask_own(&self, kind: Kind, head: &mut [u8]) {
        if let (ENTRY, Some(extra)) = (kind, extra_start(head)) {
            xor(&mut head[26..28], &(extra - LOCAL_LEN).to_le_bytes());
        }
    }

    fn timestamps(&self, kind: Kind, head: &[u8]) -> Vec<Timestamp> {
        let (ENTRY, Some(extra)) = (kind, extra_start(head)) else { return Vec::new() };
        let mut fields = vec![Timestamp(Clock::Dos, 10..14)];
        for (id, data) in extra_fields(&head[extra..]) {
            let (clock, skip, width, count) = match id {
                UNIX_TIMES_ID => (Clock::Unix, 1, 4, 3),
                OLD_UNIX_TIMES_ID => (Clock::Unix, 0, 4, 2),
                WINDOWS_TIMES_ID => (Clock::Windows, 8, 8, 3),
                _ => continue,
            };
            let starts = (data.start + skip..).step_by(width).take(count);
            let whole = starts.filter(|start| start + width <= data.end);
            fields
                .extend(whole.map(|start| Timestamp(clock, extra + start..extra + start + width)));
        }
        fields
    }

    fn unpad(&self, head: &mut Vec<u8>, body: usize) -> u8 {
        let extra = extra_start(head).unwrap_or(head.len());
        let zeros = head[extra..].iter().rev().take_while(|&&byte| byte == 0).count();
        // Android aligns native libraries to pages, and everything else to four bytes.
        let pages =
            [14, 12].into_iter().find(|&power| zeros >= 4 && body.trailing_zeros() >= power);
        let power = pages.unwrap_or(2);
        resize_extra(head, head.len() - zeros.min((1 << power) - 1));
        power as u8
    }

    fn pad(&self, head: &mut Vec<u8>, at: u64, power: u8) {
        let padding = (at + head.len() as u64).wrapping_neg() % (1 << (power & 15));
        resize_extra(head, head.len() + padding as usize);
    }

    fn predict_tail(&self, head: &[u8], facts: Facts) -> Vec<u8> {
        let Some(header) = LocalHeader::parse(head).filter(LocalHeader::has_descriptor) else {
            return Vec::new();
        };
        let mut out = if self.unsigned_descriptors { Vec::new() } else { DESCRIPTOR.to_vec() };
        let width = if header.is_wide(facts.stored_len) { 8 } else { 4 };
        put(
            &mut out,
            &[(facts.checksum.into(), 4), (facts.stored_len, width), (facts.plain_len, width)],
        );
        out
    }

    fn saw(&mut self, kind: Kind, at: u64, head: &[u8], tail: &[u8]) -> u64 {
        match kind {
            ENTRY => return self.saw_entry(at, head, tail),
            LISTING => self.saw_listing(at, head),
            _ => self.saw_end(head),
        }
        0
    }
}

impl Directory {
    fn saw_entry(&mut self, at: u64, head: &[u8], tail: &[u8]) -> u64 {
        if !tail.is_empty() {
            self.unsigned_descriptors = !tail.starts_with(DESCRIPTOR);
        }
        self.entries.push(Entry { at, head: head.to_vec(), described: Sizes::of_descriptor(tail) });
        ENTRY_MEMORY + head.len() as u64
    }

    fn predict_listing(&self) -> Vec<u8> {
        let Some(entry) = self.entries.get(self.next) else { return Vec::new() };
        let Some(header) = LocalHeader::parse(&entry.head) else { return Vec::new() };
        let sizes = entry.described.unwrap_or(header.sizes);
        let last = self.last_listing.get(..CENTRAL_LEN).unwrap_or(&[0; CENTRAL_LEN]);

        // A value is in the zip64 field if it must be, or if it was in the last listing.
        let mut wide = Vec::new();
        let values =
            [(24, sizes.plain_len), (20, sizes.stored_len), (42, entry.at.wrapping_sub(self.base))];
        let [plain_len, stored_len, offset] = values.map(|(at, value)| {
            if value < u32::MAX.into() && last.u32_at(at) != Some(u32::MAX) {
                return value;
            }
            wide.extend(value.to_le_bytes());
            u64::MAX
        });
        let extra = self.predict_extra(header.extra, &wide);

        let mut out = [CENTRAL_HEADER, &last[4..6], &entry.head[4..14]].concat();
        put(&mut out, &[(sizes.crc.into(), 4), (stored_len, 4), (plain_len, 4)]);
        put(&mut out, &[(header.name.len() as u64, 2), (extra.len() as u64, 2), (0, 2)]);
        out.extend(&last[34..42]);
        put(&mut out, &[(offset, 4)]);
        [&out, header.name, &extra].concat()
    }

    /// The fields of the last listing, each with the data that the local header has for it.
    fn predict_extra(&self, local: &[u8], wide: &[u8]) -> Vec<u8> {
        /// More fields than writers make, which keeps this linear.
        const MAX_FIELDS: usize = 8;
        let mut out = Vec::new();
        if !wide.is_empty() {
            put(&mut out, &[(ZIP64_EXTRA_ID.into(), 2), (wide.len() as u64, 2)]);
            out.extend(wide);
        }
        let last = listed_extra(&self.last_listing).unwrap_or_default();
        for (id, data) in extra_fields(last).take(MAX_FIELDS).filter(|it| it.0 != ZIP64_EXTRA_ID) {
            let own = &local[extra_field(local, id).unwrap_or_default()];
            out.extend(&last[data.start - 4..data.start]);
            out.extend(own.get(..data.len()).unwrap_or(&last[data]));
        }
        out
    }

    fn saw_listing(&mut self, at: u64, head: &[u8]) {
        if let Some(entry) = self.entries.get(self.next)
            && let Some(offset) = head.u32_at(42).filter(|&offset| offset != u32::MAX)
        {
            self.base = entry.at.wrapping_sub(offset.into());
        }
        if self.count == 0 {
            self.start = at;
        }
        (self.end, self.count) = (at + head.len() as u64, self.count + 1);
        self.next = self.next.wrapping_add(1);
        self.last_listing = head.to_vec();
    }

    /// The record that follows the last: a zip64 end if the sizes need one, its locator, the end.
    fn predict_end(&self, at: u64) -> Vec<u8> {
        let (count, len) = (self.count, self.end - self.start);
        let start = self.start.wrapping_sub(self.base);
        let needs_zip64 = self.zip64 || count >= 0xffff || start >= u32::MAX.into();
        let mut out = Vec::new();
        if self.last_end == ZIP64_END {
            out.extend(ZIP64_LOCATOR);
            put(&mut out, &[(0, 4), (at.wrapping_sub(self.base).wrapping_sub(56), 8), (1, 4)]);
        } else if needs_zip64 && self.last_end != ZIP64_LOCATOR {
            out.extend(ZIP64_END);
            put(
                &mut out,
                &[(44, 8), (45, 2), (45, 2), (0, 8), (count, 8), (count, 8), (len, 8), (start, 8)],
            );
        } else {
            let (count, start) = (count.min(0xffff), start.min(u32::MAX.into()));
            out.extend(END);
            put(&mut out, &[(0, 4), (count, 2), (count, 2), (len, 4), (start, 4), (0, 2)]);
        }
        out
    }

    fn saw_end(&mut self, head: &[u8]) {
        if head.starts_with(END) {
            (self.zip64, self.count) = (self.last_end == ZIP64_LOCATOR, 0);
        }
        self.last_end = head.array_at(0).unwrap_or_default();
    }
}

fn listed_extra(listing: &[u8]) -> Option<&[u8]> {
    listing.slice_at(CENTRAL_LEN + usize::from(listing.u16_at(28)?), listing.u16_at(30)?.into())
}

/// Appends each value in its number of bytes.
fn put(out: &mut Vec<u8>, fields: &[(u64, usize)]) {
    fields.iter().for_each(|&(value, len)| out.extend(&value.to_le_bytes()[..len]));
}
