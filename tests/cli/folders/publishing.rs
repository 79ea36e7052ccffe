//! What a folder's release holds.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;

use patchway_fixtures::folders::{Folder, releases};

use super::{Fleet, formats};

#[test]
fn times_modes_and_excluded_files_make_no_difference() {
    let fleet = Fleet::new();
    let junk = fleet.releases[0]
        .clone()
        .with_file(".git/HEAD", "")
        .with_file("bin/a.log", "")
        .with_file("tmp", "");
    junk.write(&fleet.sandbox.path("again"));
    std::fs::set_permissions(fleet.sandbox.path("again/script"), PermissionsExt::from_mode(0o400))
        .unwrap();
    let _socket = UnixListener::bind(fleet.sandbox.path("again/bin/live.sock")).unwrap();

    fleet.sandbox.fails(&fleet.at("publish app 1 again"), 1, "bin/live.sock: it is a socket");
    let excluded = "--exclude .git/ --exclude *.log --exclude ./tmp --exclude bin/*.sock";
    assert!(
        fleet
            .run(&format!("publish app 1 again/ {excluded} --channel beta"))
            .starts_with("already published")
    );
    fleet.sandbox.fails(&fleet.at("publish app 3 old --exclude x"), 2, "is for a folder");
    fleet.sandbox.fails(&fleet.at("publish app 3 again --exclude {"), 2, "--exclude");
}

#[test]
fn a_list_tells_folders_from_files() {
    let fleet = Fleet::new();
    fleet.run("publish app 3 old --channel files");
    let list = fleet.run("releases app");
    let contents = Vec::from_iter(list.lines().filter_map(|row| row.split_whitespace().last()));
    assert_eq!(contents, ["CONTENT", "other", "folder", "folder"]);
}

#[test]
fn colliding_names_and_an_empty_folder_are_warned_of() {
    let fleet = Fleet::of(Vec::new(), "");
    for (version, names) in [(1, ["a/Read/x", "a/read"]), (2, ["caf\u{e9}", "cafe\u{301}"])] {
        let folder = Folder::default().with_file(names[0], "1").with_file(names[1], "2");
        folder.write(&fleet.sandbox.path(&format!("v{version}")));
        fleet
            .sandbox
            .warns(&fleet.at(&format!("publish app {version} v{version}")), "differ only in case");
        fleet.update(|_| {});
        assert_eq!(fleet.mine(), folder);
    }
    let apart = Folder::default().with_file("a/Read", "1").with_file("b/read", "2");
    apart.write(&fleet.sandbox.path("apart"));
    fleet.run("publish other 1 apart");
    Folder::default().write(&fleet.sandbox.path("empty"));
    fleet.sandbox.warns(&fleet.at("publish app 3 empty"), "the folder is empty");
    fleet.update(|_| {});
    assert_eq!(fleet.mine(), Folder::default());
}

#[test]
fn a_folder_vouches_for_its_release() {
    let fleet = Fleet::new();
    fleet.sandbox.write("v2/build.log", b"no part of it");
    fleet.sandbox.fails(&fleet.at("channel sign app --key key --file v2"), 1, "with its --exclude");
    let vouch = "channel set app 2 --key key --file v2 --exclude *.log";
    fleet.sandbox.command(&fleet.at(vouch)).output().unwrap();
    fleet.run("update app mine --public-key key.pub");
    fleet.assert_has(2);
}

#[test]
#[cfg(target_os = "linux")]
#[ignore = "needs GNU tar"]
fn stock_tar_unpacks_a_folders_archive() {
    let fleet = Fleet::new();
    let mut archive = std::fs::File::create(fleet.sandbox.path("archive")).unwrap();
    patchway_client::folder::pack(&fleet.sandbox.path("v2"), None, &mut archive).unwrap();
    crate::root::system(&fleet.sandbox, "mkdir mine && tar -xf archive -C mine");
    assert_eq!(fleet.mine(), fleet.releases[1]);
}

#[test]
fn an_archive_that_was_also_uploaded_as_a_file_keeps_its_patches() {
    let fleet = Fleet::of(Vec::new(), "");
    for (release, name) in releases().iter().zip(["v1", "v2"]) {
        release.write(&fleet.sandbox.path(name));
    }
    let mut archive = std::fs::File::create(fleet.sandbox.path("archive")).unwrap();
    patchway_client::folder::pack(&fleet.sandbox.path("v1"), None, &mut archive).unwrap();
    fleet.run("publish app 0 archive");
    fleet.run("publish app 1 v1");
    fleet.update(|_| {});
    fleet.run("publish app 2 v2");
    assert_eq!(formats(&fleet.update(|_| {})), ["native/none"]);
}
