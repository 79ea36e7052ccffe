//! `diff`, `apply` and `explain`.

use std::fs::{self, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use patchway_client::wire::Sha256;

use crate::sandbox::Sandbox;

fn with_patch() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.succeeds("diff old new -o patch --format bsdiff");
    sandbox
}

#[test]
fn a_patch_is_small_and_rebuilds_the_new_file() {
    let sandbox = Sandbox::new();
    for flags in ["", " --format bsdf2 --effort fast", " --format file-by-file --encoding zstd"] {
        sandbox.succeeds(&format!("diff old new -o patch{flags}"));
        sandbox.succeeds("apply old patch -o out");
        assert!(sandbox.read("out") == sandbox.read("new"));
        assert!(sandbox.read("patch").len() < 500);
    }
}

#[test]
fn the_default_is_native_which_states_its_memory_and_needs_no_hash_to_replace_old() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("diff old new -o patch");
    assert!(sandbox.succeeds("explain patch").starts_with("native patch"));
    sandbox.fails("apply old patch -o out --max-memory 1KiB", 1, "memory");
    sandbox.succeeds("apply old patch -o old --max-memory 128MiB");
    assert!(sandbox.read("old") == sandbox.read("new"));
}

#[test]
fn a_native_patch_states_its_work_and_may_be_declined_for_it() {
    let sandbox = Sandbox::new();
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/crates/delta/tests/golden/codecs.base");
    sandbox.write("empty", b"");
    sandbox.write("patch", &fs::read(golden).unwrap());
    assert!(sandbox.succeeds("explain patch").contains(" ms of compressing."));
    assert!(!sandbox.succeeds("explain patch --json").contains("\"work_ms\": null"));
    sandbox.fails("apply empty patch -o out --max-work 1ms", 1, "over the limit of 1.0ms");
    sandbox.succeeds("apply empty patch -o out --max-work 10s");
}

#[test]
fn a_native_patch_keeps_to_the_revision_that_is_asked_for() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("diff old new -o patch --revision 1");
    assert!(sandbox.succeeds("explain patch").starts_with("native patch, revision 1,"));
    assert!(sandbox.succeeds("explain patch --json").contains("\"revision\": 1"));
    for revision in [0, patchway_delta::NATIVE_REVISION + 1] {
        sandbox.fails(&format!("diff old new -o other --revision {revision}"), 2, "--revision");
    }
    sandbox.fails("diff old new -o other --revision 1 --format bsdiff", 2, "no revisions");
}

#[test]
fn empty_files_round_trip() {
    let sandbox = Sandbox::new();
    sandbox.write("empty", b"");
    for (old, new) in [("empty", "new"), ("old", "empty")] {
        sandbox.succeeds(&format!("diff {old} {new} -o patch"));
        sandbox.succeeds(&format!("apply {old} patch -o out"));
        assert!(sandbox.read("out") == sandbox.read(new));
    }
}

#[test]
fn the_old_file_can_be_replaced_and_keeps_its_mode() {
    let sandbox = with_patch();
    fs::set_permissions(sandbox.path("old"), Permissions::from_mode(0o750)).unwrap();
    let hash = Sha256::of(&sandbox.read("new"));
    sandbox.fails("apply old patch -o old", 2, "needs --sha256");
    sandbox.succeeds(&format!("apply old patch -o old --sha256 {hash}"));
    assert!(sandbox.read("old") == sandbox.read("new"));
    assert_eq!(sandbox.path("old").metadata().unwrap().permissions().mode() & 0o777, 0o750);
}

#[test]
fn a_failed_apply_leaves_no_output_and_spares_the_old_file() {
    let sandbox = with_patch();
    let (old, patch) = (sandbox.read("old"), sandbox.read("patch"));
    sandbox.write("cut", &patch[..patch.len() / 2]);
    let other = Sha256::of(b"other");
    let hash = Sha256::of(&sandbox.read("new"));
    for (output, checked) in ["out", "old"].map(|it| (it, format!("{it} --sha256 {hash}"))) {
        sandbox.fails(&format!("apply old cut -o {checked}"), 1, "cannot apply cut: ");
        sandbox.fails(&format!("apply old new -o {output}"), 1, "cannot apply new: ");
        sandbox.fails(&format!("apply old patch -o {output} --sha256 {other}"), 1, "SHA-256");
        sandbox.fails(&format!("apply old patch -o {checked} --max-output 1KiB"), 1, "limit");
        assert!(sandbox.read("old") == old);
    }
}

#[test]
fn pipes_work_in_and_out() {
    let sandbox = with_patch();
    let mut command = sandbox.command("apply old /dev/stdin -o /dev/stdout");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(&sandbox.read("patch")).unwrap();
    assert!(child.wait_with_output().unwrap().stdout == sandbox.read("new"));
}

#[test]
fn explain_prints_a_table_or_json() {
    let sandbox = Sandbox::new();
    sandbox.succeeds("diff old new -o patch --format zucchini");
    let table = sandbox.succeeds("explain patch");
    for text in ["zucchini patch, encoding xz", "estimates", "%  extra data", ": raw ("] {
        assert!(table.contains(text), "{table}");
    }
    let json: serde_json::Value =
        serde_json::from_str(&sandbox.succeeds("explain patch --json")).unwrap();
    let sections = json["sections"].as_array().unwrap();
    let total: u64 = sections.iter().map(|it| it["bytes"].as_u64().unwrap()).sum();
    assert!(json["size"] == total && total == sandbox.read("patch").len() as u64);
    assert_eq!(json["parts"][0]["method"], "raw");
    sandbox.fails("explain old", 1, "cannot explain old: unsupported: no known patch format");
}

#[test]
fn a_file_error_names_the_file() {
    let sandbox = Sandbox::new();
    sandbox.fails("diff absent new -o patch", 1, "cannot read absent: No such file");
    sandbox.fails("diff . new -o patch", 1, "cannot read .: Is a directory");
    sandbox.fails("diff old new -o absent/patch", 1, "cannot write absent/patch: No such file");
}

#[test]
fn wrong_usage_exits_with_2() {
    let sandbox = Sandbox::new();
    sandbox.fails("diff old new", 2, "--output");
    sandbox.fails("diff old new -o patch --format rar", 2, "file-by-file");
    sandbox.fails("diff old new -o patch --format bsdiff --encoding xz", 2, "takes no xz");
    sandbox.fails("diff old new -o ./new", 2, "would replace the input");
    sandbox.fails("publish app ../1 new", 2, "invalid version");
    sandbox.fails("update app old --server ftp://localhost", 2, "http://");
}
