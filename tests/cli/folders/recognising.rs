//! Folders that were installed by other means.

use std::fs;

use patchway_fixtures::folders::{Folder, releases};

use super::{Fleet, formats};

#[test]
fn a_copy_of_a_release_gets_its_patch() {
    let fleet = Fleet::new();
    fleet.releases[0].write(&fleet.path(""));
    let outcome = fleet.update(|_| {});
    assert!(formats(&outcome) == ["native/none"] && outcome.downloaded < 1500, "{outcome:?}");
    fleet.assert_has(2);

    for record in [None, Some("damaged")] {
        fs::remove_file(fleet.sandbox.path(".mine.patchway-files")).unwrap();
        record.inspect(|text| fleet.sandbox.write(".mine.patchway-files", text.as_bytes()));
        assert_eq!(fleet.update(|_| {}).downloaded, 0);
        fleet.assert_has(2);
    }
}

#[test]
fn so_does_one_with_more_files_and_a_damaged_one() {
    let [first, second] = releases();
    let fleet = Fleet::of(vec![first, second.clone(), second.with_file("version", "3")], "");
    fleet.releases[0]
        .clone()
        .with_file("uninstall", "mine")
        .with_file("gone/file", "damaged")
        .write(&fleet.path(""));
    let outcome = fleet.update(|_| {});
    assert!(formats(&outcome) == ["native/none"] && outcome.downloaded < 6000, "{outcome:?}");
    assert_eq!(fleet.mine(), fleet.releases[2].clone().with_file("uninstall", "mine"));
}

#[test]
fn a_release_that_only_lost_files_does_not_hide_the_one_before() {
    let [first, _] = releases();
    let fleet = Fleet::of(vec![first.clone(), first.without("gone")], "");
    fleet.releases[0].clone().with_file("log", "mine").write(&fleet.path(""));
    fleet.update(|_| {});
    assert_eq!(fleet.mine(), fleet.releases[1].clone().with_file("log", "mine"));
}

#[test]
fn with_a_key_only_a_signed_release_can_claim_files() {
    let fleet = Fleet::of(vec![Folder::default().with_file("diary", "mine")], "");
    fleet.releases[0].write(&fleet.path(""));
    Folder::default().with_file("app", "2").write(&fleet.sandbox.path("v2"));
    fleet.sandbox.command(&fleet.at("publish app 2 v2 --key key")).output().unwrap();
    fleet.run("update app mine --public-key key.pub");
    assert_eq!(fleet.mine(), fleet.releases[0].clone().with_file("app", "2"));
}

#[test]
fn another_apps_files_are_left_alone() {
    let fleet = Fleet::installed();
    Folder::default().with_file("other", "1").write(&fleet.sandbox.path("other"));
    fleet.run("publish other 1 other");
    fleet.run("update other mine");
    fleet.update(|_| {});
    assert_eq!(fleet.mine(), fleet.releases[1].clone().with_file("other", "1"));
}

#[test]
fn a_release_is_found_behind_several_that_change_every_file() {
    let release = |n: u8| Folder::default().with_file("bin", [n]).with_file("js", [n, n]);
    let fleet = Fleet::of((1..=6).map(release).collect(), "");
    fleet.releases[0].clone().with_file("settings", "mine").write(&fleet.path(""));
    fleet.update(|_| {});
    assert_eq!(fleet.mine(), fleet.releases[5].clone().with_file("settings", "mine"));
}
