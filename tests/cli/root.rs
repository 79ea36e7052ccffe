//! Other users, mounts and partitions, which only root can set up.
#![cfg(target_os = "linux")]

use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::process::Command;

use patchway_client::wire::Sha256;

use crate::images::{answer, plan, serve};
use crate::sandbox::Sandbox;
use crate::server::Server;
use crate::shell::after;

const USER: u32 = 1234;

fn set_mode(sandbox: &Sandbox, name: &str, mode: u32) {
    fs::set_permissions(sandbox.path(name), Permissions::from_mode(mode)).unwrap();
}

/// A sandbox with `mode` and a copy of the program, since the build's folder may be closed to `USER`.
fn shared(mode: u32) -> Sandbox {
    let sandbox = Sandbox::new();
    system(&sandbox, &format!("install -m 755 '{}' patchway", env!("CARGO_BIN_EXE_patchway")));
    set_mode(&sandbox, ".", mode);
    sandbox
}

fn as_user(sandbox: &Sandbox, arguments: &str) -> Command {
    let mut command = Command::new(sandbox.path("patchway"));
    command
        .args(arguments.split(' '))
        .current_dir(sandbox.path("."))
        .env_clear()
        .uid(USER)
        .gid(USER);
    command
}

/// Expects success, and returns standard error.
#[track_caller]
fn warnings(mut command: Command) -> String {
    let output = command.output().unwrap();
    let message = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.success(), "{message}");
    message
}

#[track_caller]
pub fn system(sandbox: &Sandbox, line: &str) -> String {
    let output = Command::new("sh").args(["-c", line]).current_dir(sandbox.path(".")).output();
    let output = output.unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().into()
}

/// Runs a shell line when it is dropped.
pub struct Undo<'a>(pub &'a Sandbox, pub String);

impl Drop for Undo<'_> {
    fn drop(&mut self) {
        system(self.0, &self.1);
    }
}

/// An update of `old` whose server gives a plan and no more, so that any download would fail.
fn update_without_downloads(sandbox: &Sandbox) -> String {
    sandbox.succeeds("diff old new -o bsdiff --format bsdiff");
    let (url, _server) = serve(vec![plan(sandbox, "bsdiff")]);
    format!("update app old --no-report --retry-for 0 --server {url}")
}

#[test]
#[ignore = "needs root, unshare, mount and chattr"]
fn root_learns_why_a_file_cannot_be_replaced_before_any_download() {
    let sandbox = Sandbox::new();
    for (set_up, cause) in [
        ("mount --bind old old", "it is a mount point"),
        ("mount --bind -o ro . .; cd $PWD", "read-only file system"),
    ] {
        let update = after(set_up, &sandbox.command(&update_without_downloads(&sandbox)));
        let mut private = Command::new("unshare");
        private.arg("--mount").arg(update.get_program()).args(update.get_args());
        private.current_dir(sandbox.path("."));
        sandbox.expect_failure(private, 1, cause);
    }
    system(&sandbox, "chattr +i old");
    let _thaw = Undo(&sandbox, "chattr -i old".into());
    sandbox.fails(&update_without_downloads(&sandbox), 1, "chattr");
    sandbox.fails("diff new new -o old", 1, "chattr");
}

#[test]
#[ignore = "needs root"]
fn root_may_close_a_folder_and_a_user_is_told_so() {
    for (mode, cause) in [(0o1777, "sticky folder"), (0o755, "may not write to its folder")] {
        let sandbox = shared(mode);
        sandbox.expect_failure(as_user(&sandbox, &update_without_downloads(&sandbox)), 1, cause);
        let update = update_without_downloads(&sandbox).replace("app old", "app new");
        assert_eq!(warnings(as_user(&sandbox, &update)), "");
    }
}

#[test]
#[ignore = "needs root"]
fn root_owned_rights_that_a_user_cannot_keep_are_named_and_not_passed_on() {
    let sandbox = shared(0o777);
    set_mode(&sandbox, "old", 0o6774);
    sandbox.succeeds("diff old new -o patch");
    let said = warnings(as_user(&sandbox, "apply old patch -o old"));
    for lost in ["its owner 0", "its group 0", "its set-ID bits"] {
        assert!(said.contains(&format!("did not keep {lost}")), "{said}");
    }
    assert_eq!(sandbox.path("old").metadata().unwrap().mode() & 0o7777, 0o744);
}

#[test]
#[ignore = "needs root"]
fn root_leaves_nothing_in_the_way_of_the_files_owner() {
    let sandbox = shared(0o1777);
    chown(sandbox.path("old"), Some(USER), Some(USER)).unwrap();
    sandbox.succeeds("diff old new -o bsdiff --format bsdiff");
    let (url, _mock) = serve(vec![plan(&sandbox, "bsdiff"), answer(&sandbox.read("bsdiff"), 9)]);
    let broken = sandbox.command(&format!("update app old --retry-for 0 --server {url}")).output();
    assert!(!broken.unwrap().status.success() && sandbox.path(".old.patchway").exists());
    sandbox.write(".old.patchway-lock", b"");

    let server = Server::start(&sandbox);
    sandbox.succeeds("keygen key");
    sandbox.succeeds(&format!("publish app 1 old --key key {}", server.flag));
    let update = format!("update app old --public-key key.pub {}", server.flag);
    assert_eq!(warnings(as_user(&sandbox, &update)), "");
    fs::remove_file(sandbox.path(".old.patchway-trust")).unwrap();
    assert_eq!(warnings(after("umask 077", &sandbox.command(&update))), "");
    sandbox.succeeds(&format!("publish app 2 new --key key {}", server.flag));
    assert_eq!(warnings(as_user(&sandbox, &update)), "");
    assert!(sandbox.read("old") == sandbox.read("new"));

    chown(sandbox.path(".old.patchway-trust"), Some(USER + 1), None).unwrap();
    sandbox.fails(&update, 1, "another user has put it");
}

#[test]
#[ignore = "needs root and losetup"]
fn root_checks_the_hash_of_an_image_on_a_larger_partition() {
    let sandbox = Sandbox::new();
    system(&sandbox, "mkdir state; cp old a; truncate -s 1M a b");
    let [a, b] = ["a", "b"].map(|name| system(&sandbox, &format!("losetup --find --show {name}")));
    let _detach = Undo(&sandbox, format!("losetup --detach {a} {b}"));
    let [wrong, right] = ["old", "new"].map(|name| Sha256::of(&sandbox.read(name)));
    for (format, flags) in [("crau", format!("-o {b}")), ("crau-in-place", "--in-place".into())] {
        sandbox.succeeds(&format!("diff old new -o payload --format {format}"));
        let apply = format!("apply {a} payload {flags} --state-dir state --sha256");
        sandbox.succeeds(&format!("{apply} {right}"));
        sandbox.succeeds(&format!("{apply} {right}"));
        sandbox.fails(&format!("{apply} {wrong}"), 1, &format!("has SHA-256 {right}"));
    }
}
