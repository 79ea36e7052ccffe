//! Other people's readers and writers of payloads, and real file systems.

use std::fs;
use std::io::Read;
use std::process::Command;

use patchway_delta::crau::VerifyingKey;
use tempfile::TempDir;

use super::signed::{PRIVATE, PUBLIC, STRANGER, sign, trusting};
use super::*;
use crate::outside::{folder_from, run};

pub fn folder_with(files: &[(&str, &[u8])]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    folder
}

pub fn command(line: &str, folder: &TempDir) -> Command {
    let mut words = line.split_whitespace();
    let mut command = Command::new(words.next().unwrap());
    command.args(words).current_dir(folder);
    command
}

fn through_update_engine(old: &[u8], payload: &[u8], new_len: usize) -> Vec<u8> {
    let folder = folder_with(&[("old", old), ("payload", payload), ("new", &vec![7; new_len])]);
    let source = if old.is_empty() { "" } else { "--old_partitions=old" };
    let line = "delta_generator --partition_names=system --new_partitions=new --in_file=payload";
    run(&mut command(&format!("{line} {source}"), &folder));
    fs::read(folder.path().join("new")).unwrap()
}

#[test]
#[ignore = "needs update_engine's delta_generator"]
fn reference_update_engine_applies_our_payloads() {
    let (old, new) = images();
    let ragged = (old[..old.len() - 512].to_vec(), new[..new.len() - 1024].to_vec());
    let by_kind = pairs_by_kind().into_iter().map(|(_, old, new)| (old, new));
    for (old, new) in by_kind.chain([(old, new), ragged]) {
        let output = through_update_engine(&old, &payload(&old, &new), new.len());
        assert!(output[..new.len()] == new);
    }
}

#[test]
#[ignore = "needs update_engine's delta_generator"]
fn reference_update_engine_agrees_on_signatures() {
    let (old, new) = images();
    let ours = sign(Format::Crau, &old, &new).unwrap();
    assert!(through_update_engine(&old, &ours, new.len()) == new);
    let folder = folder_with(&[
        ("ours", &ours),
        ("new", &new),
        ("private", PRIVATE.as_bytes()),
        ("public", PUBLIC.as_bytes()),
    ]);
    run(&mut command("delta_generator --in_file=ours --public_key=public", &folder));

    let line = "delta_generator --partition_names=system --new_partitions=new --out_file=theirs";
    run(command(line, &folder).arg("--private_key=private"));
    let theirs = fs::read(folder.path().join("theirs")).unwrap();
    let [key, stranger] = [PUBLIC, STRANGER].map(|pem| VerifyingKey::from_pem(pem).unwrap());
    assert!(apply_with(b"", &theirs, &trusting(&key)).unwrap() == new);
    assert_fails(apply_with(b"", &theirs, &trusting(&stranger)), "bad signature");
}

#[test]
#[ignore = "needs payload_dumper, from PyPI"]
fn a_payload_dumper_reads_our_full_payload() {
    let new = [Random(1).bytes(2 << 20), vec![0; 2 << 20], images().1].concat();
    let folder = folder_with(&[("payload", &sign(Format::Crau, b"", &new).unwrap())]);
    run(&mut command("payload_dumper --workers 1 --out out payload", &folder));
    assert!(fs::read(folder.path().join("out/system.img")).unwrap() == new);
}

fn mke2fs(flags: &str, files: &[(&str, &[u8])]) -> Vec<u8> {
    let (root, folder) = (folder_with(files), folder_with(&[]));
    let line = format!("mke2fs -q -t ext4 -O ^has_journal -N 32 {flags} -d");
    run(command(&line, &folder).arg(root.path()).args(["image", "8M"]));
    fs::read(folder.path().join("image")).unwrap()
}

#[test]
#[ignore = "needs mke2fs"]
fn an_archive_is_puffed_on_both_sides_of_a_break_within_a_block() {
    let text = prose(1, 6 << 20);
    // Groups of 1 MiB, whose copies of the superblock interrupt the file.
    let image = |text: &[u8]| mke2fs("-b 1024 -g 1024", &[("a", b"first"), ("b.gz", &gzip(text))]);
    assert_at_most(&payload(&image(&text), &image(&edit(&text))), gzip(&text).len() / 20);
}

#[test]
#[ignore = "needs mke2fs"]
fn files_find_their_earlier_versions_wherever_they_lie() {
    let (text, noise) = (prose(1, 300_000), Random(1).bytes(1 << 20));
    let jar = |text: &[u8]| zip(&[Entry::new("a", text)]);
    let image = |block_len, files: &[(&str, &[u8])]| mke2fs(&format!("-b {block_len}"), files);
    for block_len in [1024, 4096] {
        let old = image(block_len, &[("app-1.9.jar", &jar(&text)), ("data", &noise)]);
        let new = image(block_len, &[("app-1.10.jar", &jar(&edit(&text))), ("moved", &noise[9..])]);
        assert_at_most(&payload(&old, &new), 12_000);
    }
}

#[test]
#[ignore = "needs reference patches in PATCHWAY_VECTORS"]
fn vectors_payload_applies() {
    let read = |name| fs::read(folder_from("PATCHWAY_VECTORS").join(name)).unwrap();
    let (theirs, mut old) = (read("small-ext4.crau"), Vec::new());
    let packed = read("small-ext4.old.img.xz");
    liblzma::read::XzDecoder::new(&packed[..]).read_to_end(&mut old).unwrap();

    let new = apply(&old, &theirs).unwrap();
    let stated = split(&theirs).0.partitions.remove(0).new_info.unwrap();
    assert_eq!(Sha256::digest(&new)[..], *stated.sha256());
    assert!(to_disk(&old, &theirs, &ApplyOptions::default()).unwrap() == new);
    assert_at_most(&payload(&old, &new), theirs.len());
}
