//! Starting, stopping and crashing.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use patchway_client::wire::Sha256;
use rustix::process::Signal;
use serde_json::json;

use crate::support::fixtures::{noise, slow_pair};
use crate::support::{TestApp, eventually, formats, is_running, signal};

#[test]
fn a_first_start_makes_a_private_token_and_says_where() {
    let mut app = TestApp::start("");
    let mode = app.data("admin-token").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o777, 0o600);
    app.server.wait_for("patchway-data/admin-token");
    let bearer = app.bearer();
    assert!(!app.server.log().contains(&bearer["Bearer ".len()..]));

    app.restart("");
    app.request("GET", "/v1/apps", &[("authorization", &bearer)], b"").expect(200);
    let help = app.command("serve --help").output().unwrap().stdout;
    assert!(String::from_utf8(help).unwrap().contains("[default: 127.0.0.1:8080]"));
}

#[test]
fn a_given_token_is_used_and_an_empty_one_is_not() {
    let mut app = TestApp::start("--admin-token secret");
    app.request("GET", "/v1/apps", &[("authorization", "bearer secret")], b"").expect(200);
    assert!(!app.data("admin-token").exists());

    app.restart("--admin-token=");
    app.request("GET", "/v1/apps", &[("authorization", "Bearer ")], b"").expect(401);
    app.admin("GET", "/v1/apps", b"").expect(200);
}

#[test]
fn a_taken_port_is_a_clear_error() {
    let app = TestApp::start("");
    let second = app.command(&format!("serve --listen {}", app.address)).output().unwrap();
    assert_eq!(second.status.code(), Some(1));
    assert!(String::from_utf8(second.stderr).unwrap().contains("cannot listen on"));
    app.put("1", b"the first server is unharmed").expect(201);
}

#[test]
fn readiness_follows_a_store_in_a_folder_and_health_does_not() {
    let app = TestApp::start("");
    app.get("/readyz").expect(200);
    std::fs::remove_dir(app.data("blobs")).unwrap();
    app.get("/readyz").refused(503, "blob store");
    app.get("/healthz").expect(200);
}

#[test]
fn sigterm_lets_an_upload_finish_and_hands_the_job_back() {
    let mut app = TestApp::start("");
    app.publish_all(&slow_pair());
    let diff = app.server.diff_process();
    signal(diff, Signal::STOP);
    let mut upload = app.begin_upload("3?platform=b", "Content-Length: 4\r\nExpect: 100-continue");
    upload.read_exact(&mut [0; b"HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();

    signal(app.server.id(), Signal::TERM);
    app.server.wait_for("shutting down");
    upload.write_all(b"file").unwrap();
    assert!(std::io::read_to_string(upload).unwrap().starts_with("HTTP/1.1 201"));
    assert!(app.server.exit_status().success());
    eventually("the diff to die", || (!is_running(diff)).then_some(()));

    app.restart("--workers 0");
    assert_eq!(app.patch_in("queued")["attempts"], 0);
}

#[test]
fn a_stalled_upload_does_not_hold_up_shutdown_for_ever() {
    let mut app = TestApp::start("--shutdown-grace 100ms");
    let _stalled = app.begin_upload("1", "Content-Length: 4");
    eventually("the upload to start", || app.files_in("tmp").pop());
    signal(app.server.id(), Signal::TERM);
    assert!(app.server.exit_status().success());
    assert!(app.files_in("tmp").is_empty());
}

#[test]
#[cfg(target_os = "linux")]
fn a_diff_exits_when_its_worker_is_gone() {
    let app = TestApp::start("--workers 0");
    // Nobody writes to this input, so the diff can never finish by itself.
    let endless = app.home.path().join("endless");
    rustix::fs::mkfifoat(rustix::fs::CWD, &endless, rustix::fs::Mode::RUSR).unwrap();
    let input = json!({"path": endless, "sha256": Sha256::of(b"")});
    let task = json!({
        "old": input, "new": input, "output": "patch", "format": "bsdiff", "encoding": "none",
        "effort": "fast", "threads": 1, "max_expanded": 1 << 30, "max_memory": 1 << 30,
        "max_revision": 0,
    });
    let mut diff = app.command("build-patch");
    let mut diff = diff.stdin(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    writeln!(diff.stdin.take().unwrap(), "{}", json!({"Build": task})).unwrap();
    eventually("the diff to exit", || diff.try_wait().unwrap());
    assert_eq!(diff.wait_with_output().unwrap().stderr, b"");
}

#[test]
fn kill_9_during_an_upload_and_a_diff_loses_nothing_acknowledged() {
    let mut app = TestApp::start("--lease 2s");
    let mut unfinished = app.begin_upload("3", &format!("Content-Length: {}", 20 << 20));
    unfinished.write_all(&noise(3, 6 << 20)).unwrap();
    eventually("bytes on disk", || app.files_in("tmp").into_iter().find(|&size| size > 0));
    let files = slow_pair();
    app.publish_all(&files);
    let diff = app.server.diff_process();

    app.server.kill();
    eventually("the diff to die with its server", || (!is_running(diff)).then_some(()));
    app.restart("--workers 0");
    assert_eq!(app.list("patches")[0]["state"], "building", "the kill missed the diff");
    assert!(app.files_in("tmp").is_empty());
    assert_eq!((app.list("releases").len(), app.backend.blob_sizes().len()), (2, 2));
    for file in &files {
        assert!(app.get(&format!("/v1/blobs/{}", Sha256::of(file))).expect(200).body == *file);
    }

    app.restart("");
    let plan = app.final_plan("from=1");
    assert_eq!(formats(&plan), ["native", "full"]);
    let (patch, mut patched) = (app.get(&plan.options[0].url).body, Vec::new());
    patchway_delta::apply(&files[0], &patch, &mut patched, &Default::default()).unwrap();
    assert!(patched == files[1]);
    app.put("3", b"the version is still free").expect(201);
}
