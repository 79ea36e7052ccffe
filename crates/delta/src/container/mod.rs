//! Containers: archives and file systems. Each says where its members lie and what they are called,
//! and predicts its own metadata. What cannot be understood is not listed, and is patched as plain
//! bytes, so nothing here fails on a damaged archive.
//!
//! A new one is a module that implements [`Container`], and a line in [`CONTAINERS`].
//! `docs/extending.md` has the steps.
//!
//! File-by-File and Puffin know only zip, gzip and deflate. `members` and `streams` serve them.

mod ar;
mod bare;
#[cfg(feature = "generate")]
mod claims;
mod cpio;
#[cfg(feature = "generate")]
mod disk;
mod erofs;
#[cfg(feature = "generate")]
mod ext4;
mod foreign;
pub mod gzip;
pub mod masker;
#[cfg(feature = "generate")]
mod members;
mod png;
pub mod predictor;
mod record;
mod scanner;
mod squashfs;
#[cfg(feature = "generate")]
mod streams;
pub mod tar;
pub mod zip;
mod zlib;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use memchr::memmem;

use self::predictor::{Predictor, Unpredictable};
pub use self::record::{Build, Kind, MAX_FRAMING_LEN, Method, Record};
use self::scanner::Scanner;
#[cfg(feature = "generate")]
pub use self::{
    members::members,
    record::{File, Member},
    streams::{DeflateStream, deflate_streams, embedded_deflate_streams},
};
use crate::executable::magic::Magic;
use crate::revision::Revision;

/// Every container, with the revision that brought it, in the order in which they are tried.
static CONTAINERS: &[(Revision, &dyn Container)] = &[
    (Revision::One, &ar::Ar),
    (Revision::One, &tar::Tar),
    (Revision::One, &zlib::Zlib),
    (Revision::One, &gzip::Gzip),
    (Revision::One, &zip::Zip),
    (Revision::Two, &bare::Bare),
    (Revision::Two, &png::Png),
    (Revision::Two, &foreign::Foreign),
    (Revision::Two, &cpio::Cpio),
    (Revision::Two, &squashfs::Squashfs),
    (Revision::Two, &erofs::Erofs),
    #[cfg(feature = "generate")]
    (Revision::One, &ext4::Ext4),
    #[cfg(feature = "generate")]
    (Revision::Two, &disk::Partitioned),
    #[cfg(feature = "generate")]
    (Revision::Two, &disk::Sparse),
];

/// An archive has records, and a file system lists files. Either leaves out what it lacks.
pub trait Container: Sync {
    /// The kinds of its records.
    fn kinds(&self) -> &'static [Kind] {
        &[]
    }

    /// How its records start, wherever they lie. With none, they follow one another from offset 0.
    fn signatures(&self, _revision: Revision) -> Vec<&'static [u8]> {
        Vec::new()
    }

    /// The record that starts at offset `at`, or after a magic there.
    fn record_at(&self, _scanner: &mut Scanner, _at: usize) -> Option<Record> {
        None
    }

    /// For a container whose records are found together, such as through a table: all of them, in
    /// order and apart.
    fn records_at(&self, scanner: &mut Scanner, at: usize) -> Vec<Record> {
        Vec::from_iter(self.record_at(scanner, at))
    }

    /// What its records of `kind` consist of.
    fn build(&self, _kind: Kind) -> Build {
        Build::Framed
    }

    /// The name that the head of one of its records gives.
    fn name<'a>(&self, _kind: Kind, _head: &'a [u8]) -> &'a [u8] {
        b""
    }

    /// Whether it only wraps one stream, so that nothing is gained while that stays closed.
    fn is_wrapper(&self) -> bool {
        false
    }

    /// Whether writers [pad](Predictor::pad) a head, to align a stored body.
    fn aligns_bodies(&self) -> bool {
        false
    }

    /// A predictor for the records of one level.
    fn predictor(&self) -> Box<dyn Predictor> {
        Box::new(Unpredictable)
    }

    /// The files of `image`, if that is such a file system. Only a generator asks.
    #[cfg(feature = "generate")]
    fn files(&self, _image: &[u8]) -> Vec<File> {
        Vec::new()
    }
}

impl Kind {
    /// The kind with this number, if an applier of `revision` has it.
    pub fn numbered(number: u64, revision: Revision) -> Option<Self> {
        let known = CONTAINERS.iter().filter(|(since, _)| *since <= revision);
        known.flat_map(|(_, it)| it.kinds()).copied().find(|kind| kind.number() == number)
    }

    fn row(self) -> (Revision, &'static dyn Container) {
        *CONTAINERS.iter().find(|(_, it)| it.kinds().contains(&self)).expect("a listed container")
    }

    pub fn since(self) -> Revision {
        self.row().0
    }

    pub fn container(self) -> &'static dyn Container {
        self.row().1
    }

    pub fn build(self) -> Build {
        self.container().build(self)
    }
}

impl Record {
    /// Its path, or the name that its head gives, if any.
    pub fn name<'a>(&'a self, bytes: &'a [u8]) -> &'a [u8] {
        let in_head = || self.kind.container().name(self.kind, self.head(bytes));
        self.path.as_deref().unwrap_or_else(in_head)
    }
}

/// What a search found.
pub struct Scan {
    /// In order and apart.
    pub records: Vec<Record>,
    /// Whether a stream was too long to find its end.
    pub is_cut_short: bool,
    /// Whether a decoder found no memory, so that other machines find other records.
    pub is_out_of_memory: bool,
    /// The lowest revision whose search is sure to find the same.
    pub needs: Revision,
}

impl Scan {
    /// What lies in `range`, as a level of its own. Of the records that it cuts, a stored extent is
    /// kept in part.
    pub fn within(&self, range: Range<usize>) -> Self {
        let later = &self.records[self.records.partition_point(|it| it.end <= range.start)..];
        let records = later.iter().take_while(|it| it.start < range.end).filter_map(|record| {
            let part = record.start.max(range.start)..record.end.min(range.end);
            if part == (record.start..record.end) {
                return Some(record.clone());
            }
            let may_be_cut =
                record.method == Method::Stored && record.kind.build() == Build::Extent;
            may_be_cut
                .then(|| Record { path: record.path.clone(), ..Record::extent(record.kind, part) })
        });
        Self { records: records.map(|it| it.moved(-(range.start as isize))).collect(), ..*self }
    }
}

/// Finds the records of every container of `revision` in any bytes, from front to back.
pub fn scan(bytes: &[u8], revision: Revision) -> Scan {
    let (mut scanner, mut searches) = (Scanner::new(bytes, revision), Vec::new());
    for &(since, container) in CONTAINERS.iter().filter(|(since, _)| *since <= revision) {
        let signatures = container.signatures(revision);
        if signatures.is_empty() && scanner.end() == 0 {
            while scanner.take(since, |scanner| container.records_at(scanner, scanner.end())) {}
        }
        searches.extend(signatures.into_iter().map(|it| (it, since, container)));
    }

    // Each signature's next place is kept, so that the bytes are searched once for it.
    let find = |number: usize, from: usize| {
        Some(Reverse((from + memmem::find(&bytes[from..], searches[number].0)?, number)))
    };
    let mut places: BinaryHeap<_> =
        (0..searches.len()).filter_map(|it| find(it, scanner.end())).collect();
    while let Some(Reverse((at, number))) = places.pop() {
        let (_, since, container) = searches[number];
        if at >= scanner.end() {
            scanner.take(since, |scanner| container.records_at(scanner, at));
        }
        places.extend(find(number, scanner.end().max(at + 1)));
    }

    let (is_cut_short, mut records) = (scanner.is_cut_short(), scanner.records);
    // Cutting a program apart hides its addresses, which only an installer's payload makes up for.
    let covered: usize = records.iter().map(|record| record.end - record.start).sum();
    if covered < bytes.len() / 4 && Magic::of(bytes).is_some() {
        records.clear();
    }
    records.shrink_to_fit();
    Scan { records, is_cut_short, is_out_of_memory: scanner.is_out_of_memory, needs: scanner.needs }
}

/// The files of a disk image, as far as the containers of `revision` know its file systems.
#[cfg(feature = "generate")]
pub fn files(image: &[u8], revision: Revision) -> Vec<File> {
    CONTAINERS
        .iter()
        .filter(|(since, _)| *since <= revision)
        .map(|(_, it)| it.files(image))
        .find(|it| !it.is_empty())
        .unwrap_or_default()
}
