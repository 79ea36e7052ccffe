//! Downloading now, and switching later.

use std::fs;

use patchway_fixtures::folders::releases;

use super::Fleet;
use crate::root::system;

#[test]
fn a_download_waits_for_a_switch_that_needs_no_server() {
    let fleet = Fleet::of(releases().into(), " --key key");
    fleet.sandbox.fails("switch mine", 1, "no such folder");
    fleet.run("update app mine --to 1 --public-key key.pub");
    assert_eq!(fleet.sandbox.succeeds("switch mine"), "no release is waiting for mine\n");
    let download = "update app mine --download-only --wait 120 --public-key key.pub";
    assert!(fleet.run(download).starts_with("2 is ready"));
    assert_eq!(fleet.update(|options| options.download_only = true).downloaded, 0);
    assert_eq!(fleet.mine(), fleet.releases[0]);
    assert!(fleet.sandbox.succeeds("switch mine").starts_with("switched mine"));
    fleet.assert_has(2);

    fleet.sandbox.warns(&fleet.at("releases app --withdraw 2"), "");
    fleet.sandbox.fails(&fleet.at("update app mine --public-key key.pub"), 1, "older than 2");
}

#[test]
fn a_waiting_release_is_refused_if_it_lacks_a_file_and_dropped_if_the_channel_leaves_it() {
    let fleet = Fleet::installed();
    fleet.update(|options| options.download_only = true);
    fs::remove_dir_all(fleet.path("lib-1")).unwrap();
    fleet.sandbox.fails("switch mine", 1, "update it again");
    fleet.run("channel rollback app");
    fleet.update(|_| {});
    assert!(fleet.sandbox.succeeds("switch mine").starts_with("no release"));
    fleet.assert_has(1);
}

#[test]
fn a_damaged_file_that_does_not_change_is_left_to_the_next_update() {
    let fleet = Fleet::installed();
    fleet.update(|options| options.download_only = true);
    fs::write(fleet.path("data/big"), "edited").unwrap();
    fleet.sandbox.succeeds("switch mine");
    assert_eq!(fleet.mine(), fleet.releases[1].clone().with_file("data/big", "edited"));
    fleet.update(|_| {});
    fleet.assert_has(2);
}

#[test]
fn the_switch_knows_what_the_download_found_out() {
    let fleet = Fleet::new();
    fleet.releases[0].write(&fleet.path(""));
    fleet.update(|options| options.download_only = true);
    fleet.sandbox.succeeds("switch mine");
    fleet.assert_has(2);

    fleet.damage_silently("data/big");
    fleet.run("update app mine --verify --download-only");
    fleet.sandbox.succeeds("switch mine");
    fleet.assert_has(2);
}

#[test]
fn a_release_stops_waiting_once_somebody_else_has_updated_the_folder() {
    let [first, second] = releases();
    let fleet = Fleet::of(vec![first, second.clone(), second.with_file("version", "3")], "");
    fleet.run("update app mine --to 1");
    fleet.run("update app mine --to 2 --download-only");
    // Another user would not see this work folder.
    system(&fleet.sandbox, "mv .mine.patchway aside");
    fleet.update(|_| {});
    system(&fleet.sandbox, "mv aside .mine.patchway");
    assert!(fleet.sandbox.succeeds("switch mine").starts_with("no release"));
    assert_eq!(fleet.mine(), fleet.releases[2]);
}
