use std::io::Write;

use bzip2::write::BzEncoder;
use bzip2::{Action, Compress, Compression};
use patchway_fixtures::{Random, edit, medley, prose};

use super::Bzip2;
use super::block::FINGERPRINT;
use super::border::Fill;
use crate::codec::round_trip::*;
use crate::codec::{Codec, DecodeError};

const CEILING: usize = 14;

/// As `bzip2` and Python compress: all the content, and then the end.
fn bzip2(level: u32, content: &[u8]) -> Vec<u8> {
    let mut encoder = BzEncoder::new(Vec::new(), Compression::new(level));
    encoder.write_all(content).unwrap();
    encoder.finish().unwrap()
}

/// As `pbzip2` does.
fn single_call(level: u32, content: &[u8]) -> Vec<u8> {
    let mut stream = Vec::with_capacity(2 * content.len());
    let mut compressor = Compress::new(Compression::new(level), 30);
    compressor.compress_vec(content, &mut stream, Action::Finish).unwrap();
    stream
}

#[test]
fn the_bundled_bzip2_is_stock() {
    FINGERPRINT.check().unwrap();
}

#[test]
fn every_level_is_redone() {
    let content = medley(1, 5000);
    for level in 1..=9 {
        recipe_of(&Bzip2, &bzip2(level, &content), &content, CEILING);
    }
    recipe_of(&Bzip2, &bzip2(9, &[]), &[], 1);
}

#[test]
fn borders_are_found_among_runs_of_any_length() {
    let (mut random, mut content) = (Random(2), medley(2, 150_000));
    for _ in 0..40_000 {
        let len = [1, 2, 3, 4, 5, 6, 1 + random.below(9), 250 + random.below(10)][random.below(8)];
        content.resize(content.len() + len, random.below(40) as u8);
    }
    recipe_of(&Bzip2, &bzip2(1, &content), &content, CEILING + 8);
}

#[test]
fn a_content_may_end_at_a_border_or_just_after() {
    let text = prose(3, 110_000);
    let border = Fill::new(1).border(&text).unwrap();
    assert_ne!(bzip2(1, &text[..=border]), single_call(1, &text[..=border]));
    for content in [&text[..border], &text[..=border], &text[..border + 2]] {
        recipe_of(&Bzip2, &bzip2(1, content), content, CEILING);
        recipe_of(&Bzip2, &single_call(1, content), content, CEILING);
    }
}

#[test]
fn unchanged_blocks_are_copied_from_any_bit() {
    let old = prose(4, 320_000);
    let mut new = old.clone();
    new[150_000..150_004].copy_from_slice(b"WXYZ");
    assert!(copied(&Bzip2, &bzip2(1, &old), &bzip2(1, &new)) > 219_000);
}

#[test]
fn other_borders_have_no_recipe() {
    let content = prose(5, 20_000);
    let mut encoder = BzEncoder::new(Vec::new(), Compression::new(1));
    for block in content.chunks(8000) {
        encoder.write_all(block).and_then(|()| encoder.flush()).unwrap();
    }
    assert_eq!(Bzip2.analyse(&encoder.finish().unwrap(), &content, hints()), None);
}

#[test]
fn chance_hits_are_broken() {
    for bytes in [&b"BZh"[..], b"BZh9", b"BZh01AY&SY", b"BZh9 is the header of a stream"] {
        assert_eq!(Bzip2.measure(bytes, u64::MAX).err(), Some(DecodeError::Broken));
    }
}

#[test]
fn damage_does_no_harm() {
    let content = medley(6, 2000);
    survives_damage(&Bzip2, &bzip2(1, &content), &bzip2(1, &edit(&content)), 200);
    let copied = bzip2(1, &[content, vec![0; 40_000]].concat());
    survives_damage(&Bzip2, &copied, &copied, 100);
}
