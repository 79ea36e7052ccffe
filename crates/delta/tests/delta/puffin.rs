//! Puffin on each kind of deflate container, and on bad input.

use patchway_delta::Format::{self, Puffin, PuffinZucchini};
use patchway_fixtures::*;

use crate::harness::*;
use crate::outside::through;

fn zlib_file(plain: &[u8]) -> Vec<u8> {
    miniz_oxide::deflate::compress_to_vec_zlib(plain, 6)
}

/// A PNG in outline, whose image data are split over chunks of `chunk_len`.
fn png(plain: &[u8], chunk_len: usize) -> Vec<u8> {
    let chunk = |kind: &[u8], data: &[u8]| {
        let crc = crc32fast::hash(&[kind, data].concat()).to_be_bytes();
        [&(data.len() as u32).to_be_bytes(), kind, data, &crc].concat()
    };
    let data = zlib_file(plain).chunks(chunk_len).flat_map(|it| chunk(b"IDAT", it)).collect();
    [b"\x89PNG\r\n\x1a\n".to_vec(), chunk(b"IHDR", &[0; 13]), data, chunk(b"IEND", b"")].concat()
}

/// A fixed block of `text`, then length 258 sent as symbol 284 plus 31.
pub fn long_form_258(text: &[u8]) -> Vec<u8> {
    let literals: String = text.iter().map(|byte| format!("{:08b}", byte + 0x30)).collect();
    let bits = format!("110{literals}11000100{}{}", "1".repeat(5), "0".repeat(12));
    let bytes =
        bits.as_bytes().chunks(8).map(|it| it.iter().rfold(0, |sum, bit| sum << 1 | (bit - b'0')));
    gzip_of(&[text, &[text[text.len() - 1]; 258]].concat(), &bytes.collect::<Vec<_>>())
}

fn containers() -> Vec<(&'static str, Vec<u8>, Vec<u8>)> {
    let (old, other) = (prose(1, 150_000), prose(2, 20_000));
    let new = edit(&old);
    let both = |name, build: &dyn Fn(&[u8]) -> Vec<u8>| (name, build(&old), build(&new));
    vec![
        both("zip", &|it| zip(&[Entry::new("a", it), Entry::new("b", &other)])),
        both("prefixed zip64", &|it| [b"#!/bin/sh\n", &zip64(&[Entry::new("a", it)])[..]].concat()),
        both("data descriptors", &|it| foreign_zip("a", it)),
        both("gzip members", &|it| [gzip(&other), gzip(it)].concat()),
        both("zopfli", &|it| gzip_of(it, &zopfli(it))),
        both("zlib", &zlib_file),
        both("png", &|it| png(it, 1 << 20)),
        both("png stored in a zip", &|it| zip(&[Entry::stored("a.png", &png(it, 1 << 20))])),
    ]
}

/// The header's length, which grows with the number of extents.
fn header_len(patch: &[u8]) -> usize {
    u32::from_be_bytes(patch[4..8].try_into().unwrap()) as usize
}

#[test]
fn every_container_is_puffed() {
    for (name, old, new) in containers() {
        for format in [Puffin, PuffinZucchini] {
            let patch = round_trip(format, &old, &new);
            assert_eq!(Format::of_patch(&patch).unwrap(), format);
            assert!(patch.len() * 8 < new.len(), "{name} as {format}: {} bytes", patch.len());
        }
    }
}

#[test]
fn blocks_that_cross_png_chunks_stay_raw() {
    let (old, new) = (prose(1, 600_000), edit(&prose(1, 600_000)));
    let (old, new) = (png(&old, 100_000), png(&new, 100_000));
    assert_at_most(&round_trip(Puffin, &old, &new), new.len() * 2 / 3);
}

#[test]
fn equal_blocks_are_left_out() {
    let fixed: Vec<_> = (0..30).map(|it| Entry::new(&it.to_string(), &prose(it, 900))).collect();
    let release = |plain: &[u8]| zip(&[&[Entry::new("a", plain)], &fixed[..]].concat());
    let patch = round_trip(Puffin, &release(&prose(99, 900)), &release(&edit(&prose(99, 900))));
    assert!(header_len(&patch) < 60, "a header of {} bytes", header_len(&patch));
}

#[test]
fn a_block_that_cannot_be_huffed_back_stays_raw() {
    let text = prose(1, 2000);
    let patch = round_trip(Puffin, &long_form_258(&text), &long_form_258(&edit(&text)));
    assert!(header_len(&patch) < 16, "a header of {} bytes", header_len(&patch));
}

#[test]
fn an_old_file_larger_than_the_cache_is_puffed_again_as_needed() {
    let mut random = Random(1);
    let text: Vec<u8> = (0..14 << 20).map(|_| random.below(200) as u8).collect();
    let reordered: Vec<u8> =
        (0..60).flat_map(|_| &text[random.below(text.len() - 3000)..][..3000]).copied().collect();
    let huffman_only = |plain: &[u8]| gzip_of(plain, &zlib(plain, 1, 2));
    assert_at_most(
        &round_trip(PuffinZucchini, &huffman_only(&text), &huffman_only(&reordered)),
        30_000,
    );
}

#[test]
fn a_wrong_old_file_is_named() {
    let (old, new) = (gzip(&prose(1, 9000)), gzip(&edit(&prose(1, 9000))));
    let mut broken_table = old.clone();
    broken_table[17..25].fill(0x92);
    for format in [Puffin, PuffinZucchini] {
        let patch = round_trip(format, &old, &new);
        assert_fails(apply(&new, &patch), "wrong old file: it has");
        assert_fails(apply(&broken_table, &patch), "wrong old file: from byte 15, a Huffman table");
    }
}

#[test]
fn each_flaw_in_the_header_is_named() {
    // Lengths and offsets below 128 take one byte in the message.
    let side = |field: u8, deflates: &[[u8; 2]], puffs: &[[u8; 2]], len: u8| {
        let list = |tag, extents: &[[u8; 2]]| {
            extents.iter().flat_map(|it| [tag, 4, 8, it[0], 16, it[1]]).collect::<Vec<_>>()
        };
        let message = [list(10, deflates), list(18, puffs), vec![24, len]].concat();
        [vec![field << 3 | 2, message.len() as u8], message].concat()
    };
    let old = |deflates, puffs, len| [vec![8, 1], side(2, deflates, puffs, len)].concat();
    for (header, cause) in [
        (old(&[[0, 40], [32, 40]], &[[0, 40], [40, 40]], 20), "old extents overlap"),
        (old(&[[0, 40]], &[[0, 120]], 10), "runs past the end of the old puff stream"),
        (old(&[[16, 40]], &[[0, 40]], 10), "extents disagree"),
        (old(&[[0, 40]], &[], 10), "not in pairs"),
        (old(&[[0, 120]], &[[0, 40]], 5), "wrong old file: it has 10 bytes instead of 15"),
        (vec![8, 2], "Puffin version 2"),
        (vec![8, 1, 32, 7], "body type 7"),
        (vec![8], "header is broken"),
    ] {
        let patch = [b"PUF1", &(header.len() as u32).to_be_bytes(), &header[..]].concat();
        assert_fails(apply(&[0; 10], &patch), cause);
    }
}

#[test]
#[ignore = "needs Android's puffin"]
fn reference_puffin_agrees_both_ways() {
    for (name, old, new) in containers() {
        for format in [Puffin, PuffinZucchini] {
            let line =
                "puffin --operation=puffpatch --src_file=old --patch_file=input --dst_file=output";
            assert!(through(line, &old, &round_trip(format, &old, &new)) == new, "{name}");
        }
    }
    let (old, new) = small_zips();
    for algorithm in [0, 1] {
        let line = format!(
            "puffin --operation=puffdiff --src_file=./old --dst_file=./input --patch_file=output \
             --src_file_type=zip --dst_file_type=zip --patch_algorithm={algorithm}"
        );
        assert!(apply(&old, &through(&line, &old, &new)).unwrap() == new);
    }
}
