//! The record from which an in-place update resumes.
//!
//! Before an operation starts, the image is synced and a record names the operation. Running it
//! again is harmless, except where it overwrites its own source: the record holds those bytes.

use std::io;
use std::ops::Range;

use sha2::{Digest, Sha256};

use crate::formats::crau::disk::{Image, copy_range};
use crate::formats::crau::extents::Extents;
use crate::formats::crau::format::Hash;

pub struct JournalEntry<'a> {
    /// The hash of the bytes that the payload leaves alone, which tells images apart.
    pub image: Hash,
    /// How many operations are on the disk.
    pub finished: u64,
    /// The [`overlap`] of the next one, as it was before that began.
    pub saved: &'a [u8],
}

impl<'a> JournalEntry<'a> {
    pub fn to_bytes(&self, payload: &Hash) -> Vec<u8> {
        let mut bytes =
            [payload, &self.image[..], &self.finished.to_be_bytes(), self.saved].concat();
        bytes.extend(crc32fast::hash(&bytes).to_be_bytes());
        bytes
    }

    /// `None` for a damaged record, or another payload's.
    pub fn parse(bytes: &'a [u8], payload: &Hash) -> Option<Self> {
        let (bytes, checksum) = bytes.split_last_chunk()?;
        let (&image, rest) = bytes.strip_prefix(payload)?.split_first_chunk()?;
        let (&finished, saved) = rest.split_first_chunk()?;
        let record = Self { image, finished: u64::from_be_bytes(finished), saved };
        (crc32fast::hash(bytes).to_be_bytes() == *checksum).then_some(record)
    }
}

/// The bytes below `len` that any of `extents` name, as ascending ranges that do not touch.
pub fn union<'a>(extents: impl IntoIterator<Item = &'a Extents>, len: u64) -> Vec<Range<u64>> {
    let ranges = extents.into_iter().flat_map(Extents::byte_ranges);
    let mut ranges: Vec<_> = ranges.map(|it| it.start.min(len)..it.end.min(len)).collect();
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        if touches {
            last.end = last.end.max(next.end);
        }
        touches
    });
    ranges
}

/// The bytes below `len` that are both read and written, in ascending order.
pub fn overlap(read: &Extents, written: &Extents, len: u64) -> Vec<Range<u64>> {
    let written = union([written], len);
    let shared = union([read], len).into_iter().flat_map(|read| {
        let from = &written[written.partition_point(|it| it.end <= read.start)..];
        let crossing = from.iter().take_while(move |it| it.start < read.end);
        crossing.map(move |it| it.start.max(read.start)..it.end.min(read.end))
    });
    shared.collect()
}

/// The hash of the bytes below `len` that are not `written`.
pub fn hash_untouched<'a>(
    image: &dyn Image,
    written: impl IntoIterator<Item = &'a Extents>,
    len: u64,
) -> io::Result<Hash> {
    let (mut hasher, mut start) = (Sha256::new(), 0);
    for range in union(written, len).into_iter().chain(std::iter::once(len..len)) {
        copy_range(image, start..range.start, &mut hasher)?;
        start = range.end;
    }
    Ok(hasher.finalize().into())
}

/// An image in which some ranges still read as they did before they were overwritten.
pub struct Snapshot<'a> {
    image: &'a dyn Image,
    /// In ascending order, each with its bytes.
    saved: Vec<(Range<u64>, &'a [u8])>,
}

impl<'a> Snapshot<'a> {
    /// The bytes to keep of `ranges`.
    pub fn save(image: &dyn Image, ranges: &[Range<u64>]) -> io::Result<Vec<u8>> {
        let mut saved = Vec::new();
        for range in ranges {
            let at = saved.len();
            saved.resize(at + (range.end - range.start) as usize, 0);
            image.read_at(range.start, &mut saved[at..])?;
        }
        Ok(saved)
    }

    /// `saved` is what [`save`](Self::save) gave for `ranges`.
    pub fn new(image: &'a dyn Image, ranges: &[Range<u64>], mut saved: &'a [u8]) -> Self {
        let with_bytes = |range: &Range<u64>| {
            Some((range.clone(), saved.split_off(..(range.end - range.start) as usize)?))
        };
        Self { image, saved: ranges.iter().map_while(with_bytes).collect() }
    }
}

impl Image for Snapshot<'_> {
    fn size(&self) -> io::Result<u64> {
        self.image.size()
    }

    fn read_at(&self, at: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.image.read_at(at, buffer)?;
        let end = at + buffer.len() as u64;
        let from = &self.saved[self.saved.partition_point(|it| it.0.end <= at)..];
        for (range, bytes) in from.iter().take_while(|it| it.0.start < end) {
            let start = range.start.max(at);
            let len = (range.end.min(end) - start) as usize;
            buffer[(start - at) as usize..][..len]
                .copy_from_slice(&bytes[(start - range.start) as usize..][..len]);
        }
        Ok(())
    }
}
