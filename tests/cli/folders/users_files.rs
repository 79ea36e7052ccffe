//! What the user has put into a folder.

use std::fs;

use patchway_fixtures::folders::{Folder, Node};

use super::Fleet;

#[test]
fn they_stay_through_a_first_install_and_an_update() {
    let fleet = Fleet::new();
    let with_mine = |folder: Folder| {
        folder
            .with_file("settings", "mine")
            .with_file("gone/save", "mine")
            .with("bin/empty", Node::Folder)
    };
    with_mine(Folder::default()).write(&fleet.path(""));
    fleet.run("update app mine --to 1");
    assert_eq!(fleet.mine(), with_mine(fleet.releases[0].clone()));
    fleet.run("update app mine --wait 120");
    assert_eq!(fleet.mine(), with_mine(fleet.releases[1].clone()));
}

#[test]
fn they_move_aside_if_the_release_needs_their_path() {
    let fleet = Fleet::installed();
    Folder::default()
        .with_file("added", "a file for a folder")
        .with_file("added.local", "taken")
        .with_file("lib-2/twin/deep", "a folder for a file")
        .with_file("lib-2/moved", "a file for a file")
        .with_file("to-file/sub/save", "in a folder that becomes a file")
        .write(&fleet.path(""));
    fleet.sandbox.warns(&fleet.at("update app mine --wait 120"), "added.local-2");
    let expected = fleet.releases[1]
        .clone()
        .with_file("added.local-2", "a file for a folder")
        .with_file("added.local", "taken")
        .with_file("lib-2/twin.local/deep", "a folder for a file")
        .with_file("lib-2/moved.local", "a file for a file")
        .with_file("to-file.local/sub/save", "in a folder that becomes a file");
    assert_eq!(fleet.mine(), expected);
}

#[test]
fn no_link_of_theirs_leads_a_write_or_a_removal_outside() {
    let fleet = Fleet::installed();
    let outside = Folder::default().with_file("app", "theirs").with_file("file", "gone");
    outside.write(&fleet.sandbox.path("outside"));
    let (to_folder, to_file) =
        (Node::Link("../outside".into()), Node::Link("../outside/app".into()));
    ["bin", "gone"].iter().for_each(|name| fs::remove_dir_all(fleet.path(name)).unwrap());
    fs::remove_file(fleet.path("notes.gz")).unwrap();
    let links = Folder::default().with("bin", to_folder.clone()).with("gone", to_folder.clone());
    links.with("added", to_folder.clone()).with("notes.gz", to_file.clone()).write(&fleet.path(""));

    assert_eq!(fleet.update(|_| {}).warnings.len(), 3);
    assert_eq!(Folder::read(&fleet.sandbox.path("outside")), outside);
    let expected =
        fleet.releases[1].clone().with("gone", to_folder.clone()).with("notes.gz.local", to_file);
    assert_eq!(
        fleet.mine(),
        expected.with("bin.local", to_folder.clone()).with("added.local", to_folder)
    );
}

#[test]
fn no_link_of_an_earlier_release_does() {
    let old = Folder::default().with("lib", Node::Link("../outside".into()));
    let fleet = Fleet::of(vec![old, Folder::default().with_file("lib/file", "ours")], "");
    fs::create_dir(fleet.sandbox.path("outside")).unwrap();
    for version in [1, 2, 1] {
        fleet.run(&format!("update app mine --wait 120 --to {version}"));
        fleet.assert_has(version);
        assert_eq!(Folder::read(&fleet.sandbox.path("outside")), Folder::default());
    }
}

#[test]
fn the_record_of_a_removed_folder_claims_none_in_the_next() {
    let fleet = Fleet::installed();
    fs::remove_dir_all(fleet.sandbox.path("mine")).unwrap();
    Folder::default().with_file("bin/app", "mine").write(&fleet.path(""));
    fleet.update(|_| {});
    assert_eq!(fleet.mine(), fleet.releases[1].clone().with_file("bin/app.local", "mine"));
}

#[test]
fn their_hard_link_to_a_file_that_goes_is_theirs() {
    let release = |name, text: &str| Folder::default().with_file(name, text).with_file("z", "z");
    let fleet = Fleet::of(vec![release("old", "1"), release("new", "2")], "");
    fleet.run("update app mine --to 1");
    fs::write(fleet.path("old"), "mine").unwrap();
    fs::hard_link(fleet.path("old"), fleet.path("new")).unwrap();
    fleet.update(|_| {});
    assert_eq!(fleet.mine(), fleet.releases[1].clone().with_file("new.local", "mine"));
}

#[test]
#[cfg(target_os = "linux")]
fn one_that_differs_from_an_old_file_only_in_case_is_still_theirs() {
    let [old, new] = ["Readme", "README"].map(|name| Folder::default().with_file(name, name));
    let fleet = Fleet::of(vec![old, new.clone()], "");
    fleet.run("update app mine --to 1");
    fs::write(fleet.path("README"), "mine").unwrap();
    fleet.sandbox.warns(&fleet.at("update app mine --wait 120"), "README.local");
    assert_eq!(fleet.mine(), new.with_file("README.local", "mine"));
}
