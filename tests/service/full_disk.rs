//! A data folder that fills up, and has room again. A limit on the server's file size stands in for
//! it, since that takes no privilege.
#![cfg(target_os = "linux")]

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use crate::shell::after;
use crate::support::fixtures::{noise, versions};
use crate::support::{Process, TestApp, eventually, formats};

const MIB: usize = 1 << 20;

/// A server whose writes past the limit fail, rather than kill it.
fn start(flags: &str) -> TestApp {
    let mut app = TestApp::start("--workers 0");
    app.server.kill();
    let serve = app.command(&format!("serve --listen 127.0.0.1:0 --bases 0 {flags}"));
    app.server = Process::start(&mut after("trap '' XFSZ", &serve));
    app.address = app.server.wait_for("listening on")["address"].as_str().unwrap().to_owned();
    app
}

/// `None` makes room again.
fn limit_files(app: &TestApp, size: Option<usize>) {
    let ours = getrlimit(Resource::Fsize);
    let limit = Rlimit { current: size.map(|size| size as u64).or(ours.current), ..ours };
    prlimit(Pid::from_raw(app.server.id() as i32), Resource::Fsize, limit).unwrap();
}

#[test]
fn an_upload_that_does_not_fit_hears_why_and_leaves_nothing() {
    let app = start("--workers 0");
    let files = versions(1);
    app.publish_all(&files);
    limit_files(&app, Some(2 * MIB));
    // One fails at its last write. The other fails with more to come than a socket holds.
    for size in [2 * MIB + 1, 32 * MIB] {
        let refusal = app.put("2", &vec![7; size]).refused(507, "disk is full");
        assert_eq!(refusal.header("retry-after"), "");
        assert_eq!(app.files_in("tmp"), [0u64; 0]);
    }
    assert_eq!(app.backend.blob_sizes(), [files[0].len() as u64]);
    assert!(app.get(&app.plan("").options[0].url).expect(200).body == files[0]);

    limit_files(&app, None);
    app.put("2", &vec![7; 2 * MIB + 1]).expect(201);
}

#[test]
fn a_patch_that_does_not_fit_uses_no_attempt_and_is_built_once_there_is_room() {
    let app = start("--max-attempts 1 --effort fast");
    let old = noise(1, MIB);
    let files = [old.clone(), [old, noise(2, 2 * MIB)].concat()];
    app.publish_all(&files);
    limit_files(&app, Some(3 * MIB / 2));
    app.build("1", "2", &["native"]);
    let patch = eventually("a failed attempt", || {
        app.list("patches").pop().filter(|patch| patch["reason"].is_string())
    });
    assert!(patch["reason"].as_str().unwrap().contains("File too large"), "{patch}");
    assert_ne!(patch["state"], "failed");

    limit_files(&app, None);
    app.assert_serves("from=1", "native", "none", &files);
    eventually("an empty scratch folder", || app.files_in("tmp").is_empty().then_some(()));
}

#[test]
fn clients_still_update_while_the_catalog_cannot_grow() {
    let app = start("--workers 0");
    let files = versions(3);
    app.publish_all(&files[..2]);
    // Under `tests/backends.sh` the catalog is on another server's disk, and does grow.
    let is_local = app.backend.remote.is_none();
    limit_files(&app, is_local.then(|| app.files_in("catalog.db-wal")[0] as usize));

    let plan = app.plan("from=1");
    assert_eq!((formats(&plan), plan.pending), (vec!["full"], !is_local));
    assert!(app.get(&plan.options[0].url).expect(200).body == files[1]);
    if is_local {
        app.put("3", &files[2]).refused(503, "catalog");
    }

    limit_files(&app, None);
    app.put("3", &files[2]).expect(201);
    assert!(app.plan("from=1").pending);
}
