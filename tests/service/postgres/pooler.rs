//! PgBouncer, with its default settings.

use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;
use url::Url;

use crate::support::faults::lasting_port;
use crate::support::fixtures::versions;
use crate::support::{Backend, POSTGRES, TestApp, command, eventually, variable};

struct PgBouncer {
    /// Leads to the backend's database.
    url: Url,
    process: Child,
    _folder: TempDir,
}

impl PgBouncer {
    fn start(backend: &Backend, mode: &str) -> Self {
        let remote = backend.remote.as_ref().unwrap();
        let (mut url, port) = (remote.postgres.join(&remote.name).unwrap(), lasting_port());
        let folder = tempfile::tempdir().unwrap();
        std::fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
        let users = format!(r#""{}" "{}""#, url.username(), url.password().unwrap());
        let settings = format!(
            "[databases]\n* = host=127.0.0.1 port={}\n[pgbouncer]\npool_mode = {mode}\n\
             listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n\
             auth_type = scram-sha-256\nauth_file = users\n",
            url.port().unwrap()
        );
        std::fs::write(folder.path().join("users"), users).unwrap();
        std::fs::write(folder.path().join("settings"), settings).unwrap();

        let mut pgbouncer = Command::new("/usr/sbin/pgbouncer");
        // It refuses to run as root.
        pgbouncer.args(rustix::process::geteuid().is_root().then_some("--user=nobody"));
        pgbouncer.arg("settings").current_dir(&folder).stderr(Stdio::null());
        let process = pgbouncer.spawn().expect("install pgbouncer");
        url.set_port(Some(port)).unwrap();
        let pooler = Self { url, process, _folder: folder };
        eventually("PgBouncer", || TcpStream::connect(("127.0.0.1", port)).ok());
        pooler
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        self.process.kill().and_then(|()| self.process.wait()).ok();
    }
}

#[test]
#[ignore = "needs PostgreSQL, S3 and PgBouncer: run tests/backends.sh"]
fn everything_works_in_session_mode() {
    let mut backend = Backend::remote(&variable(POSTGRES));
    let pooler = PgBouncer::start(&backend, "session");
    backend.environment.push(("PATCHWAY_DATABASE_URL", pooler.url.to_string()));
    let (mut app, files) = (TestApp::on(backend, ""), versions(2));
    app.put("1", &files[0]).expect(201);
    // The next process is given the sessions of the first.
    app.restart("");
    app.put("2", &files[1]).expect(201);
    app.assert_serves("from=1", "native", "none", &files);
    for upkeep in ["gc --keep 0", "verify"] {
        assert!(app.command(upkeep).output().unwrap().status.success(), "{upkeep}");
    }
}

#[test]
#[ignore = "needs PostgreSQL, S3 and PgBouncer: run tests/backends.sh"]
fn any_other_mode_stops_the_start_and_is_named() {
    let (backend, home) = (Backend::remote(&variable(POSTGRES)), tempfile::tempdir().unwrap());
    for mode in
        ["transaction", "statement", "transaction\nserver_round_robin = 1\nmin_pool_size = 3"]
    {
        let pooler = PgBouncer::start(&backend, mode);
        for _ in ["a cold pool", "a warm one"] {
            let output =
                command(home.path(), &format!("verify --database-url {}", pooler.url)).output();
            let error = String::from_utf8(output.unwrap().stderr).unwrap();
            assert!(error.contains("set PgBouncer's pool_mode to session"), "{mode}: {error}");
        }
    }
}
