//! A data folder that fills up, and has room again. Mostly a limit on the server's file size stands
//! in for it, since that takes no privilege.
#![cfg(target_os = "linux")]

use std::fs::File;
use std::io;
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use sqlx::{Connection, Executor, SqliteConnection};

use crate::deploy::check;
use crate::shell::after;
use crate::support::fixtures::{noise, versions};
use crate::support::{TestApp, eventually, formats};

const MIB: usize = 1 << 20;

/// A server whose writes past the limit fail, rather than kill it.
fn start(flags: &str) -> TestApp {
    let mut app = TestApp::start("--workers 0");
    let serve = app.command(&format!("serve --listen 127.0.0.1:0 --bases 0 {flags}"));
    app.replace_server(&mut after("trap '' XFSZ", &serve));
    app
}

/// `None` makes room again.
fn limit_files(app: &TestApp, size: Option<usize>) {
    let ours = getrlimit(Resource::Fsize);
    let limit = Rlimit { current: size.map(|size| size as u64).or(ours.current), ..ours };
    prlimit(Pid::from_raw(app.server.id() as i32), Resource::Fsize, limit).unwrap();
}

#[test]
fn an_upload_that_does_not_fit_hears_why_and_leaves_nothing() {
    let app = start("--workers 0");
    let files = versions(1);
    app.publish_all(&files);
    limit_files(&app, Some(2 * MIB));
    // One fails at its last write. The other fails with more to come than a socket holds.
    for size in [2 * MIB + 1, 32 * MIB] {
        let refusal = app.put("2", &vec![7; size]).refused(507, "disk is full");
        assert_eq!(refusal.header("retry-after"), "");
        assert_eq!(app.files_in("tmp"), [0u64; 0]);
    }
    assert_eq!(app.backend.blob_sizes(), [files[0].len() as u64]);
    assert!(app.get(&app.plan("").options[0].url).expect(200).body == files[0]);

    limit_files(&app, None);
    app.put("2", &vec![7; 2 * MIB + 1]).expect(201);
}

#[test]
fn a_patch_that_does_not_fit_uses_no_attempt_and_is_built_once_there_is_room() {
    let app = start("--max-attempts 1 --effort fast");
    let old = noise(1, MIB);
    let files = [old.clone(), [old, noise(2, 2 * MIB)].concat()];
    app.publish_all(&files);
    limit_files(&app, Some(3 * MIB / 2));
    app.build("1", "2", &["native"]);
    let patch = eventually("a failed attempt", || {
        app.list("patches").pop().filter(|patch| patch["reason"].is_string())
    });
    assert!(patch["reason"].as_str().unwrap().contains("File too large"), "{patch}");
    assert_ne!(patch["state"], "failed");

    limit_files(&app, None);
    app.assert_serves("from=1", "native", "none", &files);
    eventually("an empty scratch folder", || app.files_in("tmp").is_empty().then_some(()));
}

#[test]
fn clients_still_update_while_the_catalog_cannot_grow() {
    let app = start("--workers 0");
    let files = versions(3);
    app.publish_all(&files[..2]);
    // Under `tests/backends.sh` the catalog is on another server's disk, and does grow.
    let is_local = app.backend.remote.is_none();
    limit_files(&app, is_local.then(|| app.files_in("catalog.db-wal")[0] as usize));

    let plan = app.plan("from=1");
    assert_eq!((formats(&plan), plan.pending), (vec!["full"], !is_local));
    assert!(app.get(&plan.options[0].url).expect(200).body == files[1]);
    if is_local {
        app.put("3", &files[2]).refused(503, "catalog");
    }

    limit_files(&app, None);
    app.put("3", &files[2]).expect(201);
    assert!(app.plan("from=1").pending);
}

/// Runs the calling test again, with a small disk of its own as its temporary folder. True in that
/// second run.
fn is_on_a_small_disk() -> bool {
    const INSIDE: &str = "PATCHWAY_TEST_SMALL_DISK";
    if std::env::var_os(INSIDE).is_some() {
        return true;
    }
    let (disk, test) = (tempfile::tempdir().unwrap(), std::thread::current());
    let mut again = Command::new("unshare");
    again.args(["--map-root-user", "--mount", "sh", "-ec"]);
    again.arg(r#"mount -t tmpfs -o size=24m tmpfs "$TMPDIR"; exec "$0" --ignored --exact "$1""#);
    again.arg(std::env::current_exe().unwrap()).arg(test.name().unwrap());
    assert!(check(again.env(INSIDE, "1").env("TMPDIR", disk.path())).contains("1 passed"));
    false
}

/// More rows than the reserve lets go in one transaction.
#[tokio::main]
async fn add_stranded_patches(app: &TestApp) {
    let url = format!("sqlite:{}", app.data("catalog.db").display());
    let mut db = SqliteConnection::connect(&url).await.unwrap();
    let sql = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 10000)
               INSERT INTO patches (old_sha256, new_sha256, format, encoding, app, new_size, state, priority)
               SELECT printf('%064d', i), printf('%064d', 0), 'native', 'none', 'demo', 1, 'failed', 0 FROM n";
    db.execute(sql).await.unwrap();
    db.close().await.unwrap();
}

#[test]
#[ignore = "needs unshare, and the right to a mount namespace"]
fn in_a_folder_gc_frees_a_disk_that_is_full_to_the_last_byte() {
    if !is_on_a_small_disk() {
        return;
    }
    let mut app = TestApp::start("--workers 0 --bases 1");
    // Each has a job that cannot finish, and is so small that its removal takes more room than it
    // leaves.
    let files: Vec<_> = (1..=300).map(|seed| noise(seed, 1000)).collect();
    app.publish_all(&files);
    let on_full_disk = |app: &TestApp, arguments: &str| {
        let filler = File::options().create(true).append(true).open(app.data("filler"));
        io::copy(&mut io::repeat(1), &mut filler.unwrap()).unwrap_err();
        app.command(arguments).output().unwrap()
    };
    let upkeep = |app: &TestApp, arguments: &str| {
        let output = on_full_disk(app, arguments);
        assert!(output.status.success(), "{arguments}: {output:?}");
        app.backend.blob_sizes().len()
    };
    assert_eq!(upkeep(&app, "gc --grace 0s --keep 290"), 290);

    // The last process to close the catalog removes its log, which then has to be made again.
    app.server.kill();
    for unchanged in ["verify", "gc --grace 0s --keep 2 --dry-run", "gc"] {
        assert_eq!(upkeep(&app, unchanged), 290);
    }
    std::fs::remove_file(app.data("filler")).unwrap();
    add_stranded_patches(&app);
    assert_eq!(upkeep(&app, "gc --grace 0s --keep 2"), 2);
    assert_eq!(app.files_in("catalog.db.reserve"), [1 << 20]);

    // As in a data folder that an earlier version has left.
    std::fs::remove_file(app.data("catalog.db.reserve")).unwrap();
    assert!(String::from_utf8_lossy(&on_full_disk(&app, "gc").stderr).contains("free 1 MiB"));
    std::fs::remove_file(app.data("filler")).unwrap();
    app.restart("--workers 0");
    assert!(app.command("verify").output().unwrap().status.success());
    app.put("301", b"there is room again").expect(201);
}
