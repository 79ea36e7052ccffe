//! `patchway gc` and `patchway verify`, beside a running server.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, SystemTime};

use patchway_client::wire::Sha256;
use serde_json::Value;

use crate::support::fixtures::{noise, versions};
use crate::support::{TestApp, eventually, formats};

/// Runs a subcommand, and returns its exit status and its JSON.
fn run(app: &TestApp, arguments: &str) -> (i32, Value) {
    let output = app.command(&format!("{arguments} --json")).output().unwrap();
    let json = serde_json::from_slice(&output.stdout);
    let json = json.unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
    (output.status.code().unwrap(), json)
}

fn gc(app: &TestApp, flags: &str) -> Value {
    let (status, collected) = run(app, &format!("gc --grace 0s {flags}"));
    assert_eq!(status, 0);
    collected
}

fn retired(collected: &Value) -> Vec<&str> {
    let releases = collected["retired"].as_array().unwrap();
    releases.iter().map(|release| release["version"].as_str().unwrap()).collect()
}

fn settle(app: &TestApp) {
    eventually("every patch", || {
        app.list("patches").iter().all(|patch| patch["state"] == "ready").then_some(())
    });
}

#[test]
fn retention_spares_what_a_channel_needs_and_a_dry_run_tells_the_truth() {
    let (app, files) = (TestApp::start("--bases 1"), versions(6));
    app.publish_all(&files[..5]);
    app.put("1?channel=lts", &files[0]).expect(200);
    app.put("6?rollout_percent=10", &files[5]).expect(201);
    settle(&app);
    for keeps_all in ["", "--keep 6", "--keep 0 --keep-for 1h"] {
        assert_eq!(gc(&app, keeps_all)["bytes"], 0, "{keeps_all}");
    }

    let planned = gc(&app, "--keep 0 --dry-run");
    assert_eq!(retired(&planned), ["2", "3", "4"]);
    assert_eq!(run(&app, "verify").1["blobs"], 6 + 5);
    let done = gc(&app, "--keep 0");
    assert_eq!((retired(&done), &done["bytes"]), (retired(&planned), &planned["bytes"]));
    assert_eq!(done["blobs"].as_array().unwrap().len(), 3 + 4);
    assert_eq!(run(&app, "verify"), (0, serde_json::json!({"blobs": 3 + 1, "damaged": []})));

    app.assert_serves("from=5&to=6", "native", "none", &files[4..]);
    assert_eq!(formats(&app.final_plan("from=3")), ["full"]);
    app.build("3", "5", &[]).refused(422, "no longer kept");
    app.put("3", &files[0]).refused(409, "other bytes");
    app.put("3?repair=true", &files[2]).expect(200);
    assert_eq!(app.plan("").target.version.as_str(), "5");
    app.assert_serves("from=3&to=5", "native", "none", &[files[2].clone(), files[4].clone()]);
}

#[test]
fn neither_the_input_of_a_job_nor_a_fresh_blob_is_removed() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(4));
    assert_eq!(retired(&gc(&app, "--keep 1")), [""; 0]);
    let _worker = app.worker("");
    settle(&app);
    let (_, within_grace) = run(&app, "gc --keep 1");
    assert_eq!((retired(&within_grace), &within_grace["bytes"]), (vec!["1", "2"], &0.into()));
    assert_eq!(gc(&app, "")["blobs"].as_array().unwrap().len(), 2 + 5);
}

#[test]
fn collection_racing_uploads_of_the_same_bytes_removes_no_live_blob() {
    let app = TestApp::start("--workers 0 --bases 0 --blob-cache 0");
    let enough = AtomicBool::new(false);
    let upload_and_withdraw = |seed: u64| {
        let file = noise(seed, 4096);
        for round in (0..).take_while(|_| !enough.load(Ordering::Relaxed)) {
            let release = format!("/v1/apps/app{seed}/releases/{round}");
            app.admin("PUT", &release, &file).expect(201);
            assert!(app.get(&format!("/v1/blobs/{}", Sha256::of(&file))).expect(200).body == file);
            app.admin("DELETE", &release, b"").expect(204);
            // Leaves the collector time to find the blob unused, and to be caught in the act.
            thread::sleep(Duration::from_millis(round * 37 % 200));
        }
    };
    app.put("1", b"").expect(201);
    thread::scope(|scope| {
        for seed in 1..=4 {
            scope.spawn(move || upload_and_withdraw(seed));
        }
        let collector = scope.spawn(|| {
            let mut removed = 0;
            eventually("the collector to win 20 races", || {
                removed += gc(&app, "--keep 0")["blobs"].as_array().unwrap().len();
                (removed >= 20).then_some(())
            });
        });
        let collected = collector.join();
        enough.store(true, Ordering::Relaxed);
        collected.unwrap();
    });
    assert_eq!(run(&app, "verify").0, 0);
}

#[test]
fn an_empty_catalog_is_not_taken_as_leave_to_empty_a_store() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(1));
    let output = app.command("gc --grace 0s --database-url sqlite:other.db").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("the wrong catalog"));
    assert_eq!((output.status.code(), run(&app, "verify").0), (Some(1), 0));
}

#[test]
fn verify_has_damaged_patches_built_again_and_names_damaged_releases() {
    let (app, files) = (TestApp::start("--bases 1 --blob-cache 0"), versions(3));
    app.publish_all(&files);
    settle(&app);
    let patch = app.plan("from=1&to=2").options[0].sha256;
    app.backend.write_blob(patch, b"rot");
    app.backend.remove_blob(Sha256::of(&files[2]));

    let (status, found) = run(&app, "verify --dry-run");
    let faults = found["damaged"].as_array().unwrap().iter();
    let mut faults: Vec<_> =
        faults.map(|it| (it["fault"].as_str(), it["releases"][0]["version"].as_str())).collect();
    faults.sort();
    assert_eq!((status, faults), (1, vec![(Some("altered"), None), (Some("missing"), Some("3"))]));
    assert_eq!(run(&app, "verify"), (1, found));

    app.put("3?repair=true", &files[2]).expect(200);
    settle(&app);
    assert_eq!(run(&app, "verify").0, 0);
    app.assert_serves("from=1&to=2", "native", "none", &files);
}

#[test]
fn a_file_keeps_its_patches_while_any_release_of_it_is_kept() {
    let (app, files) = (TestApp::start(""), versions(2));
    app.publish_all(&[files[0].clone(), files[0].clone(), files[1].clone()]);
    settle(&app);
    assert_eq!(retired(&gc(&app, "--keep 2")), ["1"]);
    eventually("the server to see it", || {
        (app.get("/v1/apps/demo/update?to=1").status == 404).then_some(())
    });
    app.assert_serves(&format!("from_sha256={}", Sha256::of(&files[0])), "native", "none", &files);
}

#[test]
fn fixing_a_release_retries_the_patches_that_it_spoiled() {
    let (app, files) = (TestApp::start("--max-attempts 1"), versions(2));
    app.put("1", &files[0]).expect(201);
    app.backend.write_blob(Sha256::of(&files[0]), b"rot");
    app.put("2", &files[1]).expect(201);
    app.patch_in("failed");
    app.put("1?repair=true", &files[0]).expect(200);
    app.assert_serves("from=1", "native", "none", &files);
}

#[test]
fn the_wrong_store_or_folder_is_refused_and_costs_no_patch() {
    let app = TestApp::start("");
    app.publish_all(&versions(2));
    settle(&app);
    let elsewhere = format!("--store-url file://{}/empty", app.home.path().display());
    for (arguments, cause) in [
        (format!("verify {elsewhere}"), "the wrong store"),
        (format!("worker {elsewhere}"), "the wrong store"),
        ("verify --data-dir typo --database-url=".into(), "there is no catalog"),
    ] {
        let output = app.command(&arguments).output().unwrap();
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause), "{arguments}");
        assert_eq!(output.status.code(), Some(1));
    }
    assert_eq!(app.list("patches")[0]["state"], "ready");
}

#[test]
fn gc_states_the_date_that_keep_for_comes_to() {
    let app = TestApp::start("--workers 0");
    let hour_ago = || SystemTime::now() - Duration::from_secs(3600);
    let earliest = hour_ago() - Duration::from_secs(1);
    let output = app.command("gc --keep-for 1h --dry-run").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let json = gc(&app, "--keep-for 1h");
    for date in
        [&text["cut-off ".len()..text.find(": ").unwrap()], json["cutoff"].as_str().unwrap()]
    {
        assert!(
            (earliest..hour_ago()).contains(&humantime::parse_rfc3339(date).unwrap()),
            "{text}"
        );
    }
    assert_eq!(gc(&app, "--keep-for 1000years")["cutoff"], "1970-01-01T00:00:00Z");
}

#[test]
fn in_a_folder_a_frozen_neighbour_holds_up_a_start_for_a_time_only() {
    let app = TestApp::start("--workers 0");
    let lock = std::fs::File::open(app.data("catalog.db.lock")).unwrap();
    lock.lock().unwrap();
    let output = app.command("gc --database-timeout 1s").output().unwrap();
    assert!(String::from_utf8_lossy(&output.stderr).contains("another process has held"));
}
