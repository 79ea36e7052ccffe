//! The queue, and the limits on a diff.

use patchway_client::wire::Sha256;
use rustix::process::Signal;
use serde_json::Value;

use crate::support::fixtures::{apk, slow_pair, versions};
use crate::support::{Reply, TestApp, eventually, formats, is_running, signal};

fn wait_for_patch(app: &TestApp, pair: &str) -> Reply {
    app.request("GET", &format!("/v1/apps/demo/patches/{pair}"), &[("prefer", "wait=60")], b"")
}

#[track_caller]
fn assert_reason(patch: &Value, cause: &str) {
    assert!(patch["reason"].as_str().unwrap().contains(cause), "{patch}");
}

#[test]
fn an_upload_queues_patches_from_the_latest_few_releases() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(5));
    let hashes: Vec<_> = app.list("releases").iter().map(|r| r["sha256"].clone()).collect();
    let patches = app.list("patches");
    let to_latest = patches.iter().rev().filter(|patch| patch["to_sha256"] == hashes[0]);
    let bases: Vec<_> = to_latest.map(|patch| patch["from_sha256"].clone()).collect();
    assert_eq!(bases, hashes[1..4]);
}

#[test]
fn a_missing_patch_is_built_once_however_many_ask() {
    let app = &TestApp::start("--workers 2 --bases 0 --effort fast");
    app.publish_all(&versions(2));
    std::thread::scope(|scope| {
        for _ in 0..20 {
            scope.spawn(|| app.plan("from=1"));
            scope.spawn(|| wait_for_patch(app, "1/2").expect(307));
        }
    });
    assert_eq!(app.list("patches").len(), 1);
    assert_eq!(app.server.records("diff started").len(), 1);
}

#[test]
fn the_patch_route_says_when_to_return_and_then_redirects() {
    let app = TestApp::start("--workers 0 --bases 0");
    app.publish_all(&[apk(1), apk(2)]);
    let pair = "1/2?format=file-by-file&encoding=zstd";
    let early = app.get(&format!("/v1/apps/demo/patches/{pair}")).expect(202);
    assert_eq!(early.header("retry-after"), "2");

    let _worker = app.worker("");
    let patch = app.get(wait_for_patch(&app, pair).expect(307).header("location")).expect(200).body;
    assert!(patch.starts_with(&[0x28, 0xB5, 0x2F, 0xFD]), "not zstd");
    wait_for_patch(&app, "1/2?format=bsdiff&encoding=xz").refused(422, "encoding xz");
}

#[test]
fn the_admin_builds_a_pair_in_any_formats_and_both_appliers_verify_them() {
    let app = TestApp::start("--bases 0");
    app.publish_all(&[apk(1), apk(2)]);
    let names = ["bsdiff", "bsdf2", "file-by-file"];
    assert_eq!(
        app.build("1", "2", &names).expect(202).json()["items"].as_array().unwrap().len(),
        3
    );
    let built = |patch: &Value| patch["size"].is_u64() && patch["build_ms"].is_u64();
    let patches =
        eventually("patches", || Some(app.list("patches")).filter(|p| p.iter().all(built)));
    assert!(patches.iter().all(|patch| patch["cross_checked"] == true), "{patches:?}");
}

#[test]
fn the_queue_is_bounded_and_clients_cannot_take_the_admins_share() {
    let app = TestApp::start("--workers 0 --bases 0 --client-queue 2 --admin-queue 1");
    let files = versions(5);
    app.publish_all(&files);
    assert!(app.plan("from=1").pending && app.plan("from=2").pending);
    assert!(!app.plan("from=3").pending);
    let full = app.get("/v1/apps/demo/patches/3/5").refused(503, "queue is full");
    assert!(!full.header("retry-after").is_empty());
    app.get("/v1/apps/demo/patches/1/5").expect(202);

    app.build("4", "5", &[]).expect(202);
    app.build("3", "5", &[]).refused(503, "queue is full");
    assert_eq!(app.list("patches").len(), 3);

    let worker = app.worker("");
    worker.wait_for("patch ready");
    assert_eq!(worker.records("patch ready")[0]["span"]["old"], Sha256::of(&files[3]).to_string());
}

#[test]
fn a_diff_that_passes_its_time_limit_is_killed_retried_and_then_failed() {
    let mut app = TestApp::start("--diff-timeout 10ms --max-attempts 2");
    app.publish_all(&slow_pair());
    let patch = app.patch_in("failed");
    assert_eq!(patch["attempts"], 2);
    assert_reason(&patch, "time limit of 10ms");
    let diff = app.server.diff_process();
    eventually("the diff to die", || (!is_running(diff)).then_some(()));
    wait_for_patch(&app, "1/2").refused(422, "could not be built");

    app.restart("");
    app.build("1", "2", &[]).expect(202);
    assert!(app.patch_in("ready")["reason"].is_null());
}

#[test]
#[cfg(target_os = "linux")]
fn a_diff_that_passes_its_memory_limit_fails_and_the_server_goes_on() {
    let app = TestApp::start("--diff-memory 32MiB --diff-threads 1 --max-attempts 1");
    app.publish_all(&slow_pair());
    assert_reason(&app.patch_in("failed"), "memory allocation of");
    assert_eq!(formats(&app.plan("from=1")), ["full"]);
}

#[test]
fn a_diff_that_crashes_is_tried_again() {
    let app = TestApp::start("");
    app.publish_all(&slow_pair());
    signal(app.server.diff_process(), Signal::KILL);
    assert_reason(&app.server.wait_for("no patch"), "SIGKILL");
    assert_eq!(app.patch_in("ready")["attempts"], 2);
}

#[test]
fn an_archive_that_expands_past_the_limit_is_refused_once_and_another_format_tried() {
    let app = TestApp::start("--max-expanded 200KiB --bases 0");
    app.publish_all(&[apk(1), apk(2)]);
    let query = "from=1&formats=file-by-file,bsdf2";
    app.plan(query);
    let patch = app.patch_in("unsuitable");
    assert_eq!(patch["attempts"], 1);
    assert_reason(&patch, "limit");
    wait_for_patch(&app, "1/2?format=file-by-file").refused(422, "limit");
    app.final_plan(query);
    assert_eq!(app.list("patches")[0]["format"], "bsdf2");
}

#[test]
fn no_patch_is_made_from_a_damaged_blob() {
    let app = TestApp::start("--workers 0");
    let files = versions(3);
    app.publish_all(&files[..2]);
    app.backend.write_blob(Sha256::of(&files[0]), &files[2]);
    let _worker = app.worker("--max-attempts 1");
    assert_reason(&app.patch_in("failed"), "is damaged");
}

#[test]
fn a_job_that_keeps_killing_its_worker_is_given_up() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&slow_pair());
    let mut doomed = app.worker("--lease 200ms");
    doomed.diff_process();
    doomed.kill();
    let _worker = app.worker("--max-attempts 1");
    assert_reason(&app.patch_in("failed"), "worker died");
}
