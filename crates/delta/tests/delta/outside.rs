//! Conformance with other people's programs, and with patches that they wrote.

use std::path::PathBuf;
use std::process::Command;
use std::{env, fs};

use patchway_delta::Format;
use patchway_fixtures::{Random, edit, prose, small_zips};

use crate::file_by_file::shapes;
use crate::harness::*;

#[track_caller]
pub fn run(command: &mut Command) {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
}

/// Runs a command line in a folder that holds the files `old` and `input`, and reads `output`.
#[track_caller]
pub fn through(line: &str, old: &[u8], input: &[u8]) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("old"), old).unwrap();
    fs::write(folder.path().join("input"), input).unwrap();
    let mut words = line.split(' ');
    run(Command::new(words.next().unwrap()).args(words).current_dir(&folder));
    fs::read(folder.path().join("output")).unwrap()
}

fn plain_pairs() -> Vec<(Vec<u8>, Vec<u8>)> {
    let text = prose(1, 200_000);
    let rotated = [&text[150_000..], &Random(1).bytes(3000), &text[..150_000]].concat();
    vec![(text.clone(), edit(&text)), (text.clone(), rotated), (text.clone(), text), small_zips()]
}

#[test]
#[ignore = "needs Debian's bsdiff and bspatch"]
fn debian_bsdiff_agrees_both_ways() {
    for (old, new) in plain_pairs() {
        let ours = round_trip(Format::Bsdiff, &old, &new);
        assert!(through("bspatch old output input", &old, &ours) == new);
        assert!(apply(&old, &through("bsdiff old input output", &old, &new)).unwrap() == new);
    }
}

#[test]
#[ignore = "needs Android's bspatch, as aosp-bspatch"]
fn reference_bspatch_applies_our_bsdf2() {
    for (old, new) in plain_pairs() {
        let ours = round_trip(Format::Bsdf2, &old, &new);
        assert!(through("aosp-bspatch old output input", &old, &ours) == new);
    }
}

#[test]
#[ignore = "needs archive-patcher"]
fn reference_archive_patcher_agrees_both_ways() {
    for (name, old, new) in shapes() {
        let ours = round_trip_with(&old, &new, &unencoded(Format::FileByFile));
        let line = "archive-patcher --apply --old old --patch input --new output";
        assert!(through(line, &old, &ours) == new, "{name}");
    }
    let (old, new) = small_zips();
    let line = "archive-patcher --generate --old old --new input --patch output";
    assert!(apply(&old, &through(line, &old, &new)).unwrap() == new);
}

pub fn folder_from(variable: &str) -> PathBuf {
    env::var_os(variable).unwrap_or_else(|| panic!("{variable} is not set")).into()
}

#[test]
#[ignore = "needs reference patches in PATCHWAY_VECTORS, and their pairs in PATCHWAY_CORPUS"]
fn vectors_apply() {
    let (vectors, corpus) = (folder_from("PATCHWAY_VECTORS"), folder_from("PATCHWAY_CORPUS"));
    let mut applied = 0;
    for entry in fs::read_dir(vectors).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_name().unwrap().to_str().unwrap();
        let mut parts = name.split('.');
        let pair = corpus.join(parts.next().unwrap());
        // The payload comes with its own old image, and has its own test.
        if parts.next().and_then(|it| it.parse().ok()).is_some_and(|it: Format| it != Format::Crau)
        {
            let [old, new] = ["old", "new"].map(|side| fs::read(pair.join(side)).unwrap());
            assert!(apply(&old, &fs::read(&path).unwrap()).unwrap() == new, "{name}");
            applied += 1;
        }
    }
    assert!(applied >= 23, "only {applied} vectors");
}
