use std::io::Write;

use ::liblzma::stream::{Action, Check, Filters, LzmaOptions, MatchFinder, Status, Stream};
use patchway_fixtures::{Random, edit, medley, prose};

use super::liblzma::{stock_encoder_memory, stock_single_call};
use super::raw::{FINGERPRINT, RawEncoder};
use super::settings::{Chain, DEFAULT_PROPERTIES, Format, Options, Tuning, encoder_memory};
use super::{Lzma, Xz};
use crate::codec::round_trip::*;
use crate::codec::{Codec, DecodeError, Hints};

const EXTREME: u32 = 1 << 31;
const CEILING: usize = 24;

fn preset(preset: u32) -> LzmaOptions {
    LzmaOptions::new_preset(preset).unwrap()
}

/// What liblzma makes of `blocks`, flushing after each.
fn encoded(mut encoder: Stream, blocks: &[&[u8]]) -> Vec<u8> {
    let mut stream = Vec::with_capacity(2 * blocks.concat().len() + 1024);
    for (at, block) in blocks.iter().enumerate() {
        let action = if at + 1 == blocks.len() { Action::Finish } else { Action::FullFlush };
        assert_eq!(encoder.process_vec(block, &mut stream, action).unwrap(), Status::StreamEnd);
    }
    stream
}

fn xz(filters: &Filters, check: Check, blocks: &[&[u8]]) -> Vec<u8> {
    encoded(Stream::new_stream_encoder(filters, check).unwrap(), blocks)
}

fn plain_xz(options: &LzmaOptions, blocks: &[&[u8]]) -> Vec<u8> {
    xz(Filters::new().lzma2(options), Check::Crc64, blocks)
}

fn lzma(options: &LzmaOptions, content: &[u8]) -> Vec<u8> {
    encoded(Stream::new_lzma_encoder(options).unwrap(), &[content])
}

#[test]
fn the_bundled_liblzma_is_stock() {
    FINGERPRINT.check().unwrap();
    // The probe is too short to show where chunks end, and when they are stored.
    let content = [medley(1, 300_000), Random(1).bytes(150_000)].concat();
    assert_eq!(crc32fast::hash(&plain_xz(&preset(1), &[&content])), 0xd4b3_679c);
}

#[test]
fn every_preset_is_found_again() {
    let content = medley(1, 30_000);
    for level in (0..10).chain([0, 3, 6].map(|level| level | EXTREME)) {
        recipe_of(&Xz, &plain_xz(&preset(level), &[&content]), &content, CEILING);
        recipe_of(&Lzma, &lzma(&preset(level), &content), &content, CEILING);
    }
}

#[test]
fn every_filter_and_check_is_found_again() {
    let (content, offset) = (medley(2, 20_000), &4096u32.to_le_bytes());
    let checks = [Check::None, Check::Crc32, Check::Crc64, Check::Sha256];
    let chains: [&dyn Fn(&mut Filters) -> &mut Filters; 10] = [
        &Filters::x86,
        &Filters::powerpc,
        &Filters::ia64,
        &Filters::arm,
        &Filters::arm_thumb,
        &Filters::arm64,
        &Filters::sparc,
        &Filters::riscv,
        &|filters| filters.arm_properties(offset).unwrap(),
        &|filters| filters.delta_properties(&[3]).unwrap().x86(),
    ];
    for (chain, check) in chains.into_iter().zip(checks.into_iter().cycle()) {
        let stream = xz(chain(&mut Filters::new()).lzma2(&preset(1)), check, &[&content]);
        recipe_of(&Xz, &stream, &content, CEILING + 6);
    }
}

#[test]
fn other_properties_and_dictionaries_are_found_again() {
    let content = prose(3, 90_000);
    for dict_size in [4096, 24 << 10, 40 << 10] {
        let mut options = preset(6);
        options.dict_size(dict_size).literal_context_bits(0).literal_position_bits(2);
        recipe_of(&Xz, &plain_xz(&options, &[&content]), &content, CEILING);
    }
}

#[test]
fn blocks_of_any_lengths_are_redone() {
    let content = medley(4, 100_000);
    let even: Vec<_> = content.chunks(9000).collect();
    recipe_of(&Xz, &plain_xz(&preset(0), &even), &content, CEILING);
    let uneven = [&content[..1], &content[1..70_000], &content[70_000..]];
    recipe_of(&Xz, &plain_xz(&preset(0), &uneven), &content, CEILING + 8);
}

#[test]
fn empty_streams_are_redone() {
    recipe_of(&Xz, &plain_xz(&preset(6), &[&[]]), &[], 2);
    recipe_of(&Lzma, &lzma(&preset(6), &[]), &[], CEILING);
}

#[test]
fn streams_of_a_single_call_have_one_recipe() {
    let recipes = [3000, 8192, 50_000].map(|len| {
        let content = prose(len as u64, len);
        recipe_of(&Xz, &stock_single_call(0, &content), &content, CEILING)
    });
    assert!(recipes.iter().all(|recipe| *recipe == recipes[0]));
}

#[test]
fn noise_is_redone_however_it_is_stored() {
    let noise = Random(5).bytes(2 << 16);
    recipe_of(&Xz, &plain_xz(&preset(0), &[&noise]), &noise, CEILING);
    let stored = recipe_of(&Xz, &stock_single_call(0, &noise), &noise, CEILING);
    assert!(Xz.cost(&stored).nanos_per_byte < 10);
}

#[test]
fn a_short_content_needs_no_long_dictionary() {
    let content = prose(6, 20_000);
    let recipe = recipe_of(&Xz, &plain_xz(&preset(9), &[&content]), &content, CEILING);
    assert!(Xz.cost(&recipe).memory < 4 << 20);
}

#[test]
fn unchanged_blocks_are_copied() {
    let [first, second, third] = [1, 2, 3].map(|seed| prose(seed, 40_000));
    let old = plain_xz(&preset(0), &[&first, &second, &third]);
    let new = plain_xz(&preset(0), &[&third, &edit(&second), &first, &edit(&first)]);
    assert_eq!(copied(&Xz, &old, &new), 80_000);
}

#[test]
fn another_encoder_has_no_recipe() {
    let (content, mut foreign) = (medley(7, 60_000), preset(6));
    foreign.match_finder(MatchFinder::BinaryTree2).nice_len(8);
    assert_eq!(Xz.analyse(&plain_xz(&foreign, &[&content]), &content, hints()), None);
    assert_eq!(Lzma.analyse(&lzma(&foreign, &content), &content, hints()), None);
}

#[test]
fn a_wrong_hint_changes_nothing() {
    let content = medley(8, 20_000);
    let [fast, slow] = [0, 6].map(|level| plain_xz(&preset(level), &[&content]));
    let last = recipe_with(&Xz, &fast, hints());
    let hinted = recipe_with(&Xz, &slow, Hints { last: Some(&last), ..hints() });
    assert_eq!(hinted, recipe_with(&Xz, &slow, hints()));
}

#[test]
fn lzma_of_a_known_size_is_redone_with_or_without_its_end_marker() {
    let content = medley(9, 20_000);
    for has_end_marker in [true, false] {
        let (dict_size, len) = (1 << 16, content.len() as u64);
        let options =
            Options { dict_size, properties: DEFAULT_PROPERTIES, tuning: Tuning::PRESET_6 };
        let format = Format::Lzma1 { has_end_marker, content_len: None };
        let mut encoder = RawEncoder::new(Chain { filters: &[], format, options }).unwrap();
        let mut stream = vec![DEFAULT_PROPERTIES];
        stream.write_all(&[&dict_size.to_le_bytes()[..], &len.to_le_bytes()].concat()).unwrap();
        encoder.write(&content, &mut stream).unwrap();
        encoder.finish(&mut stream).unwrap();
        recipe_of(&Lzma, &stream, &content, CEILING);
    }
}

#[test]
fn chance_hits_are_not_lzma() {
    // A table of small words, which is also a sound stream of one zero byte.
    let table = [0x5d, 0x10f, 0, 0, 0, 0x2e].map(u32::to_le_bytes).concat();
    assert!(!Lzma.may_start(&table));
    let mut random = Random(10);
    for dict in [[0, 0], [0x80, 0], [0, 1], [0, 0x40]] {
        for rest in [vec![0; 500], random.bytes(500)] {
            let bytes = [Lzma.magics()[0], &dict, &[0xff; 8], &[0, 0], &rest].concat();
            assert!(!Lzma.may_start(&bytes));
        }
    }
}

#[test]
fn a_huge_dictionary_is_too_wide() {
    let content = prose(11, 1000);
    let mut stream = lzma(&preset(0), &content);
    stream[1..5].copy_from_slice(&(1u32 << 30).to_le_bytes());
    assert_eq!(decoded(&Lzma, &stream, u64::MAX).err(), Some(DecodeError::TooWide));

    // The block's header is the 12 bytes after the stream's. Its fifth is the dictionary's code.
    let mut stream = plain_xz(&preset(0), &[&content]);
    stream[16] = 40;
    let crc = crc32fast::hash(&stream[12..20]);
    stream[20..24].copy_from_slice(&crc.to_le_bytes());
    assert_eq!(decoded(&Xz, &stream, u64::MAX).err(), Some(DecodeError::TooWide));
}

#[test]
fn damage_does_no_harm() {
    let (same, changed) = (prose(12, 300).repeat(120), medley(12, 2000));
    let xz = |last: &[u8]| {
        xz(Filters::new().x86().lzma2(&preset(0)), Check::None, &[&same, &changed, last])
    };
    survives_damage(&Xz, &xz(&changed[..500]), &xz(&edit(&changed)), 300);
    let stream = lzma(&preset(0), &changed);
    survives_damage(&Lzma, &stream, &stream, 200);
}

#[test]
fn the_stated_memory_covers_what_liblzma_takes() {
    for dict_size in (12..27).flat_map(|power| [1 << power, (1 << power) + 1, 3 << (power - 1)]) {
        for tuning in [Tuning::PRESET_0, Tuning::PRESET_2, Tuning::EXTREME] {
            let options = Options { dict_size, properties: DEFAULT_PROPERTIES, tuning };
            let chain = Chain { filters: &[], format: Format::Lzma2, options };
            let (stated, taken) = (encoder_memory(chain), stock_encoder_memory(chain));
            assert!((taken..taken * 3 / 2 + (2 << 20)).contains(&stated), "{dict_size}");
        }
    }
}
