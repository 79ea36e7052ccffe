//! From one release to the next.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::process::{Command, Stdio};

use patchway_fixtures::folders::{Folder, Node, releases};
use patchway_fixtures::prose;

use super::{Fleet, formats};

#[test]
fn a_folder_is_installed_patched_and_taken_back() {
    let fleet = Fleet::installed();
    fleet.assert_has(1);
    let outcome = fleet.update(|_| {});
    assert_eq!((formats(&outcome), outcome.downloaded < 1500), (vec!["native/none".into()], true));
    fleet.assert_has(2);
    assert_eq!(fleet.run("update app mine/"), "mine/ is up to date at 2\n");
    assert!(
        fleet
            .run("update app mine --to 1 --formats full")
            .contains("with the files that it lacked")
    );
    fleet.assert_has(1);
}

#[test]
fn what_did_not_change_is_the_same_file_and_the_same_folder() {
    let fleet = Fleet::installed();
    fs::set_permissions(fleet.path("bin/app"), PermissionsExt::from_mode(0o710)).unwrap();
    let identity = |path| {
        fleet.path(path).metadata().map(|it| (it.ino(), it.nlink() > 1 && it.is_file())).unwrap()
    };
    let before = ["", "bin", "data/big", "lib-1/moved"].map(identity);
    fleet.update(|_| {});
    assert_eq!(["", "bin", "data/big", "lib-2/moved"].map(identity), before);
    assert_eq!(fleet.path("lib-2/twin").metadata().unwrap().nlink(), 1);
    assert_eq!(fleet.path("bin/app").metadata().unwrap().mode() & 0o777, 0o710);
}

#[test]
fn a_first_install_is_compressed_and_so_is_a_plain_file_that_gains() {
    let fleet = Fleet::of(vec![Folder::default().with_file("text", prose(1, 400_000))], "");
    let outcome = fleet.update(|_| {});
    assert_eq!(formats(&outcome), ["full/zstd"]);
    assert!(outcome.downloaded < 200_000, "{}", outcome.downloaded);
    fleet.assert_has(1);

    fleet.run("publish plain 1 v1/text");
    assert!(fleet.run("update plain file --wait 120").contains("with the full file, compressed"));
    assert!(fleet.sandbox.read("file") == prose(1, 400_000));
}

#[test]
fn a_chain_of_patches_reaches_a_folder() {
    let [first, second] = releases();
    let mut releases = vec![first];
    releases.extend((0..4).map(|n| second.clone().with_file("version", n.to_string())));
    let fleet = Fleet::of(releases, "");
    fleet.run("update app mine --to 1");
    while fleet.run("patches app --json").matches("\"ready\"").count() < 9 {
        std::thread::sleep(std::time::Duration::from_millis(50));
    }
    let outcome = fleet.update(|options| options.query.wait = Default::default());
    assert_eq!(formats(&outcome), ["native/none"; 2]);
    fleet.assert_has(5);
}

#[test]
fn a_running_program_is_updated_and_keeps_its_working_folder() {
    let shell = fs::read("/bin/sh").unwrap();
    let release = |extra: &str| {
        Folder::default()
            .with("sh", Node::Program([&shell, extra.as_bytes()].concat()))
            .with_file("a/version", extra)
    };
    let fleet = Fleet::of(vec![release("1"), release("2")], "");
    fleet.run("update app mine --to 1");
    let mut program = Command::new(fleet.path("sh"));
    program.args(["-c", "read -r _; cat version"]).current_dir(fleet.path("a"));
    let program = program.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    fleet.update(|_| {});
    assert_eq!(program.wait_with_output().unwrap().stdout, b"2");
    fleet.assert_has(2);
}

#[test]
fn a_file_keeps_its_mode_whichever_file_had_its_new_content() {
    let old = Folder::default().with_file("conf", "1").with_file("next", "2");
    let new = Folder::default().with_file("before", "1").with_file("conf", "2");
    let fleet = Fleet::of(vec![old, new], "");
    fleet.run("update app mine --to 1");
    fs::set_permissions(fleet.path("conf"), PermissionsExt::from_mode(0o600)).unwrap();
    assert!(fleet.update(|_| {}).warnings.is_empty());
    assert_eq!(fleet.path("conf").metadata().unwrap().mode() & 0o777, 0o600);
    fleet.assert_has(2);
}

#[test]
fn a_private_folder_is_installed_patched_and_repaired_with_a_token() {
    let fleet = Fleet::new();
    fleet.run("app app --private");
    let token = fleet.run("token create device --app app");
    fleet.sandbox.fails(&fleet.at("update app mine"), 1, "401");
    fleet.run(&format!("update app mine --to 1 --token {}", token.trim()));
    fs::write(fleet.path("bin/app"), "damaged").unwrap();
    assert!(
        fleet
            .run(&format!("update app mine --wait 120 --token {}", token.trim()))
            .contains("native patch")
    );
    fleet.assert_has(2);
}

#[test]
fn a_file_and_a_folder_are_never_taken_for_each_other() {
    let fleet = Fleet::installed();
    fleet.sandbox.fails(&fleet.at("update app old"), 1, "release 2 is a folder");
    fleet.run("publish app 3 new");
    fleet.sandbox.fails(&fleet.at("update app mine"), 1, "not a regular file");
    fleet.sandbox.fails(&fleet.at("update app old --download-only"), 1, "only a folder");
    fleet.assert_has(1);
}
