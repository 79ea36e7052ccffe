//! What File-by-File makes of each kind of change. An entry that is left closed costs kilobytes,
//! so a low ceiling shows that it was opened.

use patchway_delta::{ApplyOptions, DiffOptions, Encoding, Format::FileByFile};
use patchway_fixtures::*;

use crate::harness::*;

const SMALL: usize = 400;

fn text() -> Vec<u8> {
    prose(1, 60_000)
}

#[track_caller]
fn assert_small(old: &[u8], new: &[u8]) {
    assert_at_most(&round_trip(FileByFile, old, new), SMALL);
}

/// The number of inflations and of recompressions in the patch.
fn operations(old: &[u8], new: &[u8], options: &DiffOptions) -> (usize, usize) {
    let patch = round_trip_with(old, new, options);
    let count = |at: usize| u32::from_be_bytes(patch[at..at + 4].try_into().unwrap()) as usize;
    (count(20), count(24 + 16 * count(20)))
}

/// Pairs that every File-by-File applier must take, each of which should make a small patch.
pub fn shapes() -> Vec<(&'static str, Vec<u8>, Vec<u8>)> {
    let (old, new, other) = (text(), edit(&text()), prose(2, 20_000));
    let one = |name, plain: &[u8]| zip(&[Entry::new(name, plain)]);
    let both = |name, build: &dyn Fn(&[u8]) -> Vec<u8>| (name, build(&old), build(&new));
    vec![
        both("changed", &|it| one("a", it)),
        both("zip64", &|it| zip64(&[Entry::new("b", &other), Entry::new("a", it)])),
        both("prefixed", &|it| [b"#!/bin/sh\n", &one("a", it)[..]].concat()),
        both("prefixed zip64", &|it| [b"#!/bin/sh\n", &zip64(&[Entry::new("a", it)])[..]].concat()),
        both("same names", &|it| zip(&[Entry::new("a", it), Entry::new("a", &other)])),
        both("gzip members", &|it| [gzip(&other), gzip(it), vec![0; 100]].concat()),
        both("no directory", &|it| one("a", it)[..30 + 1 + zlib(it, 6, 0).len()].to_vec()),
        ("renamed", one("a", &old), one("b", &old)),
        ("renamed and changed", one("a", &old), one("b", &new)),
        (
            "another level",
            zip(&[Entry::tuned("a", &old, 1, 0)]),
            zip(&[Entry::tuned("a", &old, 9, 0)]),
        ),
        ("now stored", one("a", &old), zip(&[Entry::stored("a", &new)])),
        ("now deflated", zip(&[Entry::stored("a", &old)]), one("a", &new)),
        ("removed", zip(&[Entry::new("b", &other), Entry::new("a", &old)]), one("a", &old)),
        (
            "like an unchanged one",
            one("a", &old),
            zip(&[Entry::new("a", &old), Entry::new("b", &new)]),
        ),
        ("from a foreign compressor", foreign_zip("a", &old), one("a", &new)),
        ("zip to gzip", one("a", &old), gzip(&new)),
        ("emptied", one("a", &old), one("a", b"")),
    ]
}

#[test]
fn every_shape_makes_a_small_patch() {
    for (name, old, new) in shapes() {
        let len = round_trip(FileByFile, &old, &new).len();
        assert!(len <= SMALL, "{name}: {len} bytes");
    }
}

#[test]
fn every_level_and_strategy_is_recompressed() {
    for (level, strategy) in (1..=9).flat_map(|level| (0..3).map(move |it| (level, it))) {
        let release = |plain: &[u8]| zip(&[Entry::tuned("a", plain, level, strategy)]);
        assert_small(&release(&text()), &release(&edit(&text())));
    }
}

#[test]
fn unchanged_and_unrelated_entries_stay_closed() {
    let (fixed, gone) = (Entry::new("fixed", &prose(2, 9000)), Entry::new("gone", &prose(3, 9000)));
    let old = zip(&[Entry::new("a", &text()), fixed.clone(), gone]);
    let new = zip(&[Entry::new("a", &edit(&text())), fixed]);
    assert_eq!(operations(&old, &new, &unencoded(FileByFile)), (1, 1));
}

#[test]
fn an_entry_that_zlib_cannot_reproduce_stays_closed_on_both_sides() {
    let (old, new) = (foreign_zip("a", &text()), foreign_zip("a", &edit(&text())));
    assert_eq!(operations(&old, &new, &unencoded(FileByFile)), (0, 0));
}

#[test]
fn the_budget_bounds_recompression() {
    let texts = [prose(1, 30_000), prose(2, 20_000), prose(3, 10_000)];
    let old = zip(&[0, 1, 2].map(|at| Entry::new(&at.to_string(), &texts[at])));
    let new = zip(&[0, 1, 2].map(|at| Entry::new(&at.to_string(), &edit(&texts[at]))));
    for (budget, opened) in [(0, 0), (15_000, 1), (45_000, 2), (70_000, 3)] {
        let mut options = unencoded(FileByFile);
        options.recompress_budget = budget;
        assert_eq!(operations(&old, &new, &options), (opened, opened), "within {budget}");
    }
}

#[test]
fn expansion_past_the_limit_is_refused() {
    let (old, new) = (vec![0; 100_000], vec![1; 100_000]);
    let mut options = DiffOptions::new(FileByFile);
    options.max_expanded = 50_000;
    assert_fails(diff_with(&gzip(&old), &gzip(&new), &options), "expansion is over the limit");
    let (old, new) = (zip(&[Entry::new("a", &text())]), zip(&[Entry::new("a", &edit(&text()))]));
    assert_fails(diff_with(&old, &new, &options), "expansion is over the limit");

    let mut options = ApplyOptions::default();
    options.max_expanded = 50_000;
    let patch = round_trip(FileByFile, &old, &new);
    assert_fails(apply_with(&old, &patch, &options), "expansion is over the limit");
}

#[test]
fn an_entry_whose_size_lies_is_patched_as_it_is() {
    let lying = |plain: &[u8]| zip(&[Entry { plain: b"short".to_vec(), ..Entry::new("a", plain) }]);
    assert_eq!(operations(&lying(&text()), &lying(&edit(&text())), &unencoded(FileByFile)), (0, 0));
}

#[test]
fn every_encoding_is_recognised() {
    let (old, new) = small_zips();
    for &encoding in Encoding::ALL {
        let mut options = DiffOptions::new(FileByFile);
        options.encoding = Some(encoding);
        round_trip_with(&old, &new, &options);
    }
    let patch = gzip(&round_trip_with(&old, &new, &unencoded(FileByFile)));
    assert_eq!(apply(&old, &patch).unwrap(), new);
}

#[test]
fn a_long_patch_is_the_same_for_any_thread_count() {
    let old = prose(1, 100_000).repeat(25);
    let (old, new) = (zip(&[Entry::stored("a", &old)]), zip(&[Entry::stored("a", &edit(&old))]));
    let [one, two] = [1, 2].map(|threads| {
        let mut options = DiffOptions::new(FileByFile);
        options.threads = threads;
        round_trip_with(&old, &new, &options)
    });
    assert_eq!(one, two);
}

#[test]
fn a_wrong_old_archive_is_named() {
    let (old, new) = small_zips();
    let patch = round_trip(FileByFile, &old, &new);
    for wrong in [&new[..], &old[..100], &vec![0xff; old.len()], &[&old[..], b"!"].concat()] {
        assert_fails(apply(wrong, &patch), "wrong old file");
    }
}

#[test]
fn each_damaged_header_field_is_named() {
    let (old, new) = small_zips();
    let patch = round_trip_with(&old, &new, &unencoded(FileByFile));
    for (at, byte, cause) in [
        (12, 1, "more than File-by-File allows"),
        (20, 0x7f, "corrupt patch"),
        (57, 0x7f, "runs past the new blob"),
        (60, 1, "compatibility window 1"),
        (61, 10, "level 10"),
        (62, 3, "strategy 3"),
        (63, 2, "wrap mode 2"),
        (67, 2, "one bsdiff delta"),
        (76, 1, "does not cover the old blob"),
        (101, 1, "not as long as its header says"),
        (109, b'X', "inner delta's magic"),
    ] {
        let mut damaged = patch.clone();
        damaged[at] = byte;
        assert_fails(apply(&old, &damaged), cause);
    }
}
