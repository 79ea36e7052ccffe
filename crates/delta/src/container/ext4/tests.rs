use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{FileExt, symlink};
use std::path::Path;
use std::process::Command;

use patchway_fixtures::images::{Ext4, Map};
use patchway_fixtures::{Random, prose};

use super::{Claims, File, Volume, files};

fn content(image: &[u8], file: &File) -> Vec<u8> {
    let pieces = file.bytes.iter().map(|range| &image[range.start as usize..range.end as usize]);
    pieces.collect::<Vec<_>>().concat()
}

/// Checks that no byte is in two files, and returns each one's content by its path.
fn listing(image: &[u8]) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let files = files(image);
    let mut ranges: Vec<_> = files.iter().flat_map(|file| &file.bytes).collect();
    ranges.sort_by_key(|range| range.start);
    assert!(ranges.iter().all(|range| !range.is_empty()));
    assert!(ranges.windows(2).all(|pair| pair[0].end <= pair[1].start));
    files.iter().map(|file| (file.path.clone(), content(image, file))).collect()
}

fn sample() -> [(&'static str, Vec<u8>); 4] {
    [
        ("empty", Vec::new()),
        ("etc/motd", prose(1, 50)),
        ("usr/lib/large", prose(2, 60_000)),
        ("usr/lib/small", prose(3, 5000)),
    ]
}

fn shapes() -> impl Iterator<Item = Ext4> {
    [Map::Extents, Map::Pointers].into_iter().flat_map(|map| {
        [(1024, true), (4096, false)].map(|(block_len, scattered)| Ext4 {
            block_len,
            map,
            scattered,
        })
    })
}

#[test]
fn every_file_is_found_however_it_is_mapped() {
    let expected = sample().map(|(path, content)| (path.into(), content)).into();
    for shape in shapes() {
        assert!(listing(&shape.image(&sample())) == expected, "{shape:?}");
    }
}

#[test]
fn other_bytes_have_no_files() {
    for bytes in [Vec::new(), vec![0; 8192], prose(1, 8192)] {
        assert_eq!(files(&bytes), []);
    }
}

#[test]
fn an_uninitialised_extent_is_a_hole() {
    let mut image = Ext4::default().image(&[("file", prose(1, 5000))]);
    let inode = Volume::open(&image).unwrap().inode_at(3).unwrap() as usize;
    image[inode + 0x28 + 12 + 5] |= 0x80;
    assert_eq!(
        files(&image),
        [File { path: b"file".into(), len: 5000, bytes: Vec::new(), is_among_records: false }]
    );
}

#[test]
fn a_directory_that_holds_the_root_hides_nothing_else() {
    let mut image = Ext4::default().image(&sample());
    let entry = memchr::memmem::find(&image, b"motd").unwrap() - 8;
    image[entry] = 2;
    let paths: Vec<_> = listing(&image).into_keys().collect();
    assert_eq!(paths, [&b"empty"[..], b"usr/lib/large", b"usr/lib/small"]);
}

#[test]
fn a_claim_gets_only_what_is_free() {
    let mut claims = Claims::default();
    claims.take(10..20);
    claims.take(30..40);
    assert_eq!(claims.take(5..45), [5..10, 20..30, 40..45]);
    assert_eq!(claims.take(12..45), []);
}

#[test]
fn a_damaged_image_lists_what_it_can() {
    let (mut random, mut listed) = (Random(1), 0);
    for shape in shapes() {
        let image = shape.image(&sample());
        // The fields that matter are those in use, and their neighbours.
        let is_metadata = |&at: &usize| image[at..at + 8].contains(&0) && image[at] != 0;
        let fields: Vec<usize> = (0..image.len() - 8).filter(is_metadata).collect();
        for _ in 0..1000 {
            let mut damaged = image.clone();
            for _ in 0..1 + random.below(6) {
                let at = fields[random.below(fields.len())] + random.below(4);
                let value = [0, 0xff, random.below(32), random.below(256)][random.below(4)];
                damaged[at..][..1 + random.below(4)].fill(value as u8);
            }
            damaged.truncate(random.below(10 * image.len()));
            listed += listing(&damaged).len();
        }
    }
    assert!(listed > 8000, "only {listed} of 16000 files");
}

/// Fills `root` with files of every shape, and returns what the listing should be.
fn populate(root: &Path) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let mut tree: Vec<_> = sample().map(|(path, content)| (path.to_owned(), content)).into();
    tree.push(("huge".into(), prose(4, 5 << 20)));
    tree.extend(
        (0..1500).map(|n| (format!("many/file-{n}"), format!("{n} ").repeat(n % 50).into())),
    );
    for (path, content) in &tree {
        fs::create_dir_all(root.join(path).parent().unwrap()).unwrap();
        fs::write(root.join(path), content).unwrap();
    }
    // More extents than an inode holds, and far enough out for a triple indirect block.
    let (sparse, island) = (fs::File::create(root.join("sparse")).unwrap(), prose(5, 1 << 16));
    (0..9).for_each(|n| sparse.write_all_at(&island, n * (9 << 20)).unwrap());
    tree.push(("sparse".into(), island.repeat(9)));
    fs::hard_link(root.join("huge"), root.join("usr/link")).unwrap();
    symlink("huge", root.join("symlink")).unwrap();
    tree.into_iter().map(|(path, content)| (path.into(), content)).collect()
}

#[test]
#[ignore = "needs mke2fs and e2fsck"]
fn images_from_mke2fs_list_their_source_files() {
    let folder = tempfile::tempdir().unwrap();
    let expected = populate(&folder.path().join("root"));
    let run = |line: &str| {
        let mut words = line.split(' ');
        let mut command = Command::new(words.next().unwrap());
        let output = command.args(words).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{line}: {output:?}");
    };
    for options in [
        "-t ext2 -b 1024 -I 128",
        "-t ext3 -b 2048",
        "-t ext4 -b 4096 -O 64bit,flex_bg,metadata_csum",
        "-t ext4 -b 4096 -O inline_data,^64bit,^flex_bg",
        "-t ext4 -b 1024 -g 256 -O meta_bg,^resize_inode,^has_journal",
        "-t ext4 -b 1024 -g 256 -O meta_bg,^resize_inode,^has_journal,^sparse_super,^flex_bg",
        "-t ext4 -b 1024 -O bigalloc -C 4096",
        "-t ext4 -b 65536 -O ^has_journal",
    ] {
        run(&format!("mke2fs -qF -N 1600 {options} -d root image 120M"));
        // This gives the large directory a hash tree.
        run("e2fsck -fyD image");
        let image = folder.path().join("image");
        assert!(listing(&fs::read(&image).unwrap()) == expected, "{options}");
        fs::remove_file(image).unwrap();
    }
}
