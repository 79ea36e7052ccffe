//! In-place payloads as Flatcar's update_engine writes and reads them.

use std::fs;

use patchway_delta::crau::{VerifyingKey, apply_in_place};

use super::outside::{command, folder_with};
use super::signed::{PRIVATE, PUBLIC, sign, trusting};
use super::*;
use crate::outside::run;

/// By Flatcar's `delta_generator`, from [`full_images`], signed with the test key.
const FULL: &[u8] = include_bytes!("../../golden/flatcar-full.crau");

/// An image that ends within the generator's second chunk, and a kernel.
fn full_images() -> (Vec<u8>, Vec<u8>) {
    ([vec![0; 1 << 20], padded(&prose(1, 5000))].concat(), prose(2, 3000))
}

fn in_place(image: &mut Vec<u8>, mut payload: &[u8], journal: &mut Vec<u8>) -> Result<()> {
    apply_in_place(image, &mut payload, journal, &ApplyOptions::default())
}

fn hole(count: usize) -> Extent {
    Extent { start_block: Some(u64::MAX), ..extent(0, count) }
}

/// A payload of one operation. Without `old`, it is a full one.
fn of_one(old: Option<&[u8]>, new: &[u8], operation: Operation, blob: &[u8]) -> Vec<u8> {
    let operations = vec![Operation { data_length: Some(blob.len() as u64), ..operation }];
    let (old_info, new_info) = (old.map(info), Some(info(new)));
    let manifest =
        Manifest { operations, old_info, new_info, ..Manifest::default() }.encode_to_vec();
    let numbers = [1, manifest.len() as u64].map(u64::to_be_bytes);
    [b"CrAU", numbers.as_flattened(), &manifest, blob].concat()
}

fn operation(kind: Kind, src_extents: Vec<Extent>, dst_extents: Vec<Extent>) -> Operation {
    Operation { kind: kind.into(), src_extents, dst_extents, ..Operation::default() }
}

#[test]
fn a_full_payload_overwrites_any_image_and_gives_its_kernel_by_name() {
    let ((new, kernel), key) = (full_images(), VerifyingKey::from_pem(PUBLIC).unwrap());
    for old in [vec![], vec![7; 3 << 20], new.clone()] {
        assert!(apply_with(&old, FULL, &trusting(&key)).unwrap() == new);
        let (mut image, mut journal) = (old, Vec::new());
        in_place(&mut image, FULL, &mut journal).unwrap();
        assert!(image == new && journal.is_empty());
    }
    let mut options = trusting(&key);
    options.partition = Some("kernel");
    assert!(apply_with(b"", FULL, &options).unwrap() == kernel);
    options.partition = Some("usr");
    assert_fails(apply_with(b"", FULL, &options), r#"only ["image", "kernel"]"#);
}

#[test]
fn a_full_payload_resumes_and_starts_over_on_an_image_that_has_changed() {
    let (mut half, mut journal) = (vec![7; 2 << 20], Vec::new());
    assert_fails(in_place(&mut half, &FULL[..1000], &mut journal), "truncated");
    in_place(&mut half.clone(), FULL, &mut journal.clone()).unwrap();

    half[0] = 9;
    assert_fails(in_place(&mut half, FULL, &mut journal), "apply it again");
    in_place(&mut half, FULL, &mut journal).unwrap();
    assert!(half == full_images().0);
}

#[test]
fn a_hole_reads_as_zeros_and_drops_what_is_written() {
    let blocks = |bytes: &[u8]| -> Vec<u8> { bytes.iter().flat_map(|&it| [it; BLOCK]).collect() };
    let old = blocks(&[1, 2]);
    let sparse = || vec![extent(1, 1), hole(3), extent(0, 1)];
    // The file stops within its last block, and its delta must not see the rest of that.
    let [old_file, new_file] =
        [[2, 0, 0, 0, 1], [3, 0, 0, 0, 4]].map(|file| blocks(&file)[..4 * BLOCK + 9].to_vec());
    let delta = Operation {
        src_length: Some(old_file.len() as u64),
        dst_length: Some(new_file.len() as u64),
        ..operation(Kind::Bsdiff, sparse(), sparse())
    };
    let (from, to) = (vec![hole(1), extent(0, 1), extent(1, 1)], vec![extent(0, 2), hole(1)]);
    for (operation, blob, new) in [
        (operation(Kind::Replace, vec![], sparse()), blocks(&[3, 9, 9, 9, 4]), blocks(&[4, 3])),
        (operation(Kind::Move, from, to), vec![], blocks(&[0, 1])),
        (
            delta,
            round_trip(Format::Bsdiff, &old_file, &new_file),
            [padded(&[4; 9]), blocks(&[3])].concat(),
        ),
    ] {
        let (payload, mut image) = (of_one(Some(&old), &new, operation, &blob), old.clone());
        in_place(&mut image, &payload, &mut Vec::new()).unwrap();
        assert!(image == new && apply(&old, &payload).unwrap() == new);
    }
}

#[test]
fn holes_and_full_payloads_keep_their_bounds() {
    let image = [1; BLOCK];
    let moving = |from: Extent, to: Extent| operation(Kind::Move, vec![from], vec![to]);
    for (old, operation, cause) in [
        (None, moving(extent(0, 1), extent(0, 1)), "lacks the old image"),
        (Some(&image[..]), moving(hole(1 << 30), hole(1 << 30)), "256 times"),
        (Some(&image[..]), moving(hole(usize::MAX), hole(usize::MAX)), "endless"),
        (None, self::operation(Kind::Replace, vec![], vec![extent(1, 1)]), "outside an image"),
    ] {
        assert_fails(apply(&image, &of_one(old, &image, operation, b"")), cause);
    }
}

#[test]
fn a_full_payload_that_leaves_blocks_out_or_lacks_the_partition_changes_nothing() {
    let (old, new) = (vec![7; 3 * BLOCK], [1; 2 * BLOCK]);
    let writing =
        |blocks, blob| of_one(None, &new, operation(Kind::Replace, vec![], vec![blocks]), blob);
    let mut image = old.clone();
    let result = in_place(&mut image, &writing(extent(0, 1), &new[..BLOCK]), &mut Vec::new());
    assert_fails(result, "does not write all of the new one");
    assert!(image == old);

    let (whole, mut options) = (writing(extent(0, 2), &new), ApplyOptions::default());
    options.partition = Some("system");
    assert!(apply_with(&old, &whole, &options).unwrap() == new);
    options.partition = Some("kernel");
    assert_fails(apply_with(&old, &whole, &options), r#"only ["image"]"#);
}

#[test]
#[ignore = "needs Flatcar's delta_generator, as flatcar-delta-generator, and Chrome OS's bspatch"]
fn reference_flatcar_agrees_both_ways() {
    let (new, kernel) = full_images();
    let folder = folder_with(&[("new", &new), ("kernel", &kernel), ("key", PRIVATE.as_bytes())]);
    let flatcar =
        |flags: &str| run(&mut command(&format!("flatcar-delta-generator {flags}"), &folder));
    let at = |name| folder.path().join(name);
    flatcar("--new_image=new --new_kernel=kernel --private_key=key --out_file=theirs");
    assert!(fs::read(at("theirs")).unwrap() == FULL);

    let (old, new) = images();
    fs::write(at("ours"), sign(Format::CrauInPlace, &old, &new).unwrap()).unwrap();
    fs::write(at("image"), old).unwrap();
    fs::write(at("public"), PUBLIC).unwrap();
    flatcar("--in_file=ours --public_key=public");
    flatcar("--in_file=ours --old_image=image --prefs_dir=prefs");
    assert!(fs::read(at("image")).unwrap() == new);
}
