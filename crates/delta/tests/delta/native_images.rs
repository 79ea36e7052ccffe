//! The native format on ext4 images: archives in fragments, and parts named by their paths.

use patchway_delta::{DiffOptions, Format};
use patchway_fixtures::containers::*;
use patchway_fixtures::images::{Ext4, Map};
use patchway_fixtures::*;
use proptest::prelude::*;

use crate::harness::*;
use crate::native::{assert_damage_is_caught, costliest, native};
use crate::properties::{Damage, damage, damaged, seeded};

const WHOLE: Ext4 = Ext4 { block_len: 1024, map: Map::Extents, scattered: false };
const SCATTERED: Ext4 = Ext4 { scattered: true, ..WHOLE };

fn release(shape: Ext4, files: &Files) -> Vec<u8> {
    shape.image(&[
        ("app/main.jar", zip_of(&files[1..].to_vec())),
        ("doc/notes.gz", gzip(&files[0].1)),
        ("doc/licence.gz", gzip(&prose(9, files[0].1.len()))),
    ])
}

#[test]
fn a_changed_archive_is_opened_however_its_blocks_lie() {
    let (old, new) = (files(3, 40_000), edited(&files(3, 40_000)));
    for (before, after) in [
        (WHOLE, WHOLE),
        (SCATTERED, WHOLE),
        (WHOLE, SCATTERED),
        (SCATTERED, SCATTERED),
        (SCATTERED, Ext4 { map: Map::Pointers, ..SCATTERED }),
    ] {
        assert_at_most(&native(&release(before, &old), &release(after, &new)), 1100);
    }
}

#[test]
fn an_unchanged_image_is_not_rearranged() {
    let image = release(SCATTERED, &files(3, 40_000));
    assert_at_most(&native(&image, &image), 250);
}

#[test]
fn past_the_expansion_limit_fragments_stay_where_they_are() {
    let old = files(3, 40_000);
    let mut options = DiffOptions::new(Format::Native);
    options.max_expanded = 10_000;
    let (old, new) = (release(SCATTERED, &old), release(SCATTERED, &edited(&old)));
    assert!(round_trip_with(&old, &new, &options).len() > 10_000);
}

#[test]
fn parts_are_named_by_their_paths() {
    let old = prose(1, 20_000);
    let new = [&old[..9000], &Random(1).bytes(3000), &old[9000..]].concat();
    let plain: fn(&[u8]) -> Vec<u8> = <[u8]>::to_vec;
    let packers = [(plain, "delta"), (gzip, "inflated")];
    for (shape, (pack, method)) in [WHOLE, SCATTERED].iter().flat_map(|it| packers.map(|p| (it, p)))
    {
        let image = |text| shape.image(&[("first", prose(2, 5000)), ("usr/changed", pack(text))]);
        let part = costliest(&native(&image(&old), &image(&new)));
        assert_eq!([&part.name, &part.method], ["usr/changed", method]);
    }
}

fn small_pair() -> (Vec<u8>, Vec<u8>) {
    (release(SCATTERED, &files(2, 4000)), release(SCATTERED, &edited(&files(2, 4000))))
}

#[test]
fn a_damaged_arrangement_never_gives_a_wrong_file() {
    let (old, new) = small_pair();
    assert_damage_is_caught(&old, &new);
}

#[test]
fn damaged_images_round_trip() {
    let (old, new) = small_pair();
    // The inode table and the directories come first.
    let hurt =
        |image: &[u8], damage: &Damage| [&damaged(&image[..8192], damage), &image[8192..]].concat();
    proptest!(seeded(100), |(in_old in damage(), in_new in damage())| {
        native(&hurt(&old, &in_old), &hurt(&new, &in_new));
    });
}
