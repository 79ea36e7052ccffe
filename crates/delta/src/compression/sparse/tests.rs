use std::io::Read;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::Effort;
use crate::compression::Compressor;

/// Compresses `bytes`, has liblzma read them back, and returns the stream's length.
fn round_trip(bytes: &[u8]) -> usize {
    let (stream, mut read) = (xz(bytes, |_| ()), Vec::new());
    Compressor::Xz.decoder(&stream).unwrap().read_to_end(&mut read).unwrap();
    assert!(read == bytes);
    stream.len()
}

fn noise(mut state: u64) -> impl Iterator<Item = u8> {
    std::iter::repeat_with(move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 56) as u8
    })
}

/// The differences of code in which addresses have moved by a few amounts.
fn moved_addresses(count: usize) -> Vec<u8> {
    let fields = noise(1).zip(noise(2)).take(count);
    let amounts: [&[u8]; 4] = [&[16], &[16], &[0xf0, 1], &[0x40, 0xff, 0xff]];
    let field = |(gap, amount): (u8, u8)| {
        [&vec![0; usize::from(gap % 64)], amounts[usize::from(amount % 4)]].concat()
    };
    fields.flat_map(field).collect()
}

#[test]
fn a_delta_is_about_as_small_as_liblzma_makes_it() {
    let delta = moved_addresses(40_000);
    assert!(is_sparse(&delta));
    let theirs = Compressor::Xz.compress(&delta, Effort::Default).unwrap().len();
    let ours = round_trip(&delta);
    assert!(ours * 100 <= theirs * 105, "{ours} against {theirs}");
}

#[test]
fn noise_is_stored_wherever_it_stands() {
    let noise = |seed| noise(seed).take(200_000).collect::<Vec<_>>();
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
