use patchway_fixtures::{Random, moved_addresses};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::Effort;
use crate::compression::Compressor;
use crate::fuzzing::xz::round_trip;
use crate::options::Monitor;

#[test]
fn a_delta_is_about_as_small_as_liblzma_makes_it() {
    let delta = moved_addresses(40_000);
    assert!(is_sparse(&delta));
    let theirs =
        Compressor::Xz.compress(&delta, Effort::Default, Monitor::default()).unwrap().len();
    let ours = round_trip(&delta);
    assert!(ours * 100 <= theirs * 105, "{ours} against {theirs}");
}

#[test]
fn noise_is_stored_wherever_it_stands() {
    let noise = |seed| Random(seed).bytes(200_000);
    let delta = moved_addresses(2000);
    assert!(!is_sparse(&noise(3).repeat(6)));
    assert!(round_trip(&noise(3)) < 200_100);
    round_trip(&[&noise(3)[..], &delta, &noise(4), &delta, &noise(3)].concat());
}

#[test]
fn nothing_is_copied_from_beyond_the_dictionary() {
    let delta = moved_addresses(2000);
    assert!(round_trip(&[&delta[..], &vec![0; 33 << 20], &delta].concat()) < 20_000);
}

#[test]
fn the_shortest_inputs_round_trip() {
    for len in 0..8 {
        round_trip(&vec![0; len]);
        round_trip(&vec![7; len]);
    }
}

proptest! {
    #![proptest_config(Config { cases: 64, rng_seed: RngSeed::Fixed(1), ..Config::default() })]

    #[test]
    fn any_runs_round_trip(
        runs in prop::collection::vec((0..3u8, prop_oneof![1..4usize, 1..20usize, 250..600usize]), 0..400),
    ) {
        round_trip(&runs.into_iter().flat_map(|(byte, len)| vec![byte; len]).collect::<Vec<_>>());
    }
}
