//! The native format on every codec but deflate: where streams are found, when they are opened, and
//! what a device is told.

use std::time::Duration;

use patchway_delta::{ApplyOptions, DiffOptions, Explanation, Format, explain, native_revision};
use patchway_fixtures::codecs::{self, *};
use patchway_fixtures::containers::*;
use patchway_fixtures::{Random, edit, gzip, prose};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::harness::*;
use crate::native::{costliest, native};
use crate::properties::{damage, damaged, seeded};

fn explained(patch: &[u8]) -> Explanation {
    explain(patch, &ApplyOptions::default()).unwrap()
}

#[track_caller]
fn assert_reason(patch: &[u8], expected: &str) {
    let reason = costliest(patch).reason;
    assert!(reason.contains(expected), "{reason:?} does not mention {expected:?}");
}

fn in_package(stream: Vec<u8>) -> Vec<u8> {
    ar(&vec![("data".into(), stream)])
}

#[test]
fn each_codec_is_opened_alone_in_an_archive_and_after_a_launcher() {
    let (text, launcher) = (prose(1, 150_000), [b"\x7fELF", &Random(1).bytes(999)[..]].concat());
    let places: [&dyn Fn(Vec<u8>) -> Vec<u8>; 4] =
        [&|stream| stream, &in_package, &|stream| gzip(&in_package(stream)), &|stream| {
            [&launcher[..], &stream, &[0; 99]].concat()
        }];
    for (name, compress) in codecs::ALL {
        let (old, new) = (compress(&text), compress(&edit(&text)));
        for (number, place) in places.iter().enumerate() {
            let len = native(&place(old.clone()), &place(new.clone())).len();
            assert!(len <= 300, "{name} in place {number}: {len} bytes");
        }
    }
}

#[test]
fn an_initramfs_of_several_archives_is_opened() {
    let initramfs = |files: &Files| {
        let archive = cpio(files, 1);
        [archive.clone(), vec![0; 300], zstd(&archive), xz(&archive), lz4_legacy(&archive)].concat()
    };
    let files = files(10, 5000);
    assert_at_most(&native(&initramfs(&files), &initramfs(&edited(&files))), 600);
}

#[test]
fn content_is_followed_from_one_codec_to_another() {
    let text = prose(1, 100_000);
    for (old, new) in [(xz(&text), zstd(&text)), (text.clone(), bzip2(&text)), (lzma(&text), text)]
    {
        assert_at_most(&native(&old, &new), 250);
    }
}

#[test]
fn a_stream_is_followed_to_another_depth() {
    let text = prose(1, 100_000);
    let (old, new) = (in_package(xz(&text)), in_package(xz(&edit(&text))));
    for new in [&old, &new] {
        assert_at_most(&native(&old, &gzip(new)), 300);
        assert_at_most(&native(&gzip(&old), new), 300);
    }
}

#[test]
fn a_truncated_stream_is_copied_from_the_old_one() {
    let archive = tar(&files(20, 5000), 1);
    for (name, compress) in codecs::ALL.into_iter().chain([("gzip", gzip as Compress)]) {
        let old = compress(&archive);
        let len = native(&old, &old[..old.len() * 9 / 10]).len();
        assert!(len <= 200, "{name}: {len} bytes");
    }
}

#[test]
fn a_bomb_is_not_decoded_to_find_its_end() {
    let bomb = |seed| in_package(bzip2(&[prose(seed, 200), vec![0; 8 << 20]].concat()));
    assert_reason(&native(&bomb(1), &bomb(2)), "bzip2, left compressed: over the expansion limit");
}

#[test]
fn a_zstd_frame_of_tiny_blocks_stays_closed() {
    // Blocks that repeat one byte eight times.
    let frame = |text: &[u8]| {
        let blocks = Vec::from_iter(text.iter().flat_map(|&byte| [8 << 3 | 2, 0, 0, byte]));
        [&b"\x28\xb5\x2f\xfd\0\0"[..], &blocks, &[1, 0, 0]].concat()
    };
    let old: Vec<_> = prose(1, 5000).iter().flat_map(|&byte| [byte; 8]).collect();
    assert_reason(
        &native(&old, &frame(&prose(1, 5000))),
        "zstd, left compressed: no known compressor",
    );
}

#[test]
fn a_png_comes_back_however_its_data_is_cut() {
    let row = prose(1, 200_000);
    for chunk_len in [1, 8192, 70_000, usize::MAX] {
        assert_at_most(&native(&png(&row, chunk_len), &png(&edit(&row), chunk_len)), 250);
    }
}

#[test]
fn revision_1_opens_none_of_them() {
    let (text, mut options) = (prose(1, 50_000), DiffOptions::new(Format::Native));
    options.revision = 1;
    let patch = round_trip_with(&xz(&text), &xz(&edit(&text)), &options);
    assert!(native_revision(&patch) == Some(1) && patch.len() > 10_000);
}

#[test]
fn the_patch_is_the_same_for_any_number_of_threads() {
    let release = |files: &Files| {
        let streams = files.iter().zip(codecs::ALL.iter().cycle());
        tar(&streams.map(|((name, text), codec)| (name.clone(), codec.1(text))).collect(), 1)
    };
    let (old, new) = (release(&files(40, 3000)), release(&edited(&files(40, 3000))));
    let [one, five] = [1, 5].map(|threads| {
        let mut options = DiffOptions::new(Format::Native);
        options.threads = threads;
        round_trip_with(&old, &new, &options)
    });
    assert!(one == five);
    assert_at_most(&one, 1000);
}

#[test]
fn the_header_states_the_work_and_an_applier_may_decline_it() {
    let text = prose(1, 500_000);
    let (old, new) = (bzip2(&text), bzip2(&edit(&text)));
    let (patch, mut options) = (native(&old, &new), ApplyOptions::default());
    let Explanation { work: Some(work), memory: Some(memory), .. } = explained(&patch) else {
        panic!()
    };
    assert!(work > Duration::from_millis(10), "{work:?}");
    (options.max_work, options.max_memory) = (work, memory);
    assert!(apply_with(&old, &patch, &options).unwrap() == new);
    options.max_work = work / 2;
    assert_fails(apply_with(&old, &patch, &options), "of compressing, over the limit");
}

#[test]
fn a_stream_is_not_opened_for_nothing() {
    let noise = |seed| xz(&Random(seed).bytes(100_000));
    let patch = native(&noise(1), &noise(2));
    assert_reason(&patch, "xz, left compressed");
    assert_eq!(explained(&patch).work, Some(Duration::ZERO));

    // Many megabytes would be compressed, to save a kilobyte.
    let padded = |text: &[u8]| xz(&[text, &vec![0; 16 << 20]].concat());
    let text = prose(1, 2000);
    assert_reason(
        &native(&padded(&text), &padded(&edit(&text))),
        "xz, left compressed: too little",
    );
}

#[test]
fn explain_names_what_stays_closed_and_says_why() {
    let text = prose(1, 50_000);
    let (old, new) = (xz(&text), xz(&edit(&text)));
    let reason_is = |new: Vec<u8>, reason| {
        assert_reason(&native(&in_package(old.clone()), &in_package(new)), reason);
    };
    reason_is(new[..new.len() - 40].to_vec(), "xz, left compressed: the stream is broken");
    reason_is(seven_zip(&new[99..]), "7z, left compressed");
    reason_is(nsis(&new[99..]), "NSIS LZMA, left compressed");

    // The block's header has the dictionary's size at offset 4, and then a checksum.
    let with_dictionary = |size| {
        let mut stream = new.clone();
        stream[16] = size;
        let checksum = crc32fast::hash(&stream[12..20]).to_le_bytes();
        stream[20..24].copy_from_slice(&checksum);
        stream
    };
    reason_is(with_dictionary(40), "xz, left compressed: its dictionary is over 128 MiB");

    let mut options = DiffOptions::new(Format::Native);
    options.max_expanded = 10_000;
    let patch = round_trip_with(&old, &new, &options);
    assert_reason(&patch, "xz, left compressed: over the expansion limit");
}

#[test]
fn noise_is_stored_unless_it_repeats() {
    let (noise, text) = (Random(1).bytes(300_000), prose(1, 30_000));
    let patch = native(b"", &[&text[..], &noise, &text].concat());
    assert_eq!(native_revision(&patch), Some(2));
    assert_at_most(&patch, noise.len() + native(b"", &text).len() + 2000);
    assert_at_most(&native(b"", &noise), noise.len() + 120);
    assert_at_most(&native(b"", &noise.repeat(2)), noise.len() + 9000);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_damaged_or_truncated_stream_is_patched_as_it_is(
        (_, compress) in select(&codecs::ALL[..]),
        damage in damage(),
        cut in proptest::option::weighted(0.2, any::<Index>()),
    ) {
        let archive = |files: &Files| compress(&cpio(files, 1));
        let (old, new) = (archive(&files(2, 900)), archive(&edited(&files(2, 900))));
        let mut broken = damaged(&new, &damage);
        broken.truncate(cut.map_or(new.len(), |cut| cut.index(new.len())));
        native(&old, &broken);
        native(&broken, &old);
    }

    #[test]
    fn a_damaged_cpio_archive_is_patched(damage in damage()) {
        let (old, new) = (cpio(&files(4, 120), 1), cpio(&edited(&files(4, 120)), 0xabc));
        native(&old, &damaged(&new, &damage));
        native(&damaged(&old, &damage), &new);
    }
}
