//! Folders that have lost or damaged files.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use patchway_fixtures::Random;
use patchway_fixtures::folders::Folder;

use super::{Fleet, formats};

/// More than the patch between the usual releases, and the new one's manifest.
const PATCH: u64 = 2500;

#[test]
fn a_damaged_file_costs_itself_the_patch_and_the_manifest() {
    for (path, size) in [("bin/app", 60_000), ("data/big", 300_000), ("lib-1/moved", 20_000)] {
        let fleet = Fleet::installed();
        fs::write(fleet.path(path), "damaged").unwrap();
        let outcome = fleet.update(|_| {});
        assert_eq!(formats(&outcome)[0], "native/none");
        assert!(
            (size..size + PATCH).contains(&outcome.downloaded),
            "{path}: {}",
            outcome.downloaded
        );
        fleet.assert_has(2);
    }
}

#[test]
fn a_folder_that_is_up_to_date_is_repaired() {
    let fleet = Fleet::new();
    fleet.update(|_| {});
    fs::remove_dir_all(fleet.path("added")).unwrap();
    fs::remove_file(fleet.path("lib-2/twin")).unwrap();
    fs::remove_file(fleet.path("current")).unwrap();
    fs::set_permissions(fleet.path("bin/app"), PermissionsExt::from_mode(0o644)).unwrap();
    let outcome = fleet.update(|_| {});
    assert_eq!(
        (outcome.downloaded, outcome.folder.unwrap().repaired.len()),
        ("added".len() as u64, 5)
    );
    fleet.assert_has(2);
}

#[test]
fn a_file_is_read_only_if_its_size_or_time_has_moved_or_verify_asks() {
    let fleet = Fleet::new();
    fleet.update(|_| {});
    fleet.damage_silently("data/big");
    assert_eq!(fleet.run("update app mine"), "mine is up to date at 2\n");
    assert!(fleet.run("update app mine --verify").contains("repaired \"data/big\""));
    fleet.assert_has(2);

    // Its new time is recorded, so the damage shows that it is not read again.
    fs::File::open(fleet.path("data/big")).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    assert_eq!(fleet.update(|_| {}).downloaded, 0);
    fleet.damage_silently("data/big");
    assert_eq!(fleet.update(|_| {}).downloaded, 0);
}

#[test]
fn a_source_that_is_damaged_in_silence_is_found_out() {
    let fleet = Fleet::installed();
    fleet.damage_silently("bin/app");
    assert!(fleet.update(|_| {}).downloaded < 60_000 + PATCH);
    fleet.assert_has(2);
}

#[test]
fn without_the_old_release_the_changed_files_are_fetched() {
    let fleet = Fleet::installed();
    fleet.run("releases app --withdraw 1");
    fs::remove_file(fleet.path("bin/app")).unwrap();
    assert!(fleet.update(|_| {}).downloaded < 100_000);
    fleet.assert_has(2);
}

#[test]
fn an_emptied_or_removed_folder_is_installed_again() {
    let fleet = Fleet::installed();
    for is_emptied in [true, false] {
        fs::remove_dir_all(fleet.sandbox.path("mine")).unwrap();
        if is_emptied {
            fs::create_dir(fleet.sandbox.path("mine")).unwrap();
        }
        fleet.update(|_| {});
        fleet.assert_has(2);
    }
}

#[test]
fn a_lost_source_is_not_fetched_if_the_new_files_cost_less() {
    let mut random = Random(1);
    let (pack, base) =
        (random.bytes(300_000), Folder::default().with_file("z", random.bytes(400_000)));
    let new = base.clone().with_file("part", &pack[..20_000]);
    let fleet = Fleet::of(vec![base.with_file("pack", pack), new], "");
    fleet.run("update app mine --to 1");
    fs::remove_file(fleet.path("pack")).unwrap();
    assert!(fleet.update(|_| {}).downloaded < 20_000 + PATCH);
    fleet.assert_has(2);
}
