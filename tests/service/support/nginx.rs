//! nginx, running the recipe in `deploy/nginx`.

use std::fs;
use std::net::TcpStream;
use std::process::{Child, Command};

use tempfile::TempDir;

use super::faults::lasting_port;
use super::{Reply, TestApp, eventually, request};

const RECIPE: &str = include_str!("../../../deploy/nginx/patchway.conf");

pub struct Nginx {
    /// Where it offers the server, with the prefix and without a closing slash.
    pub base: String,
    process: Child,
    dir: TempDir,
}

impl Nginx {
    /// In front of `app`. Each of `edits` replaces a piece of the recipe.
    pub fn start(app: &TestApp, edits: &[(&str, &str)]) -> Self {
        let (dir, address) = (TempDir::new().unwrap(), format!("127.0.0.1:{}", lasting_port()));
        let at = dir.path().to_str().unwrap();
        let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        fs::write(format!("{at}/fullchain.pem"), identity.cert.pem()).unwrap();
        fs::write(format!("{at}/key.pem"), identity.signing_key.serialize_pem()).unwrap();

        let local = [
            ("127.0.0.1:8080", &*app.address),
            ("listen 443 ssl;", &format!("listen unix:{at}/tls ssl; listen {address};")),
            ("/etc/ssl/patchway", at),
            ("/var/cache/patchway-nginx", &format!("{at}/cache")),
        ];
        let recipe = local.iter().chain(edits).fold(RECIPE.to_owned(), |recipe, (from, to)| {
            assert!(recipe.contains(from), "the recipe has no {from}");
            recipe.replace(from, to)
        });
        let temporary = ["client_body", "proxy", "fastcgi", "scgi", "uwsgi"]
            .map(|module| format!("{module}_temp_path {at}/{module};"))
            .concat();
        let main = format!("daemon off; master_process off; pid {at}/pid; events {{}}");
        let config = format!("{main} http {{ access_log {at}/access.log; {temporary}\n{recipe} }}");
        fs::write(format!("{at}/nginx.conf"), config).unwrap();

        let arguments = ["-e", "stderr", "-p", at, "-c", "nginx.conf"];
        let process = Command::new("nginx").args(arguments).spawn().unwrap();
        let mut nginx = Self { base: format!("http://{address}/updates"), process, dir };
        eventually("nginx to listen", || {
            assert_eq!(nginx.process.try_wait().unwrap(), None);
            TcpStream::connect(&address).ok()
        });
        nginx
    }

    /// Runs a command that talks to the server through nginx, as the admin. Returns what it prints.
    #[track_caller]
    pub fn run(&self, app: &TestApp, arguments: &str) -> String {
        let mut command = app.command(&format!("{arguments} --server {}", self.base));
        let output =
            command.env("PATCHWAY_TOKEN", &app.bearer()["Bearer ".len()..]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// A line for each request that it has answered.
    pub fn log(&self) -> String {
        fs::read_to_string(self.dir.path().join("access.log")).unwrap()
    }

    pub fn request(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> Reply {
        request(method, &format!("{}{path}", self.base), headers, b"")
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}
