//! The matcher, seen through bsdiff, and the bsdiff applier's guards.

use std::io::Write;

use patchway_delta::{ApplyOptions, DiffOptions, Effort, Encoding, Format};
use patchway_fixtures::{Random, edit, prose};

use crate::harness::*;

/// A BSDIFF40 patch with the given parts.
fn forge(new_len: i64, controls: &[[i64; 3]], diff: &[u8], extra: &[u8]) -> Vec<u8> {
    let int = |value: i64| (value.unsigned_abs() | u64::from(value < 0) << 63).to_le_bytes();
    let controls: Vec<u8> = controls.as_flattened().iter().flat_map(|&value| int(value)).collect();
    let [controls, diff, extra] = [&controls, diff, extra].map(|stream| {
        let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(stream).unwrap();
        encoder.finish().unwrap()
    });
    let sizes = [controls.len() as i64, diff.len() as i64, new_len].map(int);
    [b"BSDIFF40", sizes.as_flattened(), &controls, &diff, &extra].concat()
}

#[test]
fn a_small_edit_makes_a_small_patch() {
    let old = prose(1, 2 << 20);
    assert_at_most(&round_trip(Format::Bsdiff, &old, &edit(&old)), 200);
    assert_at_most(&round_trip(Format::Bsdf2, &old, &edit(&old)), 110);
}

#[test]
fn shuffled_blocks_cost_a_few_bytes_each() {
    let mut random = Random(1);
    let old = random.bytes(1 << 20);
    let new: Vec<u8> =
        (0..2000).flat_map(|_| &old[random.below(old.len() - 24)..][..24]).copied().collect();
    assert_at_most(&round_trip(Format::Bsdiff, &old, &new), 2000 * 4);
}

#[test]
fn moved_addresses_stay_inside_one_match() {
    let old = Random(2).bytes(1 << 20);
    let mut new = old.clone();
    new.iter_mut().skip(20).step_by(12).for_each(|byte| *byte = byte.wrapping_add(16));
    assert_at_most(&round_trip(Format::Bsdiff, &old, &new), 250);
}

#[test]
fn periodic_data_keeps_one_alignment() {
    let mut random = Random(3);
    let old = [random.bytes(64), vec![0; 4032]].concat().repeat(4096);
    let mut new = [b"x", &old[..]].concat();
    (0..40).for_each(|_| new[random.below(old.len())] ^= 0xff);
    assert_at_most(&round_trip(Format::Bsdiff, &old, &new), 700);
}

#[test]
fn the_patch_is_the_same_for_any_thread_count() {
    let mut random = Random(4);
    let old = prose(1, 3 << 19);
    let new: Vec<u8> =
        (0..3000).flat_map(|_| &old[random.below(old.len() - 500)..][..500]).copied().collect();
    let patches = [1, 2, 5].map(|threads| {
        let mut options = DiffOptions::new(Format::Bsdiff);
        options.threads = threads;
        round_trip_with(&old, &new, &options)
    });
    assert!(patches.iter().all(|patch| *patch == patches[0]));
}

#[test]
fn every_effort_round_trips() {
    let old = prose(1, 50_000);
    for &effort in Effort::ALL {
        let mut options = DiffOptions::new(Format::Bsdf2);
        options.effort = effort;
        assert_at_most(&round_trip_with(&old, &edit(&old), &options), 110);
    }
}

#[test]
fn an_encoding_is_refused_for_a_format_that_compresses_itself() {
    let mut options = DiffOptions::new(Format::Bsdiff);
    options.encoding = Some(Encoding::Xz);
    assert_fails(diff_with(b"a", b"b", &options), "takes no xz encoding");
}

#[test]
fn each_lie_is_named() {
    let old = b"0123456789";
    assert_eq!(apply(old, &forge(3, &[[2, 1, 0]], &[0, 1], b"x")).unwrap(), b"02x");
    for (patch, cause) in [
        (forge(-1, &[], &[], &[]), "new size is negative"),
        (forge(i64::MAX, &[[0, i64::MAX, 0]], &[], b"x"), "extra stream is truncated"),
        (forge(2, &[[2, 1, 0]], &[0, 0], b"x"), "writes past the new size"),
        (forge(2, &[[-2, 0, 0]], &[], &[]), "diff length is negative"),
        (forge(2, &[[0, 0, -1], [2, 0, 0]], &[0, 0], &[]), "before the old file's start"),
        (forge(2, &[[0, 0, 9], [2, 0, 0]], &[0, 0], &[]), "wrong old file: it has 10 bytes"),
        (forge(2, &[[1, 0, i64::MAX]], &[0], &[]), "seek overflows"),
        (forge(2, &[[1, 0, 0]], &[0], &[]), "control stream is truncated"),
        (forge(1, &[[1, 0, 0]], &[0, 0], &[]), "diff stream has bytes left over"),
        (forge(1, &vec![[0; 3]; 70_000], &[], &[]), "write nothing"),
        ([b"BSDF2\x01\x00\x01".as_slice(), &[0; 24]].concat(), "compressor number 0"),
        (b"BSDI".to_vec(), "truncated"),
        (b"<html>".to_vec(), "no known patch format"),
    ] {
        assert_fails(apply(old, &patch), cause);
    }
}

#[test]
fn the_output_limit_holds() {
    let patch = round_trip(Format::Bsdiff, b"", &[0; 5000]);
    let mut options = ApplyOptions::default();
    options.max_output = 4999;
    assert_fails(apply_with(b"", &patch, &options), "over the limit of 4999 bytes");
}
