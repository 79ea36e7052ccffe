//! What other users of the machine can read.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use patchway_client::wire::Sha256;

use crate::shell::after;
use crate::support::{Process, command, listening, request};

const SECRETS: [&str; 4] = ["admin-token", "catalog.db", "catalog.db-wal", "catalog.db-shm"];

fn serve(home: &Path, flags: &str) -> (Process, String) {
    let serve = command(home, &format!("serve --listen 127.0.0.1:0 --data-dir data {flags}"));
    listening(&mut after("umask 022", &serve))
}

fn mode(path: impl AsRef<Path>) -> u32 {
    path.as_ref().metadata().unwrap().permissions().mode() & 0o777
}

fn only_entry(folder: PathBuf) -> PathBuf {
    folder.read_dir().unwrap().next().unwrap().unwrap().path()
}

#[test]
fn secrets_are_the_owners_alone_even_if_an_earlier_version_left_them_open() {
    let home = tempfile::tempdir().unwrap();
    let data = home.path().join("data");
    let secrets = SECRETS.map(|name| data.join(name));
    for _ in ["made", "found"] {
        // Killed at the end, so that SQLite's log stays.
        let _server = serve(home.path(), "");
        assert_eq!(secrets.each_ref().map(mode), [0o600; 4]);
        let notes = home.path().join(".local/state/patchway/servers");
        assert_eq!([mode(&notes), mode(only_entry(notes))], [0o700, 0o600]);
        assert_eq!([mode(data.join("blobs")), mode(only_entry(data.join("tmp")))], [0o700; 2]);
        for file in &secrets {
            fs::set_permissions(file, Permissions::from_mode(0o666)).unwrap();
        }
    }
}

#[test]
fn a_store_that_a_web_server_may_read_is_left_to_the_umask() {
    for (flags, store) in
        [("--store-url file://HOME/www", "www"), ("--cdn-url https://cdn.example", "data")]
    {
        let home = tempfile::tempdir().unwrap();
        let flags = flags.replace("HOME", home.path().to_str().unwrap());
        // As when a worker is the first to start.
        Process::start(&mut command(home.path(), "worker --data-dir data")).wait_for("waiting");
        let (_server, address) = serve(home.path(), &format!("{flags} --admin-token secret"));
        let url = format!("http://{address}/v1/apps/demo/releases/1");
        request("PUT", &url, &[("authorization", "Bearer secret")], b"file").expect(201);
        let blob = home.path().join(format!("{store}/blobs/{0:.2}/{0}", Sha256::of(b"file")));
        let modes: Vec<_> = blob.ancestors().take(4).map(mode).collect();
        assert_eq!(modes, [0o644, 0o755, 0o755, 0o755], "{flags}");
    }
}
