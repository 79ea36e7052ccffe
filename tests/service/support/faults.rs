//! Servers that a test can stop and start again.

use std::fs;
use std::net::TcpListener;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::process::Command;
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::mpsc;

use tempfile::TempDir;
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::runtime::Runtime;

use super::backend::variable;

/// A PostgreSQL server for one test.
pub struct Postgres {
    pub url: String,
    port: u16,
    dir: TempDir,
}

impl Postgres {
    pub fn new() -> Self {
        // The script stops whatever a killed test leaves running in its folder.
        let dir = TempDir::with_prefix_in("postgres", variable("PATCHWAY_TEST_DIR")).unwrap();
        let mut postgres = Self { url: String::new(), port: lasting_port(), dir };
        postgres.start();
        postgres
    }

    pub fn start(&mut self) {
        let output = self.script("--start-postgres").arg(self.port.to_string()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        self.url = String::from_utf8(output.stdout).unwrap().trim().into();
    }

    /// Starts again with these files in the data folder.
    pub fn restart_with(&mut self, files: &[(&str, &str)]) {
        self.stop();
        let data = self.dir.path().join("data");
        for (name, text) in files {
            let path = data.join(name);
            fs::write(&path, text).unwrap();
            fs::set_permissions(&path, PermissionsExt::from_mode(0o600)).unwrap();
            chown(&path, Some(data.metadata().unwrap().uid()), None).unwrap();
        }
        self.start();
    }

    /// As in a crash.
    pub fn stop(&self) {
        assert!(self.script("--stop-postgres").status().unwrap().success());
    }

    fn script(&self, action: &str) -> Command {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/backends.sh"));
        command.arg(action).arg(self.dir.path());
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.script("--stop-postgres").status().ok();
    }
}

/// Stands in front of a server that other tests use too, or that would forget all if it were stopped.
pub struct Relay {
    pub port: u16,
    server_port: u16,
    running: Option<Runtime>,
}

impl Relay {
    /// To the loopback server whose URL is in the variable `name`.
    pub fn to(name: &str) -> Self {
        let server_port = url::Url::parse(&variable(name)).unwrap().port().unwrap();
        let mut relay = Self { port: lasting_port(), server_port, running: None };
        relay.start(None);
        relay
    }

    pub fn endpoint(&self) -> String {
        format!("http://127.0.0.1:{}", self.port)
    }

    /// Passes everything on, but breaks the connection of a request whose head holds `poison`.
    pub fn start(&mut self, poison: Option<&'static str>) {
        self.stop();
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_io()
            .build()
            .unwrap();
        let listener =
            runtime.block_on(tokio::net::TcpListener::bind(("127.0.0.1", self.port))).unwrap();
        let server_port = self.server_port;
        runtime.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, server_port, poison));
            }
        });
        self.running = Some(runtime);
    }

    /// Breaks every connection, and refuses new ones.
    pub fn stop(&mut self) {
        self.running = None;
    }

    /// Leaves every connection open and unanswered for as long as the result lives.
    pub fn freeze(&self) -> impl Sized + use<> {
        let ((thaw, frozen), (begin, begun)) = (mpsc::channel::<()>(), mpsc::channel());
        // This takes the runtime's only thread.
        self.running.as_ref().unwrap().spawn(async move {
            begin.send(()).unwrap();
            frozen.recv().ok();
        });
        begun.recv().unwrap();
        thaw
    }
}

async fn relay(mut client: TcpStream, port: u16, poison: Option<&str>) -> io::Result<()> {
    let mut server = TcpStream::connect(("127.0.0.1", port)).await?;
    let ((mut from_client, mut to_client), (mut from_server, mut to_server)) =
        (client.split(), server.split());
    let requests = async {
        let mut buffer = vec![0; 64 << 10];
        loop {
            let count = from_client.read(&mut buffer).await?;
            let head = String::from_utf8_lossy(&buffer[..count.min(512)]);
            if count == 0 || poison.is_some_and(|poison| head.contains(poison)) {
                return Ok(());
            }
            to_server.write_all(&buffer[..count]).await?;
        }
    };
    tokio::select! {
        done = requests => done,
        done = io::copy(&mut from_server, &mut to_client) => done.map(drop),
    }
}

/// A free port below those that the kernel hands out, so that it stays free while its server is down.
pub fn lasting_port() -> u16 {
    static TRIED: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 100 * 100) as u16;
    let mut ports = std::iter::repeat_with(|| first + TRIED.fetch_add(1, Ordering::Relaxed));
    ports.find(|&port| TcpListener::bind(("127.0.0.1", port)).is_ok()).unwrap()
}
