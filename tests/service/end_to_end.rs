//! The main job, with nothing but the `patchway` program.

use std::fs;

use crate::support::fixtures::apk;
use crate::support::{TestApp, formats};

#[test]
fn an_apk_is_updated_byte_for_byte_through_a_native_patch() {
    update_apk(None, "native");
}

#[test]
fn an_apk_is_updated_byte_for_byte_through_a_file_by_file_patch() {
    update_apk(Some("bsdiff,file-by-file"), "file-by-file");
}

fn update_apk(accepted: Option<&str>, format: &str) {
    let app = TestApp::start("");
    // Away from the server's folder, and with no token given.
    let dir = tempfile::tempdir().unwrap();
    let run = |arguments: &str| {
        let mut command = app.command(&format!("{arguments} --server http://{}", app.address));
        let output = command.current_dir(&dir).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    };
    let (old, new) = (apk(1), apk(2));
    fs::write(dir.path().join("old.apk"), &old).unwrap();
    fs::write(dir.path().join("new.apk"), &new).unwrap();
    run("publish demo 1.0 old.apk");
    run("publish demo 2.0 new.apk");

    let plan = app.final_plan(&format!("from=1.0&formats={}", accepted.unwrap_or_default()));
    assert_eq!(formats(&plan), [format, "full"]);
    assert!(plan.options[0].size < 1000, "the patch has {} bytes", plan.options[0].size);

    // With the full file gone, only the patch can do it.
    app.backend.remove_blob(plan.target.sha256);
    let flag = accepted.map(|list| format!("--formats {list}")).unwrap_or_default();
    run(&format!("update demo old.apk {flag}"));
    assert!(fs::read(dir.path().join("old.apk")).unwrap() == new);
}
