//! The A/B payload for disk images.

mod damaged;
mod flatcar;
mod outside;
mod resume;
mod signed;
mod small_blocks;

use patchway_delta::crau::apply_ab;
use patchway_delta::{ApplyOptions, DiffOptions, Format, Result};
use patchway_fixtures::programs;
use patchway_fixtures::{Entry, Random, edit, gzip, prose, zip};
use prost::Message;
use sha2::{Digest, Sha256};

use self::proto::operation::Kind;
use self::proto::{Extent, ImageInfo, Manifest, Operation, Partition};
use crate::harness::*;

#[allow(dead_code)]
mod proto {
    include!(concat!(env!("OUT_DIR"), "/crau.rs"));
}

const BLOCK: usize = 4096;
const HEADER_LEN: usize = 24;

fn padded(bytes: &[u8]) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
    bytes
}

/// Two images with no file system: text that changes, a stretch that moves, and zeros.
fn images() -> (Vec<u8>, Vec<u8>) {
    let (text, moved) = (prose(1, 10 * BLOCK), Random(2).bytes(20 * BLOCK));
    let zeros = vec![0; 20 * BLOCK];
    ([&moved[..], &padded(&text), &zeros].concat(), [padded(&edit(&text)), zeros, moved].concat())
}

/// Pairs that each call for one kind of operation.
fn pairs_by_kind() -> Vec<(Kind, Vec<u8>, Vec<u8>)> {
    let (text, noise) = (prose(1, 200_000), Random(3).bytes(8 * BLOCK));
    let zipped = |text: &[u8]| [&noise[..999], &zip(&[Entry::new("a", text)])].concat();
    let (_, _, old_program, new_program) = programs::named("elf-arm64");
    let pairs = [
        (Kind::SourceCopy, text.clone(), text.clone()),
        (Kind::Zero, text.clone(), vec![0; BLOCK]),
        (Kind::Replace, text.clone(), noise.clone()),
        (Kind::ReplaceBz, Vec::new(), vec![0; BLOCK]),
        (Kind::ReplaceXz, Vec::new(), noise.repeat(8)),
        (Kind::BrotliBsdiff, text.clone(), edit(&text)),
        (Kind::Puffdiff, zipped(&text), zipped(&edit(&text))),
        (Kind::Puffdiff, gzip(&text), gzip(&edit(&text))),
        (Kind::Zucchini, old_program, new_program),
    ];
    pairs.map(|(kind, old, new)| (kind, padded(&old), padded(&new))).into()
}

/// The manifest of an unsigned payload, and its blobs.
fn split(payload: &[u8]) -> (Manifest, &[u8]) {
    let len = u64::from_be_bytes(payload[12..20].try_into().unwrap());
    let (manifest, blobs) = payload[HEADER_LEN..].split_at(len as usize);
    (Manifest::decode(manifest).unwrap(), blobs)
}

fn join(manifest: &Manifest, blobs: &[u8]) -> Vec<u8> {
    let manifest = manifest.encode_to_vec();
    let len = (manifest.len() as u64).to_be_bytes();
    [&b"CrAU"[..], &2u64.to_be_bytes(), &len, &[0; 4], &manifest, blobs].concat()
}

fn operations(payload: &[u8]) -> Vec<Operation> {
    split(payload).0.partitions.remove(0).operations
}

fn extent(start: usize, count: usize) -> Extent {
    Extent { start_block: Some(start as u64), num_blocks: Some(count as u64) }
}

fn info(image: &[u8]) -> ImageInfo {
    ImageInfo { size: Some(image.len() as u64), sha256: Some(Sha256::digest(image).to_vec()) }
}

/// A payload of one operation, which reads all of `old`.
fn handmade(old: &[u8], new: &[u8], kind: Kind, dst_extents: Vec<Extent>, blob: &[u8]) -> Vec<u8> {
    let operations = vec![Operation {
        kind: kind.into(),
        data_length: Some(blob.len() as u64),
        src_extents: vec![extent(0, old.len() / BLOCK)],
        dst_extents,
        ..Operation::default()
    }];
    let (old_info, new_info) = (Some(info(old)), Some(info(new)));
    let partition = Partition { old_info, new_info, operations, ..Partition::default() };
    join(&Manifest { partitions: vec![partition], ..Manifest::default() }, blob)
}

fn to_disk(old: &[u8], mut payload: &[u8], options: &ApplyOptions) -> Result<Vec<u8>> {
    let mut target = vec![0xaa; 100 * BLOCK];
    apply_ab(&old, &mut payload, &mut target, &mut Vec::new(), options).map(|()| target)
}

/// A payload that has been applied both to a stream and to a disk.
#[track_caller]
fn payload(old: &[u8], new: &[u8]) -> Vec<u8> {
    let payload = round_trip(Format::Crau, old, new);
    assert!(to_disk(old, &payload, &ApplyOptions::default()).unwrap() == new);
    payload
}

#[test]
fn content_chooses_the_operation_and_each_has_its_hashes() {
    for (kind, old, new) in pairs_by_kind() {
        let operations = operations(&payload(&old, &new));
        let kinds: Vec<_> = operations.iter().map(Operation::kind).collect();
        assert!(kinds.contains(&kind), "{kinds:?} instead of {kind:?}");
        for operation in operations {
            assert_eq!(operation.src_sha256.is_some(), !operation.src_extents.is_empty());
            assert_eq!(operation.data_sha256.is_some(), operation.data_length() > 0);
        }
    }
}

#[test]
fn a_classic_bsdiff_operation_applies() {
    let (old, new) = images();
    let blob = round_trip(Format::Bsdiff, &old, &new);
    let whole = vec![extent(0, new.len() / BLOCK)];
    assert!(apply(&old, &handmade(&old, &new, Kind::SourceBsdiff, whole, &blob)).unwrap() == new);
}

#[test]
fn moved_blocks_and_zeros_cost_no_data() {
    let (old, new) = images();
    assert_at_most(&payload(&old, &new), 1000);
}

#[test]
fn content_is_found_at_any_offset_of_an_image_without_files() {
    let old = Random(1).bytes(10 << 20);
    let new = [&old[7_000_001..], &old[..7_000_001]].concat();
    assert_at_most(&payload(&old, &new), 3000);
}

#[test]
fn an_image_may_end_within_a_block() {
    let (old, new) = images();
    for (old_cut, new_cut) in [(0, 1), (1, 0), (512, 4095), (old.len() - 1, 700)] {
        payload(&old[..old.len() - old_cut], &new[..new.len() - new_cut]);
    }
}

#[test]
fn a_full_payload_needs_no_old_image() {
    let new = [images().1, vec![0; 5 << 20]].concat();
    let full = payload(b"", &new);
    let manifest = split(&full).0;
    assert_eq!((manifest.minor_version, &manifest.partitions[0].old_info), (Some(0), &None));
    assert!(apply(b"anything", &full).unwrap() == new);
}

#[test]
fn the_payload_is_the_same_for_any_number_of_threads() {
    let old = Random(1).bytes(9 << 20);
    let new = [&old[5..], b"12345"].concat();
    let mut options = DiffOptions::new(Format::Crau);
    let payloads = [1, 3].map(|threads| {
        options.threads = threads;
        diff_with(&old, &new, &options).unwrap()
    });
    assert!(operations(&payloads[0]).len() > 1 && payloads[0] == payloads[1]);
}

#[test]
fn a_payload_that_writes_backwards_still_streams() {
    let old = Random(1).bytes(12 << 20);
    let new: Vec<_> = old.rchunks(64 * BLOCK).collect::<Vec<_>>().concat();
    let backwards = (0..new.len() / BLOCK).step_by(64).rev().map(|at| extent(at, 64)).collect();
    assert!(apply(&old, &handmade(&old, &new, Kind::SourceCopy, backwards, b"")).unwrap() == new);
}

#[test]
fn one_of_several_partitions_is_chosen_by_name() {
    let (old, new) = images();
    let mut options = DiffOptions::new(Format::Crau);
    options.partition = "../boot";
    assert_fails(diff_with(&old, &new, &options), "partition name");
    options.partition = "vendor";
    let (system, vendor) = (payload(&old, &new), diff_with(&new, &old, &options).unwrap());
    let ((mut manifest, first), (mut second, blobs)) = (split(&system), split(&vendor));
    for operation in &mut second.partitions[0].operations {
        operation.data_offset = operation.data_offset.map(|at| at + first.len() as u64);
    }
    manifest.partitions.append(&mut second.partitions);
    let both = join(&manifest, &[first, blobs].concat());

    assert_fails(apply(&old, &both), r#"["system", "vendor"]; choose one"#);
    let mut options = ApplyOptions::default();
    for (name, from, to) in [("system", &old, &new), ("vendor", &new, &old)] {
        options.partition = Some(name);
        assert!(apply_with(from, &both, &options).unwrap() == *to);
    }
    options.partition = Some("boot");
    assert_fails(apply_with(&old, &both, &options), "no partition \"boot\"");
}
