//! Several servers and workers that share one catalog and one store, and nothing else.

use std::sync::Barrier;

use patchway_client::wire::Sha256;
use rustix::process::Signal;

use crate::support::fixtures::{noise, slow_pair, versions};
use crate::support::{Backend, Process, TestApp, command, eventually, is_running, signal};

const QUICK_LEASE: &str = "--lease 2s --effort fast";

#[test]
fn two_hundred_requests_to_two_servers_cause_one_build() {
    let flags = "--workers 0 --bases 0";
    let first = TestApp::start(flags);
    let servers = [&first, &first.replica(flags)];
    let workers = servers.map(|server| server.worker("--effort fast --lease 1m"));
    workers.iter().for_each(|worker| drop(worker.wait_for("waiting for jobs")));
    let files = versions(2);
    first.publish_all(&files);

    let together = &Barrier::new(200);
    let locations: Vec<_> = std::thread::scope(|scope| {
        let ask = |n: usize| {
            scope.spawn(move || {
                together.wait();
                let wait = [("prefer", "wait=60")];
                let reply = servers[n % 2].request("GET", "/v1/apps/demo/patches/1/2", &wait, b"");
                reply.expect(307).header("location").to_owned()
            })
        };
        let askers: Vec<_> = (0..200).map(ask).collect();
        askers.into_iter().map(|asker| asker.join().unwrap()).collect()
    });
    assert!(locations.iter().all(|location| *location == locations[0]));
    let builds = workers.iter().flat_map(|worker| worker.records("diff started"));
    assert_eq!((builds.count(), first.list("patches").len()), (1, 1));
    servers.iter().for_each(|server| server.assert_serves("from=1", "native", "none", &files));
}

#[test]
fn workers_that_race_for_many_jobs_build_each_once() {
    let app = TestApp::start("--workers 0");
    app.publish_all(&versions(6));
    let workers = [(); 2].map(|()| app.worker("--workers 4 --effort fast --lease 1m"));
    let patches = eventually("every patch", || {
        Some(app.list("patches")).filter(|all| all.iter().all(|patch| patch["state"] == "ready"))
    });
    let builds = workers.iter().flat_map(|worker| worker.records("diff started"));
    assert_eq!((builds.count(), patches.len()), (12, 12));
}

#[test]
fn a_worker_killed_mid_diff_loses_its_lease_and_another_finishes() {
    let (app, files) = (TestApp::start("--workers 0"), slow_pair());
    let mut doomed = app.worker(QUICK_LEASE);
    app.publish_all(&files);
    doomed.diff_process();
    doomed.kill();
    assert_eq!(app.list("patches")[0]["state"], "building", "the kill missed the diff");

    let _heir = app.worker("--effort fast");
    assert_eq!(app.patch_in("ready")["attempts"], 2);
    app.assert_serves("from=1", "native", "none", &files);
}

#[test]
fn a_worker_that_wakes_after_losing_its_lease_publishes_nothing() {
    let (app, files) = (TestApp::start("--workers 0"), slow_pair());
    // Its verdict would be that the patch is not worth offering.
    let sleeper = app.worker(&format!("{QUICK_LEASE} --min-saving 99"));
    app.publish_all(&files);
    let diff = sleeper.diff_process();
    signal(sleeper.id(), Signal::STOP);
    assert_eq!(app.list("patches")[0]["state"], "building", "the stop missed the diff");

    let _heir = app.worker("--effort fast");
    let patch = app.patch_in("ready");
    eventually("the sleeper's diff to end", || (!is_running(diff)).then_some(()));
    signal(sleeper.id(), Signal::CONT);
    sleeper.wait_for("another worker has taken the job");
    assert_eq!(app.list("patches"), [patch]);
    app.assert_serves("from=1", "native", "none", &files);
}

#[test]
fn processes_that_start_together_on_an_empty_catalog_all_come_up() {
    let home = tempfile::tempdir().unwrap();
    let backend = Backend::new(home.path());
    let start = |n| {
        let mut worker = command(home.path(), &format!("worker --data-dir {n}"));
        Process::start(worker.envs(backend.environment.clone()))
    };
    for worker in [1, 2, 3, 4].map(start) {
        worker.wait_for("waiting for jobs");
    }
}

#[test]
fn a_large_release_uploaded_to_one_server_is_served_by_another() {
    let first = TestApp::start("--workers 0");
    let second = first.replica("--workers 0");
    let file = noise(1, (17 << 20) + 1);
    second.put("1", &file).expect(201);
    let url = format!("/v1/blobs/{}", Sha256::of(&file));
    assert!(first.get(&url).expect(200).body == file);
    let across_parts = first.request("GET", &url, &[("range", "bytes=8388600-8388615")], b"");
    assert_eq!(across_parts.expect(206).body, file[8388600..=8388615]);
    assert!(second.files_in("tmp").is_empty());
}

#[test]
fn apps_are_paged_in_byte_order() {
    let app = TestApp::start("--workers 0");
    let names = ["a-z", "a.y", "a0", "a_x", "ab"];
    for name in names {
        app.admin("PUT", &format!("/v1/apps/{name}/releases/1"), b"file").expect(201);
    }
    let page = app.admin("GET", "/v1/apps", b"").expect(200).json();
    let listed: Vec<_> = page["items"].as_array().unwrap().iter().map(|app| &app["name"]).collect();
    assert_eq!(listed, names);
}
