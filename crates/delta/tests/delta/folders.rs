//! Folders' archives, and the patches between them.

use std::io::{self, Write};

use patchway_delta::folder::{Digest, MAX_DEPTH, Manifest, Packer, Patch, Receiver, unpack};
use patchway_delta::{ApplyOptions, DiffOptions, Error, Format, explain, native_revision};
use patchway_fixtures::folders::{Folder, Node, releases};
use patchway_fixtures::{Random, edit, gzip, programs, prose};
use sha2::{Digest as _, Sha256};

use crate::harness::apply;

fn pack(folder: &Folder) -> Vec<u8> {
    let mut archive = Vec::new();
    let mut packer = Packer::new(&mut archive);
    for (path, node) in folder.entries() {
        match node {
            Node::Folder => packer.folder(&path),
            Node::Link(target) => packer.link(&path, target),
            Node::File(content) | Node::Program(content) => {
                let is_program = matches!(node, Node::Program(_));
                packer.file(&path, is_program, content.len() as u64, &mut &content[..])
            }
        }
        .unwrap();
    }
    packer.finish().unwrap();
    archive
}

/// The contents that it was given.
#[derive(Default)]
struct Contents(Vec<Vec<u8>>, Vec<u8>);

impl Write for Contents {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Receiver for Contents {
    fn end_file(&mut self, sha256: Digest) -> io::Result<()> {
        assert_eq!(Sha256::digest(&self.1)[..], sha256);
        self.0.push(std::mem::take(&mut self.1));
        Ok(())
    }
}

fn diff(old: &[u8], new: &[u8]) -> Vec<u8> {
    let mut patch = Vec::new();
    patchway_delta::diff(old, new, &mut patch, &DiffOptions::new(Format::Native)).unwrap();
    patch
}

/// The patch's size and the paths of its sources, once it has been applied in both ways.
fn patched(old: &Folder, new: &Folder) -> (usize, Vec<String>) {
    let (old, new) = (pack(old), pack(new));
    let bytes = diff(&old, &new);
    assert!(apply(&old, &bytes).unwrap() == new);

    let (manifest, patch) = (Manifest::parse(&old).unwrap(), Patch::parse(&bytes).unwrap());
    let sources = patch.sources(&manifest).unwrap();
    let ranges = sources.iter().map(|&index| manifest.content_range(index));
    let contents = Vec::from_iter(ranges.map(|it| &old[it.start as usize..it.end as usize]));
    let made =
        patch.apply(&manifest, &contents, &mut Contents::default(), &ApplyOptions::default());
    assert!(new.ends_with(made.unwrap().as_bytes()));
    let path = |&index: &usize| String::from_utf8_lossy(&manifest.entries()[index].path).into();
    (bytes.len(), sources.iter().map(path).collect())
}

#[test]
fn a_folder_has_the_same_hash_for_good_and_its_manifest_alone_gives_that() {
    let folder = Folder::default()
        .with("a/run", Node::Program("#!/bin/sh".into()))
        .with_file("a.txt", "text")
        .with("n".repeat(101), Node::Link(vec![b't'; 101]));
    let archive = pack(&folder);
    assert_eq!(
        format!("{:x}", Sha256::digest(&archive)),
        "337c234f433f89b089293f728822533ad61e8cbedfc6d67bc30f6078e9a4f692"
    );

    let manifest = Manifest::of_archive(&archive).unwrap();
    let alone = Manifest::parse(manifest.as_bytes()).unwrap();
    assert_eq!(
        (&alone.sha256()[..], alone.size()),
        (&Sha256::digest(&archive)[..], archive.len() as u64)
    );
}

#[test]
fn no_changed_byte_of_an_archive_goes_unnoticed() {
    let mut archive =
        pack(&Folder::default().with_file("a/b", "text").with("l", Node::Link("a".into())));
    let genuine = Manifest::parse(&archive).unwrap();
    for at in 0..archive.len() {
        archive[at] ^= 1;
        assert!(matches!(Manifest::of_archive(&archive), Err(Error::BadFolder { .. })), "{at}");
        if at >= archive.len() - genuine.as_bytes().len() {
            assert!(!Manifest::parse(&archive).is_ok_and(|it| it.sha256() == genuine.sha256()));
        }
        archive[at] ^= 1;
    }
}

#[test]
fn an_archive_is_unpacked_as_it_arrives_and_within_its_limit() {
    let (archive, mut contents) = (pack(&releases()[1]), Contents::default());
    let mut options = ApplyOptions::default();
    let manifest = unpack(&mut &archive[..], &mut contents, &options).unwrap();
    assert!(archive.ends_with(manifest.as_bytes()));
    assert_eq!(contents.0.len(), manifest.entries().iter().filter_map(|it| it.file()).count());

    let cut = unpack(&mut &archive[..archive.len() - 1], &mut Contents::default(), &options);
    assert!(matches!(cut, Err(Error::BadFolder { .. })));
    options.max_output = 100_000;
    assert!(matches!(
        unpack(&mut &archive[..], &mut Contents::default(), &options),
        Err(Error::Limit { .. })
    ));
}

#[test]
fn no_path_can_leave_the_folder_or_pass_a_limit() {
    let (long, deep) = ("n".repeat(256), "d/".repeat(MAX_DEPTH) + "f");
    for (path, fault) in [
        ("../x", "not a plain path"),
        ("/x", "not a plain path"),
        ("link/../x", "not a plain path"),
        ("x//y", "not a plain path"),
        ("x\0", "not a plain path"),
        ("link/x", "beneath a file or a link"),
        ("x/y", "not listed"),
        ("link", "listed twice"),
        ("a", "out of order"),
        (".Folder.patchway-files", "client's own"),
        (&long, "more than 255 bytes"),
        (&deep, "names deep"),
    ] {
        let mut packer = Packer::new(io::sink());
        packer.link(b"link", b"/").unwrap();
        let error = packer.folder(path.as_bytes()).unwrap_err().to_string();
        assert!(error.contains(fault), "{error}");
    }

    let archive = pack(&Folder::default().with_file("zz/f", ""));
    let mut manifest = Manifest::parse(&archive).unwrap().as_bytes().to_vec();
    manifest[34..36].copy_from_slice(b"..");
    assert!(Manifest::parse(&manifest).unwrap_err().to_string().contains("not a plain path"));
}

#[test]
fn a_patch_reads_only_what_changed() {
    let [old, new] = releases();
    let (size, sources) = patched(&old, &new);
    assert_eq!(
        sources,
        ["bin/app", "gone/file", "notes.gz", "to-file/inside", "to-folder", "to-link/big"]
    );
    assert!(size < 1500, "{size}");
    assert!(patched(&old, &old).1.is_empty());
    for (old, new) in [(&new, &old), (&Folder::default(), &new), (&old, &Folder::default())] {
        patched(old, new);
    }
}

#[test]
fn files_gain_however_they_are_moved_split_joined_or_copied() {
    let (one, other, text) = (Random(1).bytes(50_000), Random(2).bytes(50_000), prose(3, 50_000));
    let old = Folder::default()
        .with_file("a", &*one)
        .with_file("b", &*other)
        .with_file("v1/t.gz", gzip(&text));
    for (new, sources) in [
        (old.clone().without("a").with_file("x/y", &*one), &[][..]),
        (old.clone().with_file("a", &*other).with_file("b", &*one), &[]),
        (
            old.clone().without("a").with_file("c", &one[..20_000]).with_file("d", &one[20_000..]),
            &["a"],
        ),
        (old.clone().without("b").with_file("a", [&other[..], &one].concat()), &["a", "b"]),
        (old.clone().with_file("c", [&other[..], b"more"].concat()), &["b"]),
        (old.clone().with_file("v2/t.gz", gzip(&edit(&text))), &["v1/t.gz"]),
    ] {
        let (size, read) = patched(&old, &new);
        assert!(size < 900, "{size} with {read:?}");
        assert_eq!(read, sources);
    }
}

#[test]
fn a_renamed_program_costs_what_it_does_alone() {
    let (.., program, successor) = programs::releases().remove(0);
    let old = Folder::default().with_file("app-1", &*program);
    let (size, _) = patched(&old, &Folder::default().with_file("app-2", &*successor));
    assert!(size < diff(&program, &successor).len() + 180, "{size}");
}

#[test]
fn a_renamed_folder_of_many_files_costs_little_for_each() {
    let files = |top: &str| {
        let add = |folder: Folder, n: u64| {
            folder.with_file(format!("{top}/{:x}.js", n.wrapping_mul(0x9e37_79b9)), n.to_string())
        };
        (0..2000).fold(Folder::default(), add)
    };
    let (size, _) = patched(&files("site-1.0"), &files("site-1.1"));
    assert!(size < 1000, "{size}");
}

#[test]
fn a_patch_is_explained_and_refuses_another_folder_or_a_file() {
    let [old, new] = releases().map(|folder| pack(&folder));
    let patch = diff(&old, &new);
    assert_eq!(native_revision(&patch), Some(2));
    let explanation = explain(&patch, &ApplyOptions::default()).unwrap();
    assert_eq!(explanation.sections.iter().map(|it| it.bytes).sum::<u64>(), patch.len() as u64);
    assert!(
        explanation.memory.is_some() && explanation.parts.iter().any(|it| it.name == "notes.gz")
    );
    for wrong in [&new[..], b"a file"] {
        assert!(matches!(apply(wrong, &patch), Err(Error::WrongOld { .. })));
    }
    assert!(matches!(apply(&old, &patch[..patch.len() - 1]), Err(Error::Corrupt { .. })));
}

#[test]
fn a_file_that_only_ends_like_an_archive_is_patched_as_a_file() {
    let [old, mut new] = releases().map(|folder| pack(&folder));
    new[2000] ^= 1;
    let patch = diff(&old, &new);
    assert!(!Patch::is_one(&patch) && apply(&old, &patch).unwrap() == new);
}

#[test]
fn any_two_folders_get_a_patch() {
    let mut random = Random(7);
    let mut folder = || {
        (0..random.below(12)).fold(Folder::default(), |folder, _| {
            let names =
                Vec::from_iter((0..=random.below(3)).map(|_| ["a", "a.b", "b"][random.below(3)]));
            let content = prose(random.below(3) as u64, 300 * random.below(3));
            let nodes = [
                Node::Folder,
                Node::Link("a".into()),
                Node::Program(content.clone()),
                Node::File(content),
            ];
            folder.with(names.join("/"), nodes[random.below(4)].clone())
        })
    };
    for _ in 0..100 {
        patched(&folder(), &folder());
    }
}
