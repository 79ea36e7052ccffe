//! A device whose file system ignores case, and has no links, no modes and no exchange.
#![cfg(target_os = "linux")]

use patchway_fixtures::folders::{Folder, Node};

use super::Fleet;
use super::interrupted::traced_command;
use crate::root::{Undo, system};

/// Mounts an empty exFAT at `disk`, until the result is dropped.
fn mount(Fleet { sandbox, .. }: &Fleet) -> [Undo<'_>; 2] {
    system(sandbox, "mkdir disk; truncate -s 8M image; mkfs.exfat image");
    let device = system(sandbox, "losetup --find --show image");
    let detach = Undo(sandbox, format!("losetup --detach {device}"));
    system(sandbox, &format!("mount.exfat-fuse {device} disk"));
    [Undo(sandbox, "umount disk".into()), detach]
}

fn update(fleet: &Fleet, version: u32) -> String {
    fleet.at(&format!("update app disk/mine --wait 120 --no-report --to {version}"))
}

/// Each file as `PATH:CONTENT`, in the disk's spelling.
fn files(fleet: &Fleet) -> String {
    system(&fleet.sandbox, "cd disk/mine; grep -r '' . | cut -c3- | LC_ALL=C sort | xargs")
}

/// Two releases whose names differ in case.
fn respelled() -> Vec<Folder> {
    let program = || Node::Program("#!/bin/sh".into());
    vec![
        Folder::default().with("Run", program()).with_file("Lib/Data", "1"),
        Folder::default().with("run", program()).with_file("lib/Data", "2"),
    ]
}

#[test]
#[ignore = "needs root, losetup, exfatprogs and exfat-fuse"]
fn root_fuse_a_change_of_case_is_followed() {
    let fleet = &Fleet::of(respelled(), "");
    let _disk = mount(fleet);
    fleet.sandbox.succeeds(&update(fleet, 1));
    fleet.sandbox.succeeds(&update(fleet, 2));
    assert_eq!(files(fleet), "lib/Data:2 run:#!/bin/sh");

    // The user's file keeps its folder, and so that folder's spelling.
    system(&fleet.sandbox, "echo theirs > disk/mine/lib/save");
    fleet.sandbox.succeeds(&update(fleet, 1));
    assert_eq!(files(fleet), "Run:#!/bin/sh lib/Data:1 lib/save:theirs");
    fleet.sandbox.succeeds(&update(fleet, 2));
    assert_eq!(files(fleet), "lib/Data:2 lib/save:theirs run:#!/bin/sh");
}

#[test]
#[ignore = "needs root, losetup, exfatprogs, exfat-fuse and strace"]
fn root_fuse_a_killed_change_of_case_is_finished_with_no_server() {
    let fleet = &Fleet::of(respelled(), "");
    let _disk = mount(fleet);
    let mut finished = 0;
    for call in ["?renameat", "?rename"] {
        for number in 1.. {
            system(&fleet.sandbox, "find disk -mindepth 1 -delete");
            fleet.sandbox.succeeds(&update(fleet, 1));
            let kill = &format!("{call}:signal=KILL:when={number}");
            if traced_command(fleet, &update(fleet, 2), &[kill]).status().unwrap().success() {
                break;
            }
            // For a second, the kernel still finds a removed file under its other spelling.
            std::thread::sleep(std::time::Duration::from_millis(1100));
            if fleet.sandbox.succeeds("switch disk/mine").starts_with("switched") {
                finished += 1;
                assert_eq!(files(fleet), "lib/Data:2 run:#!/bin/sh", "{kill}");
            }
        }
    }
    // Before either file is put, and before the journal becomes the record.
    assert_eq!(finished, 3);
}

#[test]
#[ignore = "needs root, losetup, exfatprogs and exfat-fuse"]
fn root_fuse_the_users_files_are_moved_aside_under_any_spelling() {
    let old = Folder::default().with_file("Data/a", "1").with_file("Straße", "1");
    let new = Folder::default().with_file("data", "2").with_file("Strasse", "2");
    let fleet = &Fleet::of(vec![old, new], "");
    let _disk = mount(fleet);
    fleet.sandbox.succeeds(&update(fleet, 1));
    system(&fleet.sandbox, "cd disk/mine; echo theirs | tee Data/save strasse");
    fleet.sandbox.warns(&update(fleet, 2), "Data.local");
    assert_eq!(files(fleet), "Data.local/save:theirs Strasse.local:theirs Strasse:2 data:2");
}

#[test]
#[ignore = "needs root, losetup, exfatprogs and exfat-fuse"]
fn root_fuse_what_it_cannot_hold_is_named_before_anything_changes() {
    let old = Folder::default().with_file("run", "1");
    let linked = Folder::default().with_file("run", "2").with("current", Node::Link("run".into()));
    let fleet = &Fleet::of(vec![old.clone(), linked], "");
    old.with_file("RUN", "").write(&fleet.sandbox.path("twins"));
    fleet.sandbox.warns(&fleet.at("publish app 3 twins"), "differ only in case");
    let _disk = mount(fleet);
    fleet.sandbox.succeeds(&update(fleet, 1));
    for flag in ["", " --download-only"] {
        fleet.sandbox.fails(&(update(fleet, 2) + flag), 1, "symbolic link \"current\"");
        fleet.sandbox.fails(&(update(fleet, 3) + flag), 1, "cannot hold both");
    }
    assert_eq!(files(fleet), "run:1");
}
