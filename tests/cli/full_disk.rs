//! A disk that fills up. A limit on file size stands in for it, since that takes no privilege.

use std::fs::File;

use patchway_client::wire::Sha256;
use patchway_delta::Format;

use crate::sandbox::Sandbox;
use crate::server::Server;
use crate::shell::after;

/// 32 KiB, or 64 in some shells: room for a patch between `old` and `new`, and not for either.
const FULL: &str = "trap '' XFSZ; ulimit -f 64";
const CAUSE: &str = "File too large";

#[test]
fn diff_leaves_no_part_of_a_patch_and_keeps_an_earlier_one() {
    let sandbox = Sandbox::new();
    sandbox.write("other", b"nothing like the new file");
    sandbox.write("patch", b"earlier");
    for format in Format::ALL {
        let diff = format!("diff other new -o patch --format {format} --effort fast");
        sandbox.fails_under(FULL, &diff, CAUSE);
        assert_eq!(sandbox.read("patch"), b"earlier");
    }
}

#[test]
fn apply_leaves_no_output_and_spares_the_old_file() {
    let sandbox = Sandbox::new();
    let (old, hash) = (sandbox.read("old"), Sha256::of(&sandbox.read("new")));
    for format in Format::ALL {
        sandbox.succeeds(&format!("diff old new -o patch --format {format} --effort fast"));
        for output in ["out", "old"] {
            let apply = format!("apply old patch -o {output} --sha256 {hash}");
            sandbox.fails_under(FULL, &apply, CAUSE);
            assert!(sandbox.read("old") == old, "{format}");
        }
    }
}

#[test]
fn a_temporary_file_that_does_not_fit_names_its_folder() {
    let (sandbox, folder) = (Sandbox::new(), tempfile::tempdir().unwrap());
    sandbox.succeeds("diff old new -o patch --format crau-in-place");
    for arguments in ["apply old - -o out", "apply old patch -o /dev/null"] {
        let mut apply = after(FULL, &sandbox.command(arguments));
        apply.env("TMPDIR", folder.path()).stdin(File::open(sandbox.path("new")).unwrap());
        sandbox.expect_failure(apply, 1, &format!("{}: {CAUSE}", folder.path().display()));
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn an_update_in_place_says_to_run_it_again_and_then_finishes() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("diff old new -o patch --format crau-in-place");
    let (names, apply) = (sandbox.names(), "apply old patch --in-place");
    let stopped = after(FULL, &sandbox.command(apply)).output().unwrap();
    let message = String::from_utf8(stopped.stderr).unwrap();
    assert_eq!(stopped.status.code(), Some(1));
    assert!(message.contains(CAUSE) && message.contains("run this again"), "{message}");

    sandbox.succeeds(apply);
    assert!(sandbox.read("old") == sandbox.read("new"));
    assert_eq!(sandbox.names(), names);
}

#[test]
fn update_keeps_the_file_and_its_patch_but_no_download_that_filled_the_disk() {
    let sandbox = Sandbox::new();
    let server = Server::start(&sandbox);
    sandbox.succeeds(&format!("publish app 1 old {}", server.flag));
    sandbox.succeeds(&format!("publish app 2 new {}", server.flag));
    sandbox.write("file", &sandbox.read("old"));
    let update = format!("update app file --wait 60 --client-id test {}", server.flag);

    sandbox.fails_under(FULL, &format!("{update} --formats full"), CAUSE);
    let stopped = after(FULL, &sandbox.command(&update)).output().unwrap();
    assert!(String::from_utf8(stopped.stderr).unwrap().contains(CAUSE));
    assert!(sandbox.read("file") == sandbox.read("old"));
    assert!(sandbox.succeeds(&update).contains("patch: downloaded 0 B"));
    assert!(sandbox.read("file") == sandbox.read("new"));
}
