//! A password that is not in the URL.

use crate::support::faults::Postgres;
use crate::support::{Backend, TestApp, eventually};

#[test]
#[ignore = "needs PostgreSQL and S3: run tests/backends.sh"]
fn a_password_that_is_rotated_in_pgpass_needs_no_restart() {
    const ROTATED: &str = "a+b c&d=%41/@?#é";
    let mut postgres = Postgres::new();
    let mut backend = Backend::remote(&postgres.url);
    let remote = backend.remote.as_ref().unwrap();
    let (mut url, file) =
        (remote.postgres.join(&remote.name).unwrap(), tempfile::NamedTempFile::new().unwrap());
    let port = url.port().unwrap();
    let store = |password: &str| {
        std::fs::write(&file, format!("127.0.0.1:{port}:*:*:{password}\n")).unwrap()
    };
    store(url.password().unwrap());
    url.set_password(None).unwrap();
    backend.environment.push(("PATCHWAY_DATABASE_URL", url.into()));
    backend.environment.push(("PGPASSFILE", file.path().display().to_string()));
    let app = TestApp::on(backend, "--workers 0");

    app.backend
        .remote
        .as_ref()
        .unwrap()
        .execute(format!("ALTER USER patchway PASSWORD '{ROTATED}'"));
    store(ROTATED);
    postgres.stop();
    app.get("/readyz").refused(503, "catalog");
    app.server.wait_for("check the address, and that it is running");
    postgres.start();
    eventually("a new connection", || (app.get("/readyz").status == 200).then_some(()));
}
