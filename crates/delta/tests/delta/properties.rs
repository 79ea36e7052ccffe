//! What holds for every format, on seeded random inputs.

use std::sync::Mutex;

use patchway_delta::{ApplyOptions, DiffOptions, Format};
use patchway_fixtures::{Entry, gzip, small_zips, zip};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::harness::*;

pub fn seeded(cases: u32) -> ProptestConfig {
    let rng_seed = RngSeed::Fixed(1);
    ProptestConfig { cases, rng_seed, failure_persistence: None, ..ProptestConfig::default() }
}

/// Where, how many bytes to remove, and what to insert.
type Splice = (Index, usize, Vec<u8>);

fn splices() -> impl Strategy<Value = Vec<Splice>> {
    vec((any::<Index>(), 0..200usize, vec(any::<u8>(), 0..40)), 0..6)
}

fn spliced(bytes: &[u8], splices: &[Splice]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    for (at, removed, inserted) in splices {
        let at = at.index(bytes.len() + 1);
        bytes.splice(at..bytes.len().min(at + removed), inserted.iter().copied());
    }
    bytes
}

/// Runs of few byte values, so that there are many ways to match.
fn repetitive() -> impl Strategy<Value = Vec<u8>> {
    let run = (vec(0..4u8, 1..30), 1..20usize).prop_map(|(unit, count)| unit.repeat(count));
    vec(run, 0..20).prop_map(|runs| runs.concat())
}

pub type Damage = Vec<(Index, u8)>;

pub fn damage() -> impl Strategy<Value = Damage> {
    vec((any::<Index>(), prop_oneof![Just(0), Just(0xff), any::<u8>()]), 1..5)
}

pub fn damaged(bytes: &[u8], damage: &Damage) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    damage.iter().for_each(|(at, byte)| *at.get_mut(&mut bytes) = *byte);
    bytes
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_pair_round_trips(format in select(Format::ALL), old in repetitive(), edits in splices(), container in 0..3) {
        let wrap = |plain: &[u8]| match container {
            0 => plain.to_vec(),
            1 => gzip(plain),
            _ => zip(&[Entry::new("a", plain)]),
        };
        round_trip_if_possible(format, &wrap(&old), &wrap(&spliced(&old, &edits)));
    }

    #[test]
    fn a_damaged_archive_round_trips(format in select(Format::ALL), in_old in damage(), in_new in damage()) {
        let (old, new) = small_zips();
        // The directory is where the offsets and sizes are.
        let hurt = |zip: &[u8], damage| {
            let (data, directory) = zip.split_at(zip.len() - 180);
            [data, &damaged(directory, damage)].concat()
        };
        match diff_with(&hurt(&old, &in_old), &hurt(&new, &in_new), &DiffOptions::new(format)) {
            Ok(patch) => prop_assert!(apply(&hurt(&old, &in_old), &patch).unwrap() == hurt(&new, &in_new)),
            Err(error) => prop_assert!(error.is_unsuitable(), "{error}"),
        }
    }
}

#[test]
fn a_mutated_patch_ends_in_bounded_output_or_a_named_error() {
    let (old, new) = small_zips();
    let mut options = ApplyOptions::default();
    options.max_output = 1 << 20;
    for &format in Format::ALL {
        let patch = round_trip_with(&old, &new, &unencoded(format));
        proptest!(seeded(1500), |(in_head in damage(), anywhere in damage(), head in any::<bool>())| {
            let (front, back) = patch.split_at(patch.len().min(180));
            let mutated = if head { [&damaged(front, &in_head), back].concat() } else { damaged(&patch, &anywhere) };
            match apply_with(&old, &mutated, &options) {
                Ok(output) => prop_assert!(output.len() <= 1 << 20),
                Err(error) => prop_assert!(!matches!(error, patchway_delta::Error::Io(_)), "{error}"),
            }
        });
    }
}

#[test]
fn every_truncation_is_an_error() {
    let (old, new) = small_zips();
    for &format in Format::ALL {
        for options in [DiffOptions::new(format), unencoded(format)] {
            let patch = round_trip_with(&old, &new, &options);
            for len in (0..patch.len()).step_by(1 + patch.len() / 400) {
                assert!(apply(&old, &patch[..len]).is_err(), "{format} cut to {len} bytes");
            }
        }
    }
}

#[test]
fn a_second_bsdiff_applier_agrees() {
    let (old, new) = small_zips();
    let mut options = ApplyOptions::default();
    for &format in Format::ALL.iter().filter(|format| format.is_bsdiff_family()) {
        let patch = round_trip(format, &old, &new);
        options.bsdiff_applier = Some(|old, mut delta, new| bsdiff::patch(old, &mut delta, new));
        assert_eq!(apply_with(&old, &patch, &options).unwrap(), new);
        options.bsdiff_applier = Some(|_, _, _| Err(std::io::Error::other("no")));
        assert_fails(apply_with(&old, &patch, &options), "second bsdiff applier");
    }
}

#[test]
fn progress_reaches_the_total_of_its_last_stage() {
    let (old, new) = small_zips();
    for &format in Format::ALL {
        let furthest = Mutex::new((0, 0));
        let listener = |_, done: u64, total| {
            let mut furthest = furthest.lock().unwrap();
            *furthest = if done == 0 { (0, total) } else { (done.max(furthest.0), total) };
        };
        let mut options = DiffOptions::new(format);
        options.progress = Some(&listener);
        round_trip_with(&old, &new, &options);
        let (done, total) = furthest.into_inner().unwrap();
        assert!(total > 0 && done == total, "{format} stopped at {done} of {total}");
    }
}
