//! Mounts and other users, which only root can set up.
#![cfg(target_os = "linux")]

use std::fs;
use std::os::unix::fs::MetadataExt;

use patchway_fixtures::folders::Folder;

use super::Fleet;
use crate::root::{Undo, system};

#[test]
#[ignore = "needs root and mount"]
fn root_updates_a_mount_point_and_across_a_mount_inside_it() {
    let fleet = Fleet::new();
    system(
        &fleet.sandbox,
        "mkdir mine; mount -t tmpfs none mine; mkdir mine/bin; mount -t tmpfs none mine/bin",
    );
    let _unmount = Undo(&fleet.sandbox, "umount -R mine".into());
    for version in [1, 2] {
        fleet.run(&format!("update app mine --wait 120 --to {version}"));
        assert_eq!(fleet.mine().without(".folder.patchway-files"), fleet.releases[version - 1]);
    }
    assert!(fleet.beside().is_empty() && fleet.run("update app mine").contains("up to date"));
    assert!(fleet.run("publish app 2 mine").starts_with("already published"));
}

#[test]
#[ignore = "needs root and mount"]
fn root_needs_room_for_the_changed_files_alone_and_a_full_disk_changes_nothing() {
    let fleet = Fleet::new();
    system(&fleet.sandbox, "mkdir disk; mount -t tmpfs -o size=2m none disk");
    let _unmount = Undo(&fleet.sandbox, "umount disk".into());
    fleet.run("update app disk/mine --to 1");
    let leave = |kib: u32| {
        let size = format!("$(($(df -k --output=used disk | tail -1) + {kib}))k");
        system(&fleet.sandbox, &format!("mount -o remount,size={size} disk"))
    };
    leave(40);
    fleet.sandbox.fails(&fleet.at("update app disk/mine --wait 120"), 1, "No space left");
    assert_eq!(Folder::read(&fleet.sandbox.path("disk/mine")), fleet.releases[0]);
    leave(160);
    fleet.run("update app disk/mine");
    assert_eq!(Folder::read(&fleet.sandbox.path("disk/mine")), fleet.releases[1]);
}

#[test]
#[ignore = "needs root"]
fn root_leaves_a_users_folder_theirs() {
    let fleet = Fleet::installed();
    system(&fleet.sandbox, "chown -hR 1234:1234 mine");
    fleet.update(|_| {});
    assert_eq!(system(&fleet.sandbox, "find mine ! -uid 1234 -o ! -gid 1234"), "");
    assert_eq!(fs::metadata(fleet.sandbox.path(".mine.patchway-files")).unwrap().uid(), 1234);
}

#[test]
#[ignore = "needs root and chattr"]
fn root_hears_of_a_file_that_cannot_be_replaced_before_any_is() {
    let fleet = Fleet::installed();
    system(&fleet.sandbox, "chattr +i mine/notes.gz");
    let _thaw = Undo(&fleet.sandbox, "chattr -i mine/notes.gz".into());
    let output = fleet.sandbox.command(&fleet.at("update app mine")).output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("notes.gz: it is immutable"));
    assert_eq!(fleet.mine(), fleet.releases[0]);
}
