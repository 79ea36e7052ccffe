use std::io::Cursor;

use ::tar::{Builder, EntryType, Header};
use ::zip::write::SimpleFileOptions;
use patchway_fixtures::gzip;

use super::*;

const LIMIT: u64 = 1 << 20;

fn import(upload: &[u8]) -> Result<Manifest> {
    let admit = &mut |size| if size > LIMIT { Err(Error::TooLarge) } else { Ok(()) };
    Members::read(upload, tempfile::tempfile().unwrap(), admit)?.pack(io::sink())
}

/// Each member has a name, a kind, and its content or target. A name that starts with `x` can be run.
fn tar_of(members: &[(&str, EntryType, &str)]) -> Vec<u8> {
    let mut tar = Builder::new(Vec::new());
    for &(name, kind, text) in members {
        let mut header = Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_entry_type(kind);
        header.set_mode(if name.contains('x') { 0o4700 } else { 0o600 });
        let has_target = kind.is_symlink() || kind.is_hard_link();
        let content = if has_target { "" } else { text };
        if has_target {
            header.set_link_name(text).unwrap();
        }
        header.set_size(content.len() as u64);
        header.set_cksum();
        tar.append(&header, content.as_bytes()).unwrap();
    }
    tar.into_inner().unwrap()
}

#[track_caller]
fn assert_refused(upload: &[u8], cause: &str) {
    let result = import(upload);
    assert!(matches!(&result, Err(Error::Invalid(why)) if why.contains(cause)), "{result:?}");
}

#[test]
fn a_tar_and_a_zip_in_any_order_give_the_same_release() {
    let mut packer = Packer::new(io::sink());
    packer.file(b"a", false, 2, &mut &b"aa"[..]).unwrap();
    packer.file(b"b", false, 2, &mut &b"aa"[..]).unwrap();
    packer.folder(b"d").unwrap();
    packer.folder(b"d/e").unwrap();
    packer.file(b"d/x", true, 1, &mut &b"x"[..]).unwrap();
    packer.link(b"l", b"../up").unwrap();
    let expected = packer.finish().unwrap().sha256();

    let tar = tar_of(&[
        ("./", EntryType::Directory, ""),
        ("./l", EntryType::Symlink, "../up"),
        ("./d//x", EntryType::Regular, "x"),
        ("./d/e/", EntryType::Directory, ""),
        ("./b", EntryType::Regular, "aa"),
        ("./a", EntryType::Link, "./b"),
    ]);
    let (mut zip, options) =
        (::zip::ZipWriter::new(Cursor::new(Vec::new())), SimpleFileOptions::default());
    for (name, mode, content) in [("d/x", 0o755, "x"), ("b", 0o644, "aa"), ("a", 0o644, "aa")] {
        zip.start_file(name, options.unix_permissions(mode)).unwrap();
        zip.write_all(content.as_bytes()).unwrap();
    }
    zip.add_symlink("l", "../up", options).unwrap();
    zip.add_directory("d/e", options).unwrap();
    let zip = zip.finish().unwrap().into_inner();
    for upload in [gzip(&tar), zstd::encode_all(&tar[..], 1).unwrap(), tar, zip] {
        assert_eq!(import(&upload).unwrap().sha256(), expected);
    }
}

#[test]
fn what_no_release_can_hold_is_refused_by_name() {
    let file = |name| (name, EntryType::Regular, "");
    assert_refused(&tar_of(&[file("../up")]), "\"../up\" leads outside");
    assert_refused(&tar_of(&[file("/root")]), "\"/root\" leads outside");
    assert_refused(
        &tar_of(&[("l", EntryType::Symlink, "/etc"), file("l/f")]),
        "\"l/f\" lies beneath",
    );
    assert_refused(
        &tar_of(&[file("l/f"), ("l", EntryType::Symlink, "/etc")]),
        "\"l\" is in it twice",
    );
    assert_refused(&tar_of(&[("tty", EntryType::Char, "")]), "\"tty\" is a device");
    assert_refused(&tar_of(&[("h", EntryType::Link, "absent")]), "\"h\" is a hard link to no");
}

#[test]
fn a_damaged_or_endless_upload_is_refused() {
    let tar = tar_of(&[("a", EntryType::Regular, "aa"), ("b", EntryType::Regular, "bb")]);
    for len in [0, 100, 513, 1024, 2048] {
        assert!(matches!(import(&tar[..len]), Err(Error::Invalid(_))), "{len}");
    }
    let mut compressed = gzip(&tar);
    *compressed.last_mut().unwrap() ^= 1;
    assert_refused(&compressed, "no whole tar");
    let huge = "n".repeat(2 * LIMIT as usize);
    assert_refused(
        &gzip(&tar_of(&[("n", EntryType::GNULongName, &huge)])),
        "too much that is no file",
    );
    assert!(matches!(
        import(&gzip(&tar_of(&[("n", EntryType::Regular, &huge)]))),
        Err(Error::TooLarge)
    ));
}

#[test]
fn no_member_is_dropped_or_misread_in_silence() {
    let tar = tar_of(&[("a", EntryType::Regular, "aa"), ("b", EntryType::Regular, "bb")]);
    assert_refused(&[&tar[..], &tar].concat(), "more follows");
    assert_refused(&[&tar[..1024], &[0; 512], &tar[1536..]].concat(), "more follows");
    assert_refused(&b"text".repeat(200), "no zip, and no tar");
    let sparse =
        [("h", EntryType::XHeader, "22 GNU.sparse.major=1\n"), ("s", EntryType::Regular, "")];
    assert_refused(&tar_of(&sparse), "\"s\" is a sparse file");

    let mut zip = ::zip::ZipWriter::new(Cursor::new(Vec::new()));
    for name in ["name-1", "name-2"] {
        zip.start_file(name, SimpleFileOptions::default()).unwrap();
    }
    let mut zip = zip.finish().unwrap().into_inner();
    while let Some(at) = zip.windows(6).position(|it| it == b"name-2") {
        zip[at + 5] = b'1';
    }
    assert_refused(&zip, "twice");
}

#[test]
fn a_tar_may_end_in_padding_or_a_manifest_but_not_hold_more_than_the_limit() {
    let mut archive = Vec::new();
    let mut packer = Packer::new(&mut archive);
    packer.file(b"a", false, 2, &mut &b"aa"[..]).unwrap();
    let expected = packer.finish().unwrap().sha256();
    let padded = [tar_of(&[("a", EntryType::Regular, "aa")]), vec![0; 2 << 20]].concat();
    for upload in [archive, padded] {
        assert_eq!(import(&gzip(&upload)).unwrap().sha256(), expected);
    }
    let filler = "0".repeat(LIMIT as usize / 2);
    let hollow = tar_of(&[("./", EntryType::Directory, &*filler); 4]);
    assert!(matches!(import(&hollow), Err(Error::TooLarge)));
}
