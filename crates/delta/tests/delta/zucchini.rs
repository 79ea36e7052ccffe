//! Zucchini on every element type, on ensembles, and on bad input.

use patchway_delta::Format::{self, Zucchini, ZucchiniV1};
use patchway_delta::{ApplyOptions, DiffOptions, Error};
use patchway_fixtures::programs::{self, Release};
use patchway_fixtures::{Random, edit, prose};
use proptest::prelude::*;

use crate::harness::*;
use crate::outside::through;
use crate::properties::{damage, damaged, seeded};

/// An element's type, and the stream of its equivalences' source skips and lengths.
struct Outline<'a> {
    kind: &'a [u8],
    src_skips: &'a [u8],
    lens: &'a [u8],
}

fn outline(patch: &[u8]) -> Vec<Outline<'_>> {
    fn buffer<'a>(rest: &mut &'a [u8]) -> &'a [u8] {
        let len = number(rest);
        rest.split_off(..len).unwrap()
    }
    fn number(rest: &mut &[u8]) -> usize {
        u32::from_le_bytes(rest.split_off(..4).unwrap().try_into().unwrap()) as usize
    }
    let mut rest = &patch[24..];
    let elements = (0..number(&mut rest)).map(|_| {
        let kind = &rest.split_off(..22).unwrap()[16..20];
        let buffers = [(); 7].map(|()| buffer(&mut rest));
        for _ in 0..number(&mut rest) {
            rest = &rest[1..];
            buffer(&mut rest);
        }
        Outline { kind, src_skips: buffers[0], lens: buffers[2] }
    });
    elements.collect()
}

fn kinds(old: &[u8], new: &[u8]) -> String {
    let patch = round_trip_with(old, new, &unencoded(Zucchini));
    let kinds: Vec<_> =
        outline(&patch).iter().map(|it| it.kind.escape_ascii().to_string()).collect();
    kinds.join(",")
}

fn has_ties(patch: &[u8]) -> bool {
    let varints = |bytes: &[u8]| {
        let each = bytes.split_inclusive(|byte| *byte < 0x80);
        each.map(|it| it.iter().rfold(0, |sum, byte| sum << 7 | i64::from(byte & 0x7f)))
            .collect::<Vec<_>>()
    };
    outline(patch).iter().any(|element| {
        let (mut end, mut starts) = (0, std::collections::HashSet::new());
        varints(element.src_skips).into_iter().zip(varints(element.lens)).any(|(skip, len)| {
            let start = end + (skip >> 1 ^ -(skip & 1));
            end = start + len;
            !starts.insert(start)
        })
    })
}

/// Every program in one file, amid text, and in another order in the new release.
fn ensemble() -> (Vec<u8>, Vec<u8>) {
    let (mut old, mut new) = (prose(1, 3000), edit(&prose(1, 3000)));
    let releases = programs::releases();
    releases.iter().for_each(|it| old.extend([&it.2[..], b"between"].concat()));
    releases.iter().rev().for_each(|it| new.extend([&it.3[..], b"between"].concat()));
    (old, new)
}

/// A program whose new release has one stretch of its code twice.
fn with_repeated_code() -> (Vec<u8>, Vec<u8>) {
    let (_, _, old, _) = programs::named("elf-x64");
    let mut new = old.clone();
    for to in [9000, 12_000, 15_000] {
        new.copy_within(6000..7000, to);
    }
    (old, new)
}

#[test]
fn every_element_type_is_used_and_beats_bsdiff() {
    for (name, kind, old, new) in programs::releases() {
        assert!(kinds(&old, &new).contains(str::from_utf8(&kind).unwrap()), "{name}");
        let bsdiff = round_trip(Format::Bsdiff, &old, &new).len();
        for format in [Zucchini, ZucchiniV1] {
            let len = round_trip(format, &old, &new).len();
            assert!(len * 10 <= bsdiff * 7, "{name}: {len} bytes, and {bsdiff} as bsdiff");
        }
    }
}

#[test]
fn an_ensemble_costs_no_more_than_its_programs() {
    let (old, new) = ensemble();
    let found = kinds(&old, &new);
    assert_eq!(found.split(',').filter(|kind| *kind != "NoOp").count(), programs::releases().len());
    let apart = programs::releases().into_iter().map(|it| round_trip(Zucchini, &it.2, &it.3).len());
    assert_at_most(&round_trip(Zucchini, &old, &new), apart.sum());
}

#[test]
fn the_patch_is_the_same_for_any_thread_count() {
    let (old, new) = ensemble();
    let [one, many] = [1, 4].map(|threads| {
        let mut options = unencoded(Zucchini);
        options.threads = threads;
        diff_with(&old, &new, &options).unwrap()
    });
    assert!(one == many);
}

#[test]
fn version_1_has_no_tied_sources() {
    let (old, new) = with_repeated_code();
    assert!(has_ties(&round_trip_with(&old, &new, &unencoded(Zucchini))));
    assert!(!has_ties(&round_trip_with(&old, &new, &unencoded(ZucchiniV1))));
}

#[test]
fn a_failing_version_1_patch_with_ties_blames_them() {
    let (old, new) = with_repeated_code();
    let mut patch = round_trip_with(&old, &new, &unencoded(Zucchini));
    patch[20] ^= 1;
    assert!(!apply(&old, &patch).unwrap_err().to_string().contains("tied"));
    patch[4] = 1;
    assert_fails(apply(&old, &patch), "wrong CRC-32; the likely cause is");
}

#[test]
fn what_is_not_a_pair_of_whole_executables_is_patched_raw() {
    let ((_, _, old, new), arm) = (programs::named("elf-x64"), programs::named("elf-arm64").3);
    let mut unknown_machine = new.clone();
    unknown_machine[18] = 0xf3;
    let packed = [&new[..64], &Random(1).bytes(30_000)].concat();
    for new in [&new[..new.len() / 2], &unknown_machine, &packed, &arm, &old] {
        assert_eq!(kinds(&old, new), "NoOp");
    }
}

#[test]
fn each_mistake_is_named() {
    let (_, _, old, new) = programs::named("pe-x86");
    let patch = round_trip_with(&old, &new, &unencoded(Zucchini));
    assert_fails(apply(&old[1..], &patch), "wrong old file: it has");
    assert_fails(apply(&[&old[1..], b"!"].concat(), &patch), "wrong old file: its CRC-32");
    assert_fails(apply(&old, &[&patch[..], b"!"].concat()), "bytes left over");
    for (at, byte, cause) in [
        (4, 3, "Zucchini version 3.0"),
        (19, 0xff, "more than Zucchini allows"),
        (31, 1, "outside its file"),
        (44, b'Z', "element type \"Zx86\""),
        (44, b'E', "not the executable it should be"),
        (48, 2, "version 2"),
    ] {
        let mut patch = patch.clone();
        patch[at] = byte;
        assert_fails(apply(&old, &patch), cause);
    }
}

#[test]
fn files_that_the_format_cannot_hold_are_refused_at_once() {
    let options = DiffOptions::new(Zucchini);
    // Zeroed pages that are never touched cost no memory.
    assert!(diff_with(b"old", &vec![0; 1 << 31], &options).unwrap_err().is_unsuitable());
    assert_fails(diff_with(b"", b"new", &options), "cannot start from an empty file");
}

#[test]
fn a_malformed_program_round_trips() {
    for (_, _, old, new) in programs::releases() {
        proptest!(seeded(12), |(in_head in damage(), anywhere in damage(), swap in any::<bool>())| {
            let hurt = damaged(&[&damaged(&new[..700], &in_head), &new[700..]].concat(), &anywhere);
            let (old, new) = if swap { (&hurt, &old) } else { (&old, &hurt) };
            round_trip_with(old, new, &unencoded(Zucchini));
        });
    }
}

#[test]
fn a_mutated_patch_never_gives_wrong_bytes() {
    let mut options = ApplyOptions::default();
    options.max_output = 1 << 20;
    for (_, _, old, new) in programs::releases() {
        let patch = round_trip_with(&old, &new, &unencoded(Zucchini));
        proptest!(seeded(150), |(damage in damage())| {
            match apply_with(&old, &damaged(&patch, &damage), &options) {
                Ok(output) => prop_assert!(output == new),
                Err(error) => prop_assert!(!matches!(error, Error::Io(_))),
            }
        });
    }
}

#[test]
#[ignore = "needs Chromium's zucchini, and Android's as zucchini-v1"]
fn reference_zucchini_agrees_both_ways() {
    let programs = programs::releases().into_iter().map(|(_, _, old, new): Release| (old, new));
    for (old, new) in programs.chain([ensemble(), with_repeated_code()]) {
        for format in [Zucchini, ZucchiniV1] {
            let ours = round_trip_with(&old, &new, &unencoded(format));
            assert!(through(&format!("{format} -apply old input output"), &old, &ours) == new);
        }
        assert!(
            apply(&old, &through("zucchini -gen old input output", &old, &new)).unwrap() == new
        );
    }
}

fn words(words: &[usize]) -> Vec<u8> {
    words.iter().flat_map(|&word| (word as u32).to_le_bytes()).collect()
}

/// An x86 library of `len` bytes, which are all in its one section.
fn elf(len: usize) -> Vec<u8> {
    let header = words(&[0x464c_457f, 0x01_0101, 0, 0, 0x3_0003, 1, 0, 0, 52, 0, 0, 40 << 16, 1]);
    let mut file = [header, words(&[0, 1, 0, 4096, 0, len])].concat();
    file.resize(len, 0);
    file
}

#[test]
fn one_executable_is_not_disassembled_over_and_over() {
    let (old, new, count) = (elf(64 << 10), elf(96), 1000);
    let crc = crc32fast::hash(&old) as usize;
    let mut patch = [b"Zucc", &words(&[2, old.len(), crc, count * 96, 0, count])[..]].concat();
    for index in 0..count {
        let (ranges, lens) = (words(&[0, old.len(), index * 96, 96]), words(&[0, 0, 0, 96]));
        patch.extend([&ranges[..], b"Ex86\x01\0", &lens, &new, &[0; 16]].concat());
    }
    assert_fails(apply(&old, &patch), "corrupt patch: it reads the old file over 256 times");
}
