//! Unfinished files: all in the data folder, and within `--max-spool`.

use std::io::{Read, Write};

use patchway_client::wire::Sha256;

use crate::reports::report;
use crate::support::fixtures::{noise, versions};
use crate::support::{Process, TestApp, eventually};

const KIB: usize = 1 << 10;

#[test]
fn payloads_are_built_and_rechecked_without_a_temporary_folder() {
    let app = TestApp::start("--workers 0 --bases 0");
    let mut worker = app.command("worker --effort fast");
    let worker = Process::start(worker.env("TMPDIR", "/dev/null/none"));
    // More new bytes than a payload keeps in memory.
    let old = noise(1, 1024 * KIB);
    let files = [old.clone(), [old, noise(2, 4200 * KIB)].concat()];
    app.publish_all(&files);
    for (done, format) in ["crau", "crau-in-place"].into_iter().enumerate() {
        app.build("1", "2", &[format]);
        let query = format!("from=1&formats={format}");
        app.assert_serves(&query, format, "none", &files);
        let blamed = [(app.plan(&query).options[0].sha256, "apply")];
        report(&app, "demo", Sha256::of(&files[1]), true, &blamed).expect(202);
        eventually("the recheck", || worker.records("patch is sound").get(done).cloned());
    }
}

/// Sends an upload of unknown length, and returns the whole answer.
fn put_chunked(app: &TestApp, version: &str, size: usize) -> String {
    let mut upload = app.begin_upload(version, "Transfer-Encoding: chunked");
    let chunk = format!("{KIB:x}\r\n{}\r\n", "x".repeat(KIB));
    upload.write_all((chunk.repeat(size / KIB) + "0\r\n\r\n").as_bytes()).unwrap();
    let mut answer = String::new();
    upload.read_to_string(&mut answer).unwrap();
    answer
}

#[test]
fn an_upload_hears_whether_it_can_never_fit_or_must_wait() {
    let app = TestApp::start("--workers 0 --max-spool 16KiB");
    app.put("1", &[1; 16 * KIB + 1]).refused(413, "raise its --max-spool");
    let answer = put_chunked(&app, "1", 17 * KIB);
    assert!(answer.starts_with("HTTP/1.1 413") && answer.contains("--max-spool"), "{answer}");

    // A declared length has all its room from the start.
    let under_way = app.begin_upload("1", &format!("Content-Length: {}", 10 * KIB));
    eventually("the upload to begin", || app.files_in("tmp").pop());
    let refusal = app.put("2", &[2; 7 * KIB]).refused(503, "try again later");
    assert!(!refusal.header("retry-after").is_empty());
    assert!(put_chunked(&app, "2", 7 * KIB).starts_with("HTTP/1.1 503"));
    app.put("2", &[2; 6 * KIB]).expect(201);

    drop(under_way);
    eventually("all the room", || (app.put("3", &[3; 16 * KIB]).status == 201).then_some(()));
    assert!(put_chunked(&app, "4", 16 * KIB).starts_with("HTTP/1.1 201"));
}

#[test]
fn a_job_waits_for_room_without_using_an_attempt() {
    let app = TestApp::start("--bases 0 --max-attempts 1 --max-spool 256KiB");
    let files = versions(2);
    app.publish_all(&files);
    let under_way = app.begin_upload("3", &format!("Content-Length: {}", 250 * KIB));
    eventually("the upload to begin", || app.files_in("tmp").pop());
    app.build("1", "2", &["native"]);
    let postponed = app.server.wait_for("no patch");
    assert!(postponed["reason"].as_str().unwrap().contains("--max-spool"), "{postponed}");

    drop(under_way);
    app.assert_serves("from=1", "native", "none", &files);
}

#[test]
fn a_job_that_can_never_fit_fails_at_once_and_a_smaller_patch_is_built() {
    let app = TestApp::start("--workers 0 --bases 0");
    let mut files = versions(2);
    files.push([&files[0][..16 * KIB], &noise(9, 16 * KIB)].concat());
    app.publish_all(&files);
    // A bucket's inputs are copied. That leaves 8 KiB for the patch either way.
    let spool = if app.backend.remote.is_some() { 72 } else { 8 };
    let _worker = app.worker(&format!("--effort fast --max-spool {spool}KiB"));
    app.build("1", "3", &["native"]);
    let patch = app.patch_in("failed");
    assert!(patch["reason"].as_str().unwrap().contains("raise its --max-spool"), "{patch}");
    assert_eq!(patch["attempts"], 1);

    app.build("1", "2", &["native"]);
    app.assert_serves("from=1&to=2", "native", "none", &files);
}
