//! No query waits for ever: not for a lock, and not for a server that has fallen silent.

use std::thread;

use sqlx::{Connection, Executor, PgConnection};
use tokio::runtime::Runtime;
use url::Url;

use crate::support::faults::Relay;
use crate::support::{Backend, POSTGRES, Process, TestApp, eventually, variable};

/// Another user of the app's database, who holds a lock.
struct Locker {
    db: PgConnection,
    runtime: Runtime,
}

impl Locker {
    fn new(app: &TestApp, lock: &'static str) -> Self {
        let mut url = Url::parse(&variable(POSTGRES)).unwrap();
        url.set_path(&app.backend.remote.as_ref().unwrap().name);
        let runtime = Runtime::new().unwrap();
        let mut db = runtime.block_on(PgConnection::connect(url.as_str())).unwrap();
        runtime.block_on(db.execute(lock)).unwrap();
        Self { db, runtime }
    }

    fn waiters(&mut self) -> i64 {
        let sql = "SELECT COUNT(*) FROM pg_locks WHERE NOT granted
                   AND database = (SELECT oid FROM pg_database WHERE datname = current_database())";
        self.runtime.block_on(sqlx::query_scalar(sql).fetch_one(&mut self.db)).unwrap()
    }
}

#[track_caller]
fn assert_fails(process: &mut Process, cause: &str) {
    assert_eq!(process.exit_status().code(), Some(1));
    assert!(process.log().contains(cause));
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_held_lock_ends_requests_jobs_upkeep_and_starts() {
    let mut backend = Backend::remote(&variable(POSTGRES));
    backend.environment.push(("PATCHWAY_DATABASE_TIMEOUT", "3s".into()));
    let app = TestApp::on(backend, "");
    let locker = Locker::new(&app, "BEGIN; LOCK apps, patches");
    let mut upkeep = ["gc", "verify"].map(|name| Process::start(&mut app.command(name)));
    app.put("1", b"file").refused(503, "catalog");
    app.server.wait_for("cannot reach the queue");
    upkeep.iter_mut().for_each(|process| assert_fails(process, "statement timeout"));
    drop(locker);
    app.put("1", b"file").expect(201);

    let _locker = Locker::new(&app, "BEGIN; LOCK _sqlx_migrations");
    assert_fails(&mut app.worker(""), "end what locks it, or raise --database-timeout");
}

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn silence_in_the_middle_of_a_query_ends_it() {
    let relay = Relay::to(POSTGRES);
    let mut url = Url::parse(&variable(POSTGRES)).unwrap();
    url.set_port(Some(relay.port)).unwrap();
    let mut backend = Backend::remote(url.as_str());
    backend.environment.push(("PATCHWAY_DATABASE_TIMEOUT", "10s".into()));
    let app = TestApp::on(backend, "--workers 0");

    // The lock keeps a transaction and a collector in their queries until the silence begins.
    let mut locker = Locker::new(&app, "BEGIN; LOCK apps");
    let mut gc = Process::start(&mut app.command("gc"));
    eventually("the collector", || (locker.waiters() == 1).then_some(()));
    thread::scope(|scope| {
        let change = scope.spawn(|| app.admin("PUT", "/v1/apps/demo", br#"{"private": true}"#));
        eventually("the request", || (locker.waiters() == 2).then_some(()));
        let _frozen = relay.freeze();
        drop(locker);
        assert_fails(&mut app.worker(""), "does not answer");
        change.join().unwrap().refused(503, "catalog");
        app.server.wait_for("PostgreSQL has been silent");
        assert_fails(&mut gc, "PostgreSQL has been silent");
    });
    eventually("the recovery", || (app.put("1", b"file").status == 201).then_some(()));
}
