//! [`TestApp`]: a server with its own folder and port.

use std::io::Write;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;

use patchway_client::wire::{Plan, Problem, Sha256};
use serde_json::Value;
use tempfile::TempDir;
use ureq::http::{HeaderMap, Request};

use super::{PATIENCE, Process, eventually};

/// Releases go to the app `demo`.
pub struct TestApp {
    pub server: Process,
    pub address: String,
    pub home: TempDir,
}

impl TestApp {
    /// Runs `patchway serve` with these flags.
    pub fn start(flags: &str) -> Self {
        let home = tempfile::tempdir().unwrap();
        let (server, address) = serve(home.path(), flags);
        Self { server, address, home }
    }

    /// Kills the server, if it still runs, and starts another on the same data.
    pub fn restart(&mut self, flags: &str) {
        self.server.kill();
        (self.server, self.address) = serve(self.home.path(), flags);
    }

    /// `patchway` with these arguments, in the server's folder and as the server's user.
    pub fn command(&self, arguments: &str) -> Command {
        command(self.home.path(), arguments)
    }

    /// Starts a separate worker.
    pub fn worker(&self, flags: &str) -> Process {
        Process::start(&mut self.command(&format!("worker {flags}")))
    }

    pub fn data(&self, path: &str) -> PathBuf {
        self.home.path().join("patchway-data").join(path)
    }

    pub fn blob_path(&self, sha256: Sha256) -> PathBuf {
        self.data(&format!("blobs/{:.2}/{sha256}", sha256))
    }

    /// The sizes of the files under a part of the data folder.
    pub fn files_in(&self, path: &str) -> Vec<u64> {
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
        let config = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .allow_non_standard_methods(true)
            .max_redirects(0)
            .proxy(None)
            .timeout_global(Some(PATIENCE));
        let agent = config.build().new_agent();
        let request =
            Request::builder().method(method).uri(format!("http://{}{path}", self.address));
        let request = headers.iter().fold(request, |request, &(k, v)| request.header(k, v));
        let response = match method {
            "PUT" | "POST" => agent.run(request.body(body).unwrap()),
            _ => agent.run(request.body(()).unwrap()),
        };
        let (head, mut body) = response.unwrap().into_parts();
        let body = body.with_config().limit(u64::MAX).read_to_vec().unwrap();
        Reply { status: head.status.as_u16(), headers: head.headers, body }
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

fn command(home: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_patchway"));
    command.args(arguments.split_whitespace()).current_dir(home).env_clear().env("HOME", home);
    command
}

fn serve(home: &Path, flags: &str) -> (Process, String) {
    let server = Process::start(&mut command(home, &format!("serve --listen 127.0.0.1:0 {flags}")));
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

/// A whole response.
pub struct Reply {
    pub status: u16,
    headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    #[track_caller]
    pub fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{:.500}", self.text());
        self
    }

    /// Asserts that this is a problem whose detail names `cause`.
    #[track_caller]
    pub fn refused(self, status: u16, cause: &str) -> Self {
        let reply = self.expect(status);
        assert_eq!(reply.header("content-type"), "application/problem+json");
        let problem: Problem = serde_json::from_slice(&reply.body).unwrap();
        assert!(problem.status == status && problem.detail.contains(cause), "{problem:?}");
        reply
    }

    /// Empty if there is no such header.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }
}
