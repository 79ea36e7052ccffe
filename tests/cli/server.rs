//! `serve`, running in a sandbox.

use std::io::{self, BufRead, BufReader};
use std::process::{Child, Stdio};

use crate::sandbox::Sandbox;

pub struct Server {
    process: Child,
    /// The flag that points a command at this server.
    pub flag: String,
}

impl Server {
    /// Serves from a data folder that `publish` is never told of.
    pub fn start(sandbox: &Sandbox) -> Self {
        Self::with(sandbox, &[])
    }

    /// Its host and port.
    pub fn address(&self) -> &str {
        self.flag.rsplit('/').next().unwrap()
    }

    pub fn with(sandbox: &Sandbox, flags: &[&str]) -> Self {
        let mut command = sandbox.command("serve --listen 127.0.0.1:0 --data-dir unusual");
        let process = command.args(flags).stderr(Stdio::piped()).spawn().unwrap();
        let mut server = Self { process, flag: String::new() };
        let mut log = BufReader::new(server.process.stderr.take().unwrap());
        let url = (&mut log).lines().map(Result::unwrap).find_map(|line| {
            Some(line.split_once("listening on ")?.1.split([' ', '"']).next()?.to_owned())
        });
        server.flag = format!("--server {}", url.expect("the server logs its address"));
        std::thread::spawn(move || io::copy(&mut log, &mut io::sink()));
        server
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
