//! Digests that an archive holds of its own members.

use patchway_delta::folder::Packer;
use patchway_delta::{ApplyOptions, DiffOptions, Format, explain, native_revision};
use patchway_fixtures::containers::{Files, files, tar, zip_of};
use patchway_fixtures::digests::{ARCHIVES, apk, asar, asar_of, record, releases, touched, wheel};
use patchway_fixtures::{Random, gzip, prose};

use crate::harness::{apply, assert_at_most, round_trip, round_trip_with};

/// The patch, and by how many bytes that of revision 1 is longer.
#[track_caller]
fn patch_and_saving(old: &[u8], new: &[u8]) -> (Vec<u8>, usize) {
    let mut options = DiffOptions::new(Format::Native);
    let patch = round_trip_with(old, new, &options);
    options.revision = 1;
    let earlier = round_trip_with(old, new, &options);
    assert!(native_revision(&earlier) == Some(1) && !derives(&earlier));
    assert!(native_revision(&patch) == Some(2) || !derives(&patch));
    assert_at_most(&patch, earlier.len());
    let saving = earlier.len() - patch.len();
    (patch, saving)
}

fn derives(patch: &[u8]) -> bool {
    let sections = explain(patch, &ApplyOptions::default()).unwrap().sections;
    sections.iter().any(|section| section.name == "derived digests")
}

#[test]
fn the_digests_of_changed_members_are_not_sent() {
    for ((name, pack), ceiling) in ARCHIVES.into_iter().zip([380, 480, 320, 480, 490, 500]) {
        let (old, new) = releases(pack, 120, 3);
        let (patch, saving) = patch_and_saving(&old, &new);
        assert!(saving > 40 * 28, "{name} saves {saving} bytes");
        assert_at_most(&patch, ceiling);
    }
}

#[test]
fn one_digest_does_not_pay_for_a_list_and_two_do() {
    for (step, is_derived) in [(40, false), (20, true)] {
        let (old, new) = releases(wheel, 40, step);
        assert_eq!(derives(&patch_and_saving(&old, &new).0), is_derived);
    }
}

#[test]
fn members_may_be_added_removed_and_alike() {
    for (name, pack) in ARCHIVES {
        let (old, mut new) = (files(30, 300), touched(&files(30, 300), 4));
        new.drain(5..9);
        for number in 0..10 {
            new.insert(2 * number, (format!("added-{number}"), prose(99 + number as u64 / 2, 200)));
        }
        assert!(derives(&patch_and_saving(&pack(&old), &pack(&new)).0), "{name}");
    }
}

#[test]
fn archives_inside_others_and_across_windows_are_derived() {
    let pack = |files: &Files| {
        let named = ARCHIVES.into_iter().zip(1..).map(|((name, pack), mark)| {
            let marked = files.iter().map(|it| (it.0.clone(), [&it.1[..], &[mark]].concat()));
            (name.to_owned(), pack(&marked.collect()))
        });
        gzip(&tar(&named.collect(), 0))
    };
    let (old, new) = releases(pack, 60, 3);
    assert!(patch_and_saving(&old, &new).1 > ARCHIVES.len() * 20 * 28);
    let mut options = DiffOptions::new(Format::Native);
    options.window = 64 << 10;
    assert!(derives(&round_trip_with(&old, &new, &options)));
}

#[test]
fn a_folder_may_hold_an_installed_wheel_or_an_asar() {
    fn folder(mut files: Files) -> Vec<u8> {
        let mut archive = Vec::new();
        let mut packer = Packer::new(&mut archive);
        files.sort();
        for (name, content) in files {
            let (path, len) = (name.replace('/', "_"), content.len() as u64);
            packer.file(path.as_bytes(), false, len, &mut &content[..]).unwrap();
        }
        packer.finish().unwrap();
        archive
    }
    let installed = |files: &Files| folder([&files[..], &[record(files)]].concat());
    let electron = |files: &Files| folder(vec![("app.asar".into(), asar(files))]);
    for pack in [installed, electron] {
        let (old, new) = releases(pack, 60, 3);
        let patch = round_trip(Format::Native, &old, &new);
        assert!(derives(&patch));
        assert_at_most(&patch, 420);
    }
}

#[test]
fn a_stream_among_the_files_of_an_asar_does_not_hide_those_after_it() {
    let pack = |files: &Files| asar(&[&[("a.gz".into(), gzip(&files[0].1))], &files[..]].concat());
    let (old, new) = releases(pack, 60, 3);
    assert!(patch_and_saving(&old, &new).1 > 20 * 28);
}

#[test]
fn members_far_behind_their_manifest_are_not_waited_for() {
    let pack =
        |files: &Files| asar(&[&[("large".into(), Random(1).bytes(2 << 20))], &files[..]].concat());
    let (old, new) = releases(pack, 12, 3);
    assert!(!derives(&patch_and_saving(&old, &new).0));
}

#[test]
fn wrong_and_malformed_digests_are_sent_as_they_are() {
    let (old, new) = (files(30, 300), touched(&files(30, 300), 2));
    let (name, right) = record(&new);
    let with_record = |text: Vec<u8>| zip_of(&[&new[..], &[(name.clone(), text)]].concat());
    let stale = with_record(record(&touched(&new, 1)).1);
    assert!(!derives(&round_trip(Format::Native, &wheel(&old), &stale)));
    let mut random = Random(1);
    for _ in 0..20 {
        let mut text = right.clone();
        for _ in 0..10 {
            let at = random.below(text.len());
            text.splice(
                at..=at,
                [&b""[..], b"=", b"A", b"\r\n ", b"\xff"][random.below(5)].to_vec(),
            );
        }
        text.truncate(text.len() - random.below(60));
        assert!(derives(&round_trip(Format::Native, &wheel(&old), &with_record(text))));
    }
}

#[test]
fn an_asar_index_may_lie() {
    let (old, new) = releases(asar, 12, 2);
    let file = |size: &str, offset: &str| format!(r#"{{"size":{size},"offset":"{offset}"}}"#);
    let most = u64::MAX.to_string();
    let deep = format!("{}1{}", r#"{"files":{"a":"#.repeat(500), "}}".repeat(500));
    for entry in [file(&most, "0"), file("1", &most), file("-1", "x"), file("9", "0"), deep] {
        let index = format!(r#"{{"files":{{"a":{entry},"b":{entry}}}}}"#);
        round_trip(Format::Native, &old, &asar_of(&index, &new));
    }
    for len in (0..new.len()).step_by(397) {
        round_trip(Format::Native, &old, &new[..len]);
    }
}

#[test]
fn a_mutated_patch_gives_the_new_file_or_an_error() {
    for pack in [apk, asar] {
        let (old, new) = releases(pack, 8, 2);
        let patch = round_trip(Format::Native, &old, &new);
        assert!(derives(&patch));
        for (at, bits) in (0..patch.len() - 4).flat_map(|at| [(at, 1), (at, 0x24)]) {
            let mut mutated = patch[..patch.len() - 4].to_vec();
            mutated[at] ^= bits;
            mutated.extend(crc32fast::hash(&mutated).to_le_bytes());
            assert!(apply(&old, &mutated).ok().is_none_or(|it| it == new));
        }
    }
}
