//! The native format: containers, derived metadata, windows, limits and refusals.

use patchway_delta::{ApplyOptions, DiffOptions, Format, explain, native_revision};
use patchway_fixtures::containers::*;
use patchway_fixtures::*;
use proptest::prelude::*;

use crate::harness::*;
use crate::properties::{damage, damaged, seeded};

/// Where a patch has its revision, and its set of transforms.
const REVISION_AT: usize = 4;
const TRANSFORMS_AT: usize = 5;

type Packer = fn(&Files) -> Vec<u8>;

#[track_caller]
pub fn native(old: &[u8], new: &[u8]) -> Vec<u8> {
    round_trip(Format::Native, old, new)
}

/// Gives a changed patch the checksum that lets it past the first check.
fn resealed(mut patch: Vec<u8>) -> Vec<u8> {
    patch.truncate(patch.len() - 4);
    patch.extend(crc32fast::hash(&patch).to_le_bytes());
    patch
}

pub fn costliest(patch: &[u8]) -> patchway_delta::Part {
    let parts = explain(patch, &ApplyOptions::default()).unwrap().parts;
    parts.into_iter().max_by_key(|part| part.bytes).unwrap()
}

/// Every container and both ways to open a stream, in a few kilobytes.
fn nested_pair() -> (Vec<u8>, Vec<u8>) {
    let release = |files: &Files| {
        let jar = written_zip(files, stored().with_alignment(4), true);
        let members =
            [("a.tgz", gzip(&tar(files, 1))), ("b.jar", jar), ("c.z", zlib_stream(&files[0].1))];
        let deb = ar(&members.map(|(name, content)| (name.to_owned(), content)).to_vec());
        let slow = Entry { deflated: Some(zopfli(&files[1].1)), ..Entry::stored("z", &files[1].1) };
        zip64(&[Entry::new("deb", &deb), slow])
    };
    (release(&files(2, 900)), release(&edited(&files(2, 900))))
}

#[test]
fn new_timestamps_on_thousands_of_entries_cost_almost_nothing() {
    let files = files(5000, 40);
    let in_year = |year| {
        let time = zip::DateTime::from_date_and_time(year, 2, 3, 4, 5, 6).unwrap();
        written_zip(&files, stored().last_modified_time(time), false)
    };
    assert_at_most(&native(&in_year(2024), &in_year(2025)), 200);
    assert_at_most(&native(&tar(&files, 1_700_000_000), &tar(&files, 1_712_345_678)), 200);
    assert_at_most(&native(&cpio(&files, 1_700_000_000), &cpio(&files, 1_712_345_678)), 200);
}

#[test]
fn sizes_checksums_offsets_and_padding_are_derived() {
    let old = files(300, 400);
    // Each file grows by an amount of its own, which is all that the patch has to say.
    let mut new = old.clone();
    new.iter_mut().enumerate().for_each(|(at, file)| file.1.extend(b"!!!".iter().take(at % 4)));
    let contents = |files: &Files| files.iter().flat_map(|file| file.1.clone()).collect::<Vec<_>>();
    let ceiling = native(&contents(&old), &contents(&new)).len() + 400;

    let containers: [(&str, Packer); 10] = [
        ("zip", zip_of),
        ("zip64", |files| written_zip(files, stored().large_file(true), false)),
        ("descriptors", |files| written_zip(files, stored(), true)),
        ("wide descriptors", |files| written_zip(files, stored().large_file(true), true)),
        ("prefixed", |files| [b"#!/bin/sh\n", &zip_of(files)[..]].concat()),
        ("tar", |files| tar(files, 1)),
        ("ar", ar),
        ("cpio", |files| cpio(files, 1)),
        ("gzip members", |files| files.iter().flat_map(|file| gzip(&file.1)).collect()),
        ("zlib", |files| ar(&files.iter().map(|it| (it.0.clone(), zlib_stream(&it.1))).collect())),
    ];
    for (name, pack) in containers {
        let len = native(&pack(&old), &pack(&new)).len();
        assert!(len <= ceiling, "{name}: {len} bytes, over the ceiling of {ceiling}");
    }
}

#[test]
fn nested_containers_are_opened() {
    let (old, new) = nested_pair();
    assert_at_most(&native(&old, &new), 700);
}

#[test]
fn parts_are_paired_by_content_across_containers() {
    let old = files(4, 40_000);
    let renamed = edited(&old).into_iter().rev().map(|(name, it)| (name + ".js", it)).collect();
    assert_at_most(&native(&zip_of(&old), &zip_of(&renamed)), 500);
    assert_at_most(&native(&zip_of(&old), &gzip(&tar(&renamed, 1))), 600);
    assert_at_most(&native(&gzip(&old[0].1), &edit(&old[0].1)), 200);
}

#[test]
fn a_new_part_draws_on_an_unchanged_one() {
    let old = files(3, 40_000);
    let new = [old.clone(), vec![("fork".into(), edit(&old[1].1))]].concat();
    assert_at_most(&native(&zip_of(&old), &zip_of(&new)), 350);
}

#[test]
fn archives_inside_unknown_bytes_are_opened() {
    let image = |files: &Files| {
        let noise = Random(1).bytes(3000);
        [&noise[..], &gzip(&files[0].1), &noise, &zip_of(&files[1..].to_vec()), &noise].concat()
    };
    let old = files(3, 40_000);
    assert_at_most(&native(&image(&old), &image(&edited(&old))), 400);
}

#[test]
fn a_stream_that_no_recipe_suits_is_puffed() {
    let old = prose(1, 200_000);
    let new = [&old[..], b" and one more line"].concat();
    let (old, new) = (gzip_of(&old, &zopfli(&old)), gzip_of(&new, &zopfli(&new)));
    let patch = native(&old, &new);
    assert_eq!(costliest(&patch).method, "puffed");
    assert_at_most(&patch, new.len() / 20);
}

#[test]
fn past_the_limits_bytes_are_patched_as_they_are() {
    let (old, new) = (prose(1, 50_000), edit(&prose(1, 50_000)));
    let mut options = DiffOptions::new(Format::Native);
    options.max_expanded = 10_000;
    let patch = round_trip_with(&gzip(&old), &gzip(&new), &options);
    assert_eq!(costliest(&patch).reason, "left compressed: over the expansion limit");

    let wrap = |plain: &[u8], depth| (0..depth).fold(plain.to_vec(), |inner, _| gzip(&inner));
    assert_at_most(&native(&wrap(&old, 8), &wrap(&new, 8)), 400);
    let patch = native(&wrap(&old, 9), &wrap(&new, 9));
    assert_eq!(costliest(&patch).reason, "not searched: over the depth limit");
}

#[test]
fn the_costliest_part_is_named_with_its_method() {
    let old = files(20, 5000);
    let mut new = edited(&old);
    new[7].1.extend(Random(1).bytes(3000));
    let part = costliest(&native(&zip_of(&old), &zip_of(&new)));
    assert_eq!([&part.name, &part.method], ["lib/7.txt", "inflated"]);
    assert!((2700..3400).contains(&part.bytes), "{part:?}");
}

#[test]
fn windows_find_their_sources_by_content() {
    let old = Random(1).bytes(1 << 20);
    let new: Vec<u8> = old.chunks(100_000).rev().flat_map(edit).collect();
    let mut options = DiffOptions::new(Format::Native);
    options.window = 128 << 10;
    assert_at_most(&round_trip_with(&old, &new, &options), 2000);
    assert_at_most(&round_trip_with(&gzip(&old), &gzip(&new), &options), 2000);
    round_trip_with(&old[..1000], &new[..300_000], &options);
    round_trip_with(&old, &prose(1, 100_000), &options);
}

#[test]
fn the_patch_is_the_same_for_any_number_of_threads() {
    let (old, new) = (zip_of(&files(40, 5000)), zip_of(&edited(&files(40, 5000))));
    let [one, many] = [1, 4].map(|threads| {
        let mut options = DiffOptions::new(Format::Native);
        options.threads = threads;
        round_trip_with(&old, &new, &options)
    });
    assert_eq!(one, many);
}

#[test]
fn a_wrong_old_file_is_named_before_any_output() {
    let (mut old, new) = small_zips();
    let patch = native(&old, &new);
    assert_fails(apply(&old[1..], &patch), "wrong old file: it has");
    old[200] ^= 1;
    let mut out = Vec::new();
    assert_fails(
        patchway_delta::apply(&old, &patch, &mut out, &ApplyOptions::default()),
        "SHA-256",
    );
    assert!(out.is_empty());
}

#[test]
fn what_a_later_revision_adds_is_refused_by_name() {
    let (old, new) = small_zips();
    let patch = native(&old, &new);
    assert_eq!(native_revision(&patch), Some(1));
    let mut later = patch.clone();
    later[REVISION_AT] = 9;
    assert_fails(apply(&old, &later), "unsupported: native revision 9");
    let mut later = patch;
    later.splice(TRANSFORMS_AT..=TRANSFORMS_AT, [0x80, 0x20]);
    assert_fails(apply(&old, &resealed(later)), "unsupported: native transform 12");
}

#[test]
fn a_small_device_declines_by_name() {
    let old = prose(1, 50_000).repeat(200);
    let (old, new) = (gzip(&old), gzip(&edit(&old)));
    let patch = native(&old, &new);
    let mut options = ApplyOptions::default();
    options.max_memory = 10_000_000;
    assert_fails(apply_with(&old, &patch, &options), "the memory that the patch needs");
    options.max_memory = 128 << 20;
    assert!(apply_with(&old, &patch, &options).unwrap() == new);
    options.max_expanded = 1 << 20;
    assert_fails(apply_with(&old, &patch, &options), "the old file's expansion");
}

#[test]
fn a_full_disk_is_reported_as_such() {
    let (old, new) = nested_pair();
    let result = patchway_delta::apply(
        &old,
        &native(&old, &new),
        &mut &mut [0; 100][..],
        &ApplyOptions::default(),
    );
    assert!(matches!(result, Err(patchway_delta::Error::Io(_))), "{result:?}");
}

#[test]
fn a_damaged_patch_never_gives_a_wrong_file() {
    let (old, new) = nested_pair();
    assert_damage_is_caught(&old, &new);
}

pub fn assert_damage_is_caught(old: &[u8], new: &[u8]) {
    let patch = native(old, new);
    proptest!(seeded(1500), |(damage in damage())| {
        match apply(old, &resealed(damaged(&patch, &damage))) {
            Ok(output) => prop_assert!(output == new),
            Err(error) => prop_assert!(!matches!(error, patchway_delta::Error::Io(_)), "{error}"),
        }
    });
}

#[test]
fn damaged_containers_round_trip() {
    let release = |files: &Files| {
        let jar = written_zip(files, stored().with_alignment(4), true);
        let members =
            [("t", tar(files, 1)), ("j", jar), ("z", zip64(&[Entry::new("a", &files[0].1)]))];
        ar(&members.map(|(name, content)| (name.to_owned(), content)).to_vec())
    };
    let (old, new) = (release(&files(2, 110)), release(&edited(&files(2, 110))));
    proptest!(seeded(300), |(in_old in damage(), in_new in damage())| {
        native(&damaged(&old, &in_old), &damaged(&new, &in_new));
    });
}
