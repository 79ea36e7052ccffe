//! What the tests of the codec share.

mod damage;
mod frames;
mod frozen;
mod sizes;

use std::io::Write;
use std::path::Path;

use ::zstd::stream::Encoder;
use ::zstd::zstd_safe::CParameter;
use patchway_fixtures::{Random, medley};

use super::Zstd;
use super::levels::{Settings, Version};
use crate::codec::{Codec, CodecId, Hints, Original};
use crate::{Effort, Result};

fn hints(original: Option<Original>) -> Hints {
    Hints { effort: Effort::Default, last: None, original, monitor: Default::default() }
}

fn content_of(frame: &[u8]) -> Vec<u8> {
    CodecId::ZSTD.content(frame, u64::MAX).unwrap()
}

/// A file of `tests/frames/`.
fn stored(name: &str) -> Vec<u8> {
    std::fs::read(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/frames").join(name)).unwrap()
}

fn replay(recipe: &[u8], content: &[u8], original: Option<Original>) -> Result<Vec<u8>> {
    let mut frame = Vec::new();
    let feed = &mut |out: &mut dyn Write| {
        content.chunks(50_001).try_for_each(|piece| Ok(out.write_all(piece)?))
    };
    Zstd.replay(recipe, original, &mut frame, feed).map(|()| frame)
}

/// The recipe that the analysis finds, once it has been replayed.
#[track_caller]
fn recipe_of(frame: &[u8], original: Option<Original>) -> Vec<u8> {
    let content = content_of(frame);
    let recipe = Zstd.analyse(frame, &content, hints(original)).expect("a recipe");
    assert!(replay(&recipe, &content, original).unwrap() == frame);
    recipe
}

/// Likewise under a `level` that need not fit.
#[track_caller]
fn forced_recipe(frame: &[u8], version: Version, level: i8) -> Vec<u8> {
    let (content, settings) = (content_of(frame), Settings { version, level, knows_len: true });
    let recipe = super::analyse::force(frame, &content, hints(None), settings).expect("a recipe");
    assert!(replay(&recipe, &content, None).unwrap() == frame);
    recipe
}

fn one_shot(content: &[u8], level: i32) -> Vec<u8> {
    ::zstd::bulk::compress(content, level).unwrap()
}

/// Through the streaming interface, with a flush after each of the `pieces` but the last.
fn streamed<'a>(
    pieces: impl IntoIterator<Item = &'a [u8]>,
    level: i32,
    parameters: &[CParameter],
) -> Vec<u8> {
    let mut encoder = Encoder::new(Vec::new(), level).unwrap();
    encoder.include_checksum(true).unwrap();
    parameters.iter().for_each(|&parameter| encoder.set_parameter(parameter).unwrap());
    for (index, piece) in pieces.into_iter().enumerate() {
        if index > 0 {
            encoder.flush().unwrap();
        }
        encoder.write_all(piece).unwrap();
    }
    encoder.finish().unwrap()
}

/// Content that is long, but quick to compress: a medley, and then pieces of what came before.
fn echoes(seed: u64, len: usize, longest_piece: usize) -> Vec<u8> {
    let (mut random, mut bytes) = (Random(seed), medley(seed, 6000));
    while bytes.len() < len {
        let start = bytes.len() - 1 - random.below(bytes.len().min(200_000));
        bytes.extend_from_within(start..bytes.len().min(start + random.below(longest_piece)));
        bytes.push(random.below(256) as u8);
    }
    bytes.truncate(len);
    bytes
}
