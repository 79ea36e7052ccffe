//! The sparse xz encoder, against liblzma's decoder.

use patchway_fixtures::{Random, moved_addresses};

use super::pairs::PAIRS;
use super::{Input, Target, decompress, seed};
use crate::compression::{Compressor, sparse};

/// The input is the bytes to compress.
const PLAIN: u8 = 0;
/// It is pairs of bytes: a number of zeros, and the byte after them. From [`FIRST_POWER`] on, the
/// numbers stand for 2^6 to 2^21, so that a short input can fill an LZMA2 chunk.
const RUNS: u8 = 1;
const FIRST_POWER: u8 = 240;
/// Enough for two full chunks.
const MAX_RUNS_LEN: usize = 5 << 20;

/// The xz encoder for bytes that are mostly zeros.
pub const SPARSE_XZ: Target = Target {
    name: "sparse_xz",
    body: |Input { mode, rest, .. }| {
        round_trip(&if mode == RUNS { expand(rest) } else { rest.to_vec() });
    },
    seeds: || {
        let inputs = [
            (PLAIN, moved_addresses(100)),
            (PLAIN, Random(1).bytes(300)),
            (RUNS, Random(2).bytes(200)),
        ];
        inputs.map(|(mode, bytes)| seed(mode, &PAIRS[0], &[bytes])).into()
    },
};

fn expand(runs: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for &[zeros, byte] in runs.as_chunks().0 {
        let zeros = zeros.checked_sub(FIRST_POWER).map_or(zeros.into(), |power| 64 << power);
        bytes.resize((bytes.len() + zeros).min(MAX_RUNS_LEN), 0);
        bytes.push(byte);
    }
    bytes
}

/// Compresses `bytes`, has liblzma read them back, and returns the stream's length.
pub fn round_trip(bytes: &[u8]) -> usize {
    let stream = sparse::xz(bytes, |_| Ok(())).unwrap();
    assert!(decompress(Compressor::Xz, &stream) == bytes, "liblzma read other bytes");
    stream.len()
}
