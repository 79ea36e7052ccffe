//! The old files that patches are applied to, and the new ones from which seeds are made.

use std::sync::LazyLock;

use patchway_fixtures::containers::*;
use patchway_fixtures::images::{Ext4, Map};
use patchway_fixtures::*;

use crate::ApplyOptions;

pub struct Pair {
    pub number: u8,
    pub old: Vec<u8>,
    pub new: Vec<u8>,
    /// The golden patch between them, if there is one.
    pub golden: Option<&'static [u8]>,
}

macro_rules! golden {
    ($name:literal) => {
        golden(
            include_bytes!(concat!("../../tests/golden/", $name, ".base")),
            include_bytes!(concat!("../../tests/golden/", $name, ".patch")),
        )
    };
}

/// Kept inputs name a pair by its number, so a new one goes last.
pub static PAIRS: LazyLock<Vec<Pair>> = LazyLock::new(|| {
    let releases = |pack: &dyn Fn(&Files) -> Vec<u8>| {
        let files = files(2, 500);
        pair(pack(&files), pack(&edited(&files)))
    };
    let image = |map| {
        releases(&|files| {
            let archive = gzip(&[&files[0].1[..], &prose(3, 3000)].concat());
            let shape = Ext4 { block_len: 1024, map, scattered: true };
            shape.image(&[("doc/a.gz", archive), ("b", files[1].1.clone())])
        })
    };
    let mut pairs = vec![
        releases(&|files| files[0].1.clone()),
        releases(&|files| gzip(&files[0].1)),
        releases(&zip_of),
        releases(&|files| zip64(&[Entry::new("a", &files[0].1)])),
        releases(&|files| written_zip(files, stored().with_alignment(4), true)),
        releases(&|files| foreign_zip("a", &files[0].1)),
        releases(&|files| gzip_of(&tar(files, 1), &zopfli(&tar(files, 1)))),
        releases(&|files| tar(files, files[0].1.len() as u64)),
        releases(&|files| ar(&vec![("a.z".into(), zlib_stream(&files[0].1))])),
        releases(&|files| {
            // Stored blocks, fixed codes, runs, and a greedy level.
            let plain = &files[0].1[..250];
            let tunings = [(0, 0), (6, 4), (6, 3), (1, 0)];
            tunings.map(|(level, strategy)| gzip_of(plain, &zlib(plain, level, strategy))).concat()
        }),
        golden!("containers"),
        image(Map::Extents),
        image(Map::Pointers),
        golden!("windows"),
        golden!("signed"),
    ];
    pairs.extend(
        patchway_fixtures::programs::releases().into_iter().map(|(.., old, new)| pair(old, new)),
    );
    pairs.push(golden!("compressors"));
    pairs.into_iter().zip(0..).map(|(pair, number)| Pair { number, ..pair }).collect()
});

pub fn archives() -> &'static [Pair] {
    &PAIRS[..11]
}

pub fn images() -> &'static [Pair] {
    &PAIRS[11..13]
}

pub fn programs() -> &'static [Pair] {
    &PAIRS[14..26]
}

/// Long streams from every compressor that can be replayed.
pub fn compressors() -> &'static Pair {
    &PAIRS[26]
}

/// All but the larger programs.
pub fn small() -> &'static [Pair] {
    &PAIRS[..16]
}

fn pair(old: Vec<u8>, new: Vec<u8>) -> Pair {
    Pair { number: 0, old, new, golden: None }
}

fn golden(base: &[u8], patch: &'static [u8]) -> Pair {
    let (mut old, mut new, options) = (Vec::new(), Vec::new(), ApplyOptions::default());
    crate::apply(b"", base, &mut old, &options).unwrap();
    crate::apply(&old, patch, &mut new, &options).unwrap();
    Pair { golden: Some(patch), ..pair(old, new) }
}
