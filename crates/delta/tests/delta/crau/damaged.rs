//! Payloads and old images that must be refused.

use patchway_delta::Error;
use proptest::prelude::*;

use super::*;
use crate::properties::{damage, damaged, seeded};

#[track_caller]
pub fn assert_refused_unwritten(old: &[u8], payload: &[u8], options: &ApplyOptions, cause: &str) {
    let (mut target, mut stream) = (vec![7], Vec::new());
    assert_fails(apply_ab(&old, &mut &*payload, &mut target, &mut Vec::new(), options), cause);
    assert_fails(patchway_delta::apply(old, payload, &mut stream, options), cause);
    assert_eq!((target, stream), (vec![7], vec![]));
}

#[test]
fn a_bad_manifest_is_refused_by_name_before_any_write() {
    fn last(partition: &mut Partition) -> &mut Operation {
        partition.operations.last_mut().unwrap()
    }
    type Change = fn(&mut Partition);
    let changes: [(Change, &str); 12] = [
        (|it| last(it).set_kind(Kind::Lz4diffBsdiff), "the operation LZ4DIFF_BSDIFF"),
        (|it| last(it).set_kind(Kind::Discard), "the operation DISCARD"),
        (|it| last(it).set_kind(Kind::Move), "the operation MOVE"),
        (|it| last(it).kind = 99, "the operation number 99"),
        (|it| it.hash_tree_extent = Some(extent(1, 1)), "dm-verity"),
        (|it| last(it).dst_extents[0].start_block = Some(u64::MAX), "outside an image"),
        (|it| last(it).src_extents[0].num_blocks = Some(u64::MAX), "outside an image"),
        (|it| last(it).src_extents.clear(), "unequal numbers of blocks"),
        (|it| last(it).dst_extents[0].start_block = Some(0), "written twice"),
        (|it| drop(it.operations.pop()), "no operation writes block"),
        (|it| it.new_info = None, "lacks the new image's size or hash"),
        (|it| it.new_info.as_mut().unwrap().size = Some(1 << 50), "over the limit"),
    ];
    let (old, new) = images();
    let payload = payload(&old, &new);
    for (change, cause) in changes {
        let (mut manifest, blobs) = split(&payload);
        change(&mut manifest.partitions[0]);
        assert_refused_unwritten(&old, &join(&manifest, blobs), &ApplyOptions::default(), cause);
    }
}

#[test]
fn a_bad_header_or_old_image_is_refused_before_any_write() {
    let (old, new) = images();
    let (payload, options) = (payload(&old, &new), &ApplyOptions::default());
    for (at, cause) in [(11, "major version 9"), (12, "manifest is over"), (20, "signature is")] {
        let mut payload = payload.clone();
        payload[at] = 9;
        assert_refused_unwritten(&old, &payload, options, cause);
    }
    assert_refused_unwritten(&old[1..], &payload, options, "wrong old file: it has");
    assert_refused_unwritten(&[&[1], &old[1..]].concat(), &payload, options, "its SHA-256");
}

#[test]
fn every_hash_is_checked() {
    type Change = fn(&mut Partition) -> &mut Option<Vec<u8>>;
    let hashes: [(Change, &str); 3] = [
        (|it| &mut it.operations[0].data_sha256, "data at offset 0 has the wrong SHA-256"),
        (|it| &mut it.operations[0].src_sha256, "wrong old file: the source of"),
        (|it| &mut it.new_info.as_mut().unwrap().sha256, "the new image has the wrong SHA-256"),
    ];
    let (old, new) = images();
    let payload = payload(&old, &new);
    for (hash, cause) in hashes {
        let (mut manifest, blobs) = split(&payload);
        *hash(&mut manifest.partitions[0]) = Some(vec![0; 32]);
        assert_fails(apply(&old, &join(&manifest, blobs)), cause);
        assert_fails(to_disk(&old, &join(&manifest, blobs), &ApplyOptions::default()), cause);
    }
    assert_fails(apply(&old, &[&payload[..], b"x"].concat()), "left over");
}

#[test]
fn data_must_fit_its_blocks() {
    let new = [1; 2 * BLOCK];
    for (len, cause) in [(2 * BLOCK + 1, "overruns its blocks"), (BLOCK, "blocks unwritten")] {
        let payload = handmade(b"", &new, Kind::Replace, vec![extent(0, 2)], &vec![1; len]);
        assert_fails(apply(b"", &payload), cause);
    }
}

#[test]
fn a_mutated_payload_ends_in_the_right_image_or_a_named_error() {
    for (_, old, new) in pairs_by_kind() {
        // Without the operations' hashes, the damage reaches every decoder.
        let payload = payload(&old, &new);
        let (mut manifest, blobs) = split(&payload);
        for operation in &mut manifest.partitions[0].operations {
            (operation.data_sha256, operation.src_sha256) = (None, None);
        }
        let payload = join(&manifest, blobs);
        proptest!(seeded(150), |(damage in damage())| {
            match apply(&old, &damaged(&payload, &damage)) {
                Ok(output) => prop_assert!(output == new),
                Err(error) => prop_assert!(!matches!(error, Error::Io(_)), "{error}"),
            }
        });
    }
}
