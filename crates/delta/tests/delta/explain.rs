//! Where a patch's bytes went.

use patchway_delta::{ApplyOptions, DiffOptions, Error, Explanation, Format, explain};
use patchway_fixtures::programs;
use patchway_fixtures::{Entry, Random, edit, gzip, prose, small_zips, zip};
use proptest::prelude::*;

use crate::harness::*;
use crate::properties::{damage, damaged, seeded};

#[track_caller]
fn assert_adds_up(explanation: &Explanation, patch: &[u8]) {
    assert_eq!(explanation.size, patch.len() as u64);
    assert_eq!(explanation.sections.iter().map(|it| it.bytes).sum::<u64>(), explanation.size);
    assert!(explanation.parts.iter().map(|it| it.bytes).sum::<u64>() <= explanation.size);
}

fn explained(patch: &[u8]) -> Explanation {
    let explanation = explain(patch, &ApplyOptions::default()).unwrap();
    assert_adds_up(&explanation, patch);
    explanation
}

#[test]
fn the_sections_of_every_format_add_up_to_the_patch() {
    let (old, new) = small_zips();
    for &format in Format::ALL {
        let usual = explained(&round_trip(format, &old, &new));
        assert_eq!((usual.format, usual.encoding), (format, format.default_encoding().name()));
        let wrapped = explained(&gzip(&round_trip_with(&old, &new, &unencoded(format))));
        assert_eq!((wrapped.format, wrapped.encoding, wrapped.estimated), (format, "gzip", true));
        explained(&round_trip(format, &old, b""));
    }
}

#[test]
fn new_bytes_are_charged_to_the_section_that_holds_them() {
    let old = prose(1, 300_000);
    let new = [&old[..], &Random(1).bytes(5000)].concat();
    for (format, name) in [
        (Format::Bsdiff, "extra"),
        (Format::FileByFile, "extra"),
        (Format::Zucchini, "extra data"),
        (Format::Puffin, "body: extra"),
        (Format::PuffinZucchini, "body: extra data"),
    ] {
        let sections = explained(&round_trip(format, &old, &new)).sections;
        let section = sections.iter().find(|it| it.name == name).unwrap();
        assert!((4800..5600).contains(&section.bytes), "{format}: {sections:?}");
    }
}

#[test]
fn file_by_file_charges_each_entry_for_its_own_changes() {
    let release = |a: &[u8], b: &[u8]| zip(&[Entry::new("a", a), Entry::tuned("b", b, 1, 0)]);
    let (a, b) = (prose(1, 100_000), prose(2, 20_000));
    let new = release(&edit(&a), &[&b[..], &Random(1).bytes(5000)].concat());
    let parts = explained(&round_trip(Format::FileByFile, &release(&a, &b), &new)).parts;
    assert!(parts.len() == 3 && parts[2].reason.contains("level 1"), "{parts:?}");
    assert!(parts[1].bytes < 200 && parts[2].bytes > 4800, "{parts:?}");
}

#[test]
fn zucchini_lists_its_elements_with_exact_sizes_when_unencoded() {
    let release = programs::releases().remove(0);
    let new = [b"a prefix", &release.3[..]].concat();
    let patch = round_trip_with(&release.2, &new, &unencoded(Format::Zucchini));
    let Explanation { parts, estimated, size, .. } = explained(&patch);
    assert_eq!([&parts[0].name, &parts[0].method], ["bytes 0..8", "raw"]);
    assert!(parts[1].reason.contains("executable at old bytes 0.."), "{parts:?}");
    assert!(!estimated && parts.iter().map(|it| it.bytes).sum::<u64>() == size - 28);
}

#[test]
fn a_patch_that_expands_past_the_limit_is_refused() {
    let mut options = ApplyOptions::default();
    options.max_expanded = 10_000;
    for format in [Format::FileByFile, Format::Zucchini, Format::PuffinZucchini] {
        let patch = diff_with(b"old", &[7; 100_000], &DiffOptions::new(format)).unwrap();
        assert_fails(explain(&patch, &options), "over the limit");
    }
}

#[test]
fn a_compressed_file_that_is_no_patch_is_refused_before_it_is_expanded() {
    let (file, mut options) = (gzip(&prose(1, 100_000)), ApplyOptions::default());
    options.max_expanded = 10_000;
    assert_fails(explain(&file, &options), "no known patch format");
    assert_fails(apply_with(b"old", &file, &options), "no known patch format");
}

#[test]
fn a_damaged_patch_adds_up_or_gets_a_named_error() {
    let (old, new) = small_zips();
    for &format in Format::ALL {
        let patch = round_trip_with(&old, &new, &unencoded(format));
        proptest!(seeded(400), |(damage in damage(), cut in 0..2 * patch.len())| {
            let patch = damaged(&patch, &damage);
            let patch = &patch[..cut.min(patch.len())];
            match explain(patch, &ApplyOptions::default()) {
                Ok(explanation) => assert_adds_up(&explanation, patch),
                Err(error) => prop_assert!(!matches!(error, Error::Io(_)), "{error}"),
            }
        });
    }
}
