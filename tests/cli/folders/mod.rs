//! Folders as releases.

mod exfat;
mod interrupted;
mod offline;
mod publishing;
mod recognising;
mod repairing;
mod root;
mod switching;
mod updating;
mod users_files;

use std::fs;
use std::path::PathBuf;

use patchway_client::{Client, Outcome, UpdateOptions};
use patchway_fixtures::folders::{Folder, releases};

use crate::sandbox::Sandbox;
use crate::server::Server;

/// A server with folders as the releases 1, 2 and so on of `app`. The device's folder is `mine`.
struct Fleet {
    sandbox: Sandbox,
    server: Server,
    releases: Vec<Folder>,
}

impl Fleet {
    /// With the two usual releases.
    fn new() -> Self {
        Self::of(releases().into(), "")
    }

    fn of(releases: Vec<Folder>, publish_flags: &str) -> Self {
        let sandbox = Sandbox::new();
        let fleet = Self { server: Server::start(&sandbox), sandbox, releases };
        fleet.sandbox.succeeds("keygen key");
        for (release, version) in fleet.releases.iter().zip(1..) {
            release.write(&fleet.sandbox.path(&format!("v{version}")));
            fleet.run(&format!("publish app {version} v{version}{publish_flags}"));
        }
        fleet
    }

    /// Likewise, and `mine` has release 1.
    fn installed() -> Self {
        let fleet = Self::new();
        fleet.run("update app mine --to 1");
        fleet
    }

    fn at(&self, arguments: &str) -> String {
        format!("{arguments} {}", self.server.flag)
    }

    #[track_caller]
    fn run(&self, arguments: &str) -> String {
        self.sandbox.succeeds(&self.at(arguments))
    }

    /// Updates `mine` through the library, waiting for what is being built.
    #[track_caller]
    fn update(&self, configure: impl FnOnce(&mut UpdateOptions)) -> Outcome {
        let mut options = UpdateOptions::default();
        options.query.wait = std::time::Duration::from_secs(120);
        configure(&mut options);
        let client = Client::new(format!("http://{}", self.server.address()).parse().unwrap());
        let outcome =
            client.update(&"app".parse().unwrap(), &self.sandbox.path("mine"), &options).unwrap();
        assert!(outcome.failures.is_empty(), "{:?}", outcome.failures);
        outcome
    }

    fn path(&self, inside: &str) -> PathBuf {
        self.sandbox.path("mine").join(inside)
    }

    fn mine(&self) -> Folder {
        Folder::read(&self.sandbox.path("mine"))
    }

    #[track_caller]
    fn assert_has(&self, version: usize) {
        assert_eq!(self.mine(), self.releases[version - 1]);
        assert_eq!(self.beside(), [".mine.patchway-files"]);
    }

    /// The client's own files, apart from the trust record.
    fn beside(&self) -> Vec<String> {
        let mut names = self.sandbox.names();
        names.retain(|name| name.starts_with(".mine") && !name.ends_with("-trust"));
        names
    }

    /// Overwrites a file's first byte, and leaves its size and its time.
    fn damage_silently(&self, inside: &str) {
        let file = fs::File::options().write(true).open(self.path(inside)).unwrap();
        let time = file.metadata().unwrap().modified().unwrap();
        std::io::Write::write_all(&mut &file, b"?").and_then(|()| file.set_modified(time)).unwrap();
    }
}

/// The formats that an update used.
fn formats(outcome: &Outcome) -> Vec<String> {
    outcome.used.iter().map(|option| format!("{}/{}", option.format, option.encoding)).collect()
}
