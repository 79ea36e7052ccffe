//! PostgreSQL and S3, stopped and started again under running processes.

use std::sync::Mutex;

use patchway_client::wire::Sha256;
use rustix::process::Signal;

use crate::support::faults::{Postgres, Relay};
use crate::support::fixtures::{noise, slow_pair, versions};
use crate::support::{
    Backend, Nginx, POSTGRES, Reply, S3, TestApp, eventually, request, signal, variable,
};

/// A job that an outage cost an attempt would fail for good.
const ONE_ATTEMPT: &str = "--max-attempts 1 --effort fast --lease 4s";

fn behind(relay: &Relay, flags: &str) -> TestApp {
    let mut backend = Backend::remote(&variable(POSTGRES));
    backend.environment.push(("AWS_ENDPOINT", relay.endpoint()));
    TestApp::on(backend, flags)
}

fn answer_with(status: u16, ask: impl Fn() -> Reply) -> Reply {
    eventually("another status", || Some(ask()).filter(|reply| reply.status == status))
}

/// Publishes without a pause while `outage` runs. Then every release that was acknowledged is whole.
fn assert_nothing_acknowledged_is_lost(app: &TestApp, outage: impl FnOnce() + Send) {
    let acknowledged = Mutex::new(Vec::new());
    let count = || acknowledged.lock().unwrap().len();
    std::thread::scope(|scope| {
        let outage = scope.spawn(|| {
            eventually("releases", || (count() >= 3).then_some(()));
            outage();
            let before = count();
            eventually("more releases", || (count() > before).then_some(()));
        });
        for version in (1..).take_while(|_| !outage.is_finished()) {
            match app.put(&version.to_string(), &noise(version, 1000)).status {
                201 => acknowledged.lock().unwrap().push(version),
                status => assert_eq!(status, 503),
            }
        }
    });
    for version in acknowledged.into_inner().unwrap() {
        let plan = app.plan(&format!("to={version}"));
        assert_eq!(app.get(&plan.options[0].url).expect(200).body, noise(version, 1000));
    }
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn without_postgresql_the_answer_is_503_until_it_is_back() {
    let mut postgres = Postgres::new();
    let app = TestApp::on(Backend::remote(&postgres.url), "--workers 0 --bases 0");
    assert_nothing_acknowledged_is_lost(&app, || {
        postgres.stop();
        app.get("/readyz").refused(503, "catalog");
        app.get("/healthz").expect(200);
        let check = answer_with(503, || app.get("/v1/apps/demo/update")).refused(503, "catalog");
        assert!(!check.header("retry-after").is_empty());
        postgres.start();
        answer_with(200, || app.get("/readyz"));
    });
    let password = url::Url::parse(&postgres.url).unwrap().password().unwrap().to_owned();
    assert!(!app.server.log().contains(&password));
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn without_s3_the_answer_is_503_until_it_is_back() {
    let mut relay = Relay::to(S3);
    let app = behind(&relay, "--workers 0 --bases 0");
    assert_nothing_acknowledged_is_lost(&app, || {
        relay.stop();
        app.get("/readyz").refused(503, "blob store failed: connection refused");
        app.get("/healthz").expect(200);
        app.put("refused", b"file").refused(503, "blob store");
        app.get("/v1/apps/demo/update?to=refused").expect(404);
        let download = app.get(&app.plan("to=1").options[0].url).refused(503, "blob store");
        assert!(!download.header("retry-after").is_empty());
        relay.start(None);
        answer_with(200, || app.get("/readyz"));
    });
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_patch_finished_while_postgresql_is_down_is_not_built_again() {
    let mut postgres = Postgres::new();
    let (app, files) = (TestApp::on(Backend::remote(&postgres.url), "--workers 0"), slow_pair());
    // The second slot is there to take the job, whose lease runs out in the outage.
    let worker = app.worker(&format!("{ONE_ATTEMPT} --workers 2"));
    app.publish_all(&files);
    let diff = worker.diff_process();
    signal(diff, Signal::STOP);
    postgres.stop();
    signal(diff, Signal::CONT);
    worker.wait_for("holding the result");
    postgres.start();

    worker.wait_for("patch ready");
    answer_with(200, || app.get("/readyz"));
    app.assert_serves("from=1", "native", "none", &files);
    assert_eq!(worker.records("diff started").len(), 1);
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_patch_finished_while_s3_is_down_is_not_built_again() {
    let mut relay = Relay::to(S3);
    let (app, files) = (behind(&relay, ONE_ATTEMPT), slow_pair());
    app.publish_all(&files);
    let diff = app.server.diff_process();
    signal(diff, Signal::STOP);
    relay.stop();
    signal(diff, Signal::CONT);
    app.server.wait_for("holding the patch");
    relay.start(None);

    app.assert_serves("from=1", "native", "none", &files);
    assert_eq!(app.server.records("diff started").len(), 1);
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_job_claimed_while_s3_is_down_keeps_its_attempts() {
    let mut relay = Relay::to(S3);
    let (app, files) = (behind(&relay, &format!("{ONE_ATTEMPT} --bases 0")), versions(2));
    app.publish_all(&files);
    relay.stop();
    app.build("1", "2", &[]).expect(202);
    eventually("two tries", || app.server.records("no patch").get(1).cloned());
    relay.start(None);
    assert_eq!(app.patch_in("ready")["attempts"], 1);
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn an_upload_that_loses_a_part_is_aborted() {
    let mut relay = Relay::to(S3);
    let (app, file) = (behind(&relay, "--workers 0"), noise(1, 9 << 20));
    relay.start(Some("partNumber=2"));
    app.put("1", &file).refused(503, "blob store");
    let unfinished = app.backend.remote.as_ref().unwrap().bucket_url("?uploads");
    let unfinished = request("GET", &unfinished, &[], b"").expect(200).text();
    assert!(unfinished.contains("ListMultipartUploadsResult") && !unfinished.contains("<Upload>"));
    assert!(app.backend.blob_sizes().is_empty() && app.files_in("tmp").is_empty());

    relay.start(None);
    app.put("1", &file).expect(201);
    assert!(app.backend.blob(Sha256::of(&file)) == Some(file));
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_backend_that_goes_silent_counts_as_down() {
    let (postgres, s3) = (Relay::to(POSTGRES), Relay::to(S3));
    let mut url = url::Url::parse(&variable(POSTGRES)).unwrap();
    url.set_port(Some(postgres.port)).unwrap();
    let mut backend = Backend::remote(url.as_str());
    backend.environment.push(("AWS_ENDPOINT", s3.endpoint()));
    let app = TestApp::on(backend, "--workers 0");
    for (relay, name) in [(&postgres, "catalog"), (&s3, "blob store")] {
        let frozen = relay.freeze();
        app.get("/readyz").refused(503, name);
        app.put(&name[..4], b"file").refused(503, name);
        drop(frozen);
        answer_with(200, || app.get("/readyz"));
    }
}

#[test]
#[ignore = "needs nginx, PostgreSQL and S3: run tests/backends.sh"]
fn publish_succeeds_though_the_copy_to_the_bucket_outlasts_nginx() {
    let relay = Relay::to(S3);
    let app = &behind(&relay, "--workers 0");
    let nginx = Nginx::start(app, &[("proxy_read_timeout 300s", "proxy_read_timeout 1s")]);
    // Large enough for the store's own time limit to be a long way off.
    let file = noise(1, 6 << 20);
    std::fs::write(app.home.path().join("release"), &file).unwrap();
    std::thread::scope(|scope| {
        let frozen = relay.freeze();
        let publish = scope.spawn(|| nginx.run(app, "publish demo 1 release"));
        eventually("a question", || nginx.log().contains("/uploads/").then_some(()));
        drop(frozen);
        assert!(publish.join().unwrap().starts_with("published demo 1"));
    });
    let log = nginx.log();
    let uploads: Vec<_> = log.lines().filter(|line| line.contains("PUT ")).collect();
    assert!(uploads.len() == 1 && uploads[0].contains(" 504 "), "{log}");
    assert!(app.backend.blob(app.plan("").target.sha256) == Some(file));
}
