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
mod ext4;
pub mod gzip;
#[cfg(feature = "generate")]
mod members;
pub mod predictor;
mod record;
mod scanner;
#[cfg(feature = "generate")]
mod streams;
pub mod tar;
pub mod zip;
pub mod zlib;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use memchr::memmem;

use self::predictor::{Predictor, Unpredictable};
pub use self::record::{Kind, MAX_FRAMING_LEN, Method, Record};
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
    #[cfg(feature = "generate")]
    (Revision::One, &ext4::Ext4),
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
}

impl Record {
    /// The name that its head gives, if any.
    pub fn name<'a>(&self, bytes: &'a [u8]) -> &'a [u8] {
        self.kind.container().name(self.kind, self.head(bytes))
    }
}

/// What a search found.
pub struct Scan {
    /// In order and apart.
    pub records: Vec<Record>,
    /// Whether a stream was too long to find its end.
    pub is_cut_short: bool,
    /// The lowest revision whose search is sure to find the same.
    pub needs: Revision,
}

/// Finds the records of every container of `revision` in any bytes, from front to back.
pub fn scan(bytes: &[u8], revision: Revision) -> Scan {
    let (mut scanner, mut searches) = (Scanner::new(bytes, revision), Vec::new());
    for &(since, container) in CONTAINERS.iter().filter(|(since, _)| *since <= revision) {
        let signatures = container.signatures(revision);
        if signatures.is_empty() && scanner.end() == 0 {
            while scanner.take(since, |scanner| container.record_at(scanner, scanner.end())) {}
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
            scanner.take(since, |scanner| container.record_at(scanner, at));
        }
        places.extend(find(number, scanner.end().max(at + 1)));
    }

    let mut records = scanner.records;
    // Cutting a program apart hides its addresses, which only an installer's payload makes up for.
    let covered: usize = records.iter().map(|record| record.end - record.start).sum();
    if covered < bytes.len() / 4 && Magic::of(bytes).is_some() {
        records.clear();
    }
    records.shrink_to_fit();
    Scan { records, is_cut_short: scanner.budget.exhausted, needs: scanner.needs }
}

/// The files of a disk image. There are none unless its file system is known.
#[cfg(feature = "generate")]
pub fn files(image: &[u8]) -> Vec<File> {
    CONTAINERS.iter().map(|(_, it)| it.files(image)).find(|it| !it.is_empty()).unwrap_or_default()
}
