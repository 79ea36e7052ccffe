//! `diff`, `apply` and `explain` of folders.

use patchway_fixtures::folders::{Folder, releases};

use crate::sandbox::Sandbox;

fn with_patch() -> (Sandbox, [Folder; 2]) {
    let (sandbox, folders) = (Sandbox::new(), releases());
    folders.iter().zip(["v1", "v2"]).for_each(|(folder, name)| folder.write(&sandbox.path(name)));
    sandbox.succeeds("diff v1 v2 -o patch");
    (sandbox, folders)
}

#[test]
fn a_patch_makes_a_new_folder_or_changes_the_old_one() {
    let (sandbox, [old, new]) = with_patch();
    assert!(sandbox.succeeds("explain patch").contains("notes.gz"));
    std::fs::create_dir(sandbox.path("empty")).unwrap();
    for output in ["out", "empty/"] {
        sandbox.succeeds(&format!("apply v1 patch -o {output}"));
        assert_eq!(Folder::read(&sandbox.path(output)), new);
    }
    assert_eq!(Folder::read(&sandbox.path("v1")), old);
    for _ in 0..2 {
        sandbox.succeeds("apply v1 patch -o v1");
        assert_eq!(Folder::read(&sandbox.path("v1")), new);
    }
    assert_eq!(sandbox.names(), ["empty", "new", "old", "out", "patch", "v1", "v2"]);
}

#[test]
fn what_does_not_fit_is_refused_and_nothing_is_left() {
    let (sandbox, [_, new]) = with_patch();
    sandbox.fails("apply v2 patch -o out", 1, "wrong old file");
    sandbox.fails("apply old patch -o out", 1, "is for a folder");
    sandbox.fails("apply v1 patch -o v2", 1, "empty or missing");
    sandbox.fails("apply v1 patch -o old", 1, "old");
    sandbox.fails("apply v1 patch -o out --max-output 100KB", 1, "over the limit");
    sandbox.fails(&format!("apply v1 patch -o out --sha256 {}", "0".repeat(64)), 1, "SHA-256");
    sandbox.fails("diff v1 new -o out", 1, "two files or two folders");
    sandbox.fails("diff v1 v2 -o out --format bsdiff", 2, "is native");
    sandbox.succeeds("diff old new -o plain");
    sandbox.fails("apply v1 plain -o out", 1, "is for a file");

    sandbox.write("v1/log", b"mine");
    sandbox.fails("apply v1 patch --in-place", 1, "other files");
    sandbox.succeeds("apply v1 patch --in-place --exclude log");
    assert_eq!(Folder::read(&sandbox.path("v1")), new.with_file("log", "mine"));
}
