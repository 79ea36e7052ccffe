//! The native format on squashfs and EROFS, and on the disks that hold file systems.

use patchway_delta::{ApplyOptions, explain};
use patchway_fixtures::containers::{Files, tar};
use patchway_fixtures::disks::*;
use patchway_fixtures::images::{Ext4, Map};
use patchway_fixtures::{Random, codecs, edit, gzip, prose};
use proptest::prelude::*;
use proptest::sample::{Index, select};

use crate::native::{costliest, native};
use crate::properties::{damage, damaged, seeded};

type Place = fn(&[u8]) -> Vec<u8>;

const DISKS: [(&str, Place); 3] = [("GPT", gpt), ("MBR", mbr), ("sparse", sparse)];

#[test]
fn an_image_is_opened_wherever_it_lies() {
    fn entry(image: &[u8]) -> Files {
        vec![("root.img".into(), image.to_vec())]
    }
    let places: [(&str, Place); 5] = [
        ("alone", <[u8]>::to_vec),
        ("twice", |image| image.repeat(2)),
        ("after a launcher", |image| [b"\x7fELF", &Random(1).bytes(999)[..], image].concat()),
        ("in a tar.gz", |image| gzip(&tar(&entry(image), 1))),
        ("in xz", codecs::xz),
    ];
    for (name, old, new) in FILE_SYSTEMS {
        for (place, put) in places.iter().chain(&DISKS) {
            let len = native(&put(old), &put(new)).len();
            assert!(len <= 400, "{name}, {place}: {len} bytes");
        }
    }
}

#[test]
fn files_are_known_by_their_paths() {
    for (name, _, new) in FILE_SYSTEMS {
        let parts = explain(&native(b"", new), &ApplyOptions::default()).unwrap().parts;
        assert!(parts.iter().any(|part| part.name == "a/long.txt"), "{name}: {parts:?}");
    }
}

fn ext4_with(text: &[u8]) -> Vec<u8> {
    let shape = Ext4 { block_len: 1024, map: Map::Extents, scattered: true };
    shape.image(&[("doc/a.gz", gzip(text)), ("b", prose(2, 5000))])
}

#[test]
fn a_fragmented_archive_is_joined_in_a_partition_and_in_a_sparse_image() {
    let text = prose(1, 40_000);
    let (old, new) = (ext4_with(&text), ext4_with(&edit(&text)));
    let longer = ext4_with(&[text, prose(3, 3000)].concat());
    for ((place, put), path) in DISKS.into_iter().zip(["p1/doc/a.gz", "p5/doc/a.gz", "doc/a.gz"]) {
        let len = native(&put(&old), &put(&new)).len();
        assert!(len <= 700, "{place}: {len} bytes");
        assert_eq!(costliest(&native(&put(&old), &put(&longer))).name, path);
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    /// Superblocks, tables and inodes lie at the two ends.
    #[test]
    fn a_damaged_or_truncated_image_is_patched(
        (_, old, new) in select(&FILE_SYSTEMS[..]),
        (at_start, at_end) in (damage(), damage()),
        (start_len, end_len) in (select(&[0, 96, 4096][..]), select(&[0, 2000][..])),
        cut in proptest::option::weighted(0.1, any::<Index>()),
    ) {
        let (start, rest) = new.split_at(start_len);
        let (middle, end) = rest.split_at(rest.len() - end_len);
        let harm = |part: &[u8], damage| if part.is_empty() { Vec::new() } else { damaged(part, damage) };
        let mut broken = [&harm(start, &at_start), middle, &harm(end, &at_end)].concat();
        broken.truncate(cut.map_or(new.len(), |cut| cut.index(new.len())));
        native(old, &broken);
        native(&broken, old);
    }

    #[test]
    fn a_damaged_disk_is_patched((_, put) in select(&DISKS[..]), damage in damage(), is_ext4: bool) {
        let disk = put(&if is_ext4 { ext4_with(&prose(1, 4000)) } else { FILE_SYSTEMS[0].1.to_vec() });
        let (table, rest) = disk.split_at(if disk[0] == 0 { 1100 } else { 40 });
        let broken = [&damaged(table, &damage), rest].concat();
        native(&disk, &broken);
        native(&broken, &disk);
    }
}
