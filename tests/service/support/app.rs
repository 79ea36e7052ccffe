//! [`TestApp`]: a server with its own folder and port.

use std::io::Write;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;

use patchway_client::wire::Plan;
use serde_json::Value;
use tempfile::TempDir;

use super::{Backend, PATIENCE, Process, Reply, eventually, request};

const DATA: &str = "patchway-data";

/// Releases go to the app `demo`.
pub struct TestApp {
    pub server: Process,
    pub address: String,
    pub backend: Arc<Backend>,
    pub home: TempDir,
    /// Empty where the server needs no settings to find the backend.
    environment: Environment,
}

type Environment = Vec<(&'static str, String)>;

impl TestApp {
    /// Runs `patchway serve` with these flags, on the backend that the environment names.
    pub fn start(flags: &str) -> Self {
        let home = tempfile::tempdir().unwrap();
        let backend = Backend::new(&home.path().join(DATA));
        let environment =
            if backend.remote.is_some() { backend.environment.clone() } else { vec![] };
        Self::launch(home, backend.into(), environment, flags)
    }

    /// The same, on a given backend.
    pub fn on(backend: Backend, flags: &str) -> Self {
        let environment = backend.environment.clone();
        Self::launch(tempfile::tempdir().unwrap(), backend.into(), environment, flags)
    }

    /// Another server with the same backend and admin token, and a data folder of its own.
    pub fn replica(&self, flags: &str) -> Self {
        let home = tempfile::tempdir().unwrap();
        let data = home.path().join(DATA);
        std::fs::create_dir(&data).unwrap();
        std::fs::copy(self.data("admin-token"), data.join("admin-token")).unwrap();
        Self::launch(home, self.backend.clone(), self.backend.environment.clone(), flags)
    }

    fn launch(home: TempDir, backend: Arc<Backend>, environment: Environment, flags: &str) -> Self {
        let (server, address) = serve(home.path(), &environment, flags);
        Self { server, address, backend, home, environment }
    }

    /// Kills the server, if it still runs, and starts another on the same data.
    pub fn restart(&mut self, flags: &str) {
        self.server.kill();
        (self.server, self.address) = serve(self.home.path(), &self.environment, flags);
    }

    /// Kills the server, and starts one with this command.
    pub fn replace_server(&mut self, serve: &mut Command) {
        self.server.kill();
        (self.server, self.address) = listening(serve);
    }

    /// `patchway` with these arguments, in the server's folder and with its backend.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = command(self.home.path(), arguments);
        command.envs(self.environment.clone());
        command
    }

    /// Starts a separate worker.
    pub fn worker(&self, flags: &str) -> Process {
        Process::start(&mut self.command(&format!("worker {flags}")))
    }

    pub fn data(&self, path: &str) -> PathBuf {
        self.home.path().join(DATA).join(path)
    }

    /// The sizes of the files under a part of the data folder.
    pub fn files_in(&self, path: &str) -> Vec<u64> {
        assert!(path != "blobs" || self.backend.remote.is_none(), "ask the backend for blobs");
        file_sizes(&self.data(path))
    }

    pub fn bearer(&self) -> String {
        format!("Bearer {}", std::fs::read_to_string(self.data("admin-token")).unwrap().trim())
    }

    pub fn request(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Reply {
        request(method, &format!("http://{}{path}", self.address), headers, body)
    }

    /// An anonymous GET.
    pub fn get(&self, path: &str) -> Reply {
        self.request("GET", path, &[], b"")
    }

    pub fn admin(&self, method: &str, path: &str, body: &[u8]) -> Reply {
        self.request(method, path, &[("authorization", &self.bearer())], body)
    }

    /// Uploads a release. `version` may end in a query string.
    pub fn put(&self, version: &str, file: &[u8]) -> Reply {
        self.admin("PUT", &format!("/v1/apps/demo/releases/{version}"), file)
    }

    /// Publishes `files` as versions 1, 2, and so on.
    pub fn publish_all(&self, files: &[Vec<u8>]) {
        for (version, file) in (1..).zip(files) {
            self.put(&format!("{version}"), file).expect(201);
        }
    }

    /// Sends an upload's head, with `framing` as its last header, and leaves the body to the caller.
    pub fn begin_upload(&self, version: &str, framing: &str) -> TcpStream {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let head = format!(
            "PUT /v1/apps/demo/releases/{version} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\
             Authorization: {}\r\n{framing}\r\n\r\n",
            self.bearer()
        );
        stream.write_all(head.as_bytes()).unwrap();
        stream
    }

    pub fn plan(&self, query: &str) -> Plan {
        serde_json::from_slice(&self.get(&format!("/v1/apps/demo/update?{query}")).expect(200).body)
            .unwrap()
    }

    /// Asks until no patch is pending.
    pub fn final_plan(&self, query: &str) -> Plan {
        eventually("a final plan", || Some(self.plan(query)).filter(|plan| !plan.pending))
    }

    /// The plan's first option has this format and encoding, and turns one file into the other.
    #[track_caller]
    pub fn assert_serves(&self, query: &str, format: &str, encoding: &str, files: &[Vec<u8>]) {
        let option = self.final_plan(query).options.remove(0);
        assert_eq!([option.format, option.encoding], [format, encoding]);
        let (patch, mut patched) = (self.get(&option.url).expect(200).body, Vec::new());
        patchway_delta::apply(&files[0], &patch, &mut patched, &Default::default()).unwrap();
        assert!(patched == files[1]);
    }

    /// The first page of `releases` or `patches`.
    pub fn list(&self, what: &str) -> Vec<Value> {
        let page = self.admin("GET", &format!("/v1/apps/demo/{what}"), b"").expect(200).json();
        page["items"].as_array().unwrap().clone()
    }

    /// Waits for the latest patch to be in `state`.
    pub fn patch_in(&self, state: &str) -> Value {
        eventually(state, || {
            self.list("patches").into_iter().next().filter(|p| p["state"] == state)
        })
    }

    /// Asks, as the admin, for the patch between two versions.
    pub fn build(&self, from: &str, to: &str, formats: &[&str]) -> Reply {
        let body = serde_json::json!({"from": from, "to": to, "formats": formats});
        self.admin("POST", "/v1/apps/demo/patches", body.to_string().as_bytes())
    }
}

/// `patchway` with these arguments, and no settings from the environment.
pub fn command(home: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_patchway"));
    command.args(arguments.split_whitespace()).current_dir(home).env_clear().env("HOME", home);
    command
}

fn serve(home: &Path, environment: &Environment, flags: &str) -> (Process, String) {
    let mut serve = command(home, &format!("serve --listen 127.0.0.1:0 {flags}"));
    listening(serve.envs(environment.clone()))
}

/// Starts a server, and waits for its address.
pub fn listening(serve: &mut Command) -> (Process, String) {
    let server = Process::start(serve);
    let address = server.wait_for("listening on")["address"].as_str().unwrap().to_owned();
    (server, address)
}

/// Tolerates files that vanish meanwhile.
fn file_sizes(path: &Path) -> Vec<u64> {
    match path.read_dir() {
        Ok(entries) => entries.flatten().flat_map(|entry| file_sizes(&entry.path())).collect(),
        Err(_) => path.metadata().map(|file| file.len()).into_iter().collect(),
    }
}
