//! A catalog in a SQLite file.

use std::fs::{File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use sqlx::any::AnyPoolOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AnyConnection, AnyPool, AssertSqlSafe, Connection, Executor};
use url::Url;

use super::setup::{FORMS, migration_failure, with_setup};
use super::{Catalog, Dialect};
use crate::owner_only;

/// A commit is on disk before it is acknowledged. A large sort needs no temporary folder.
const SETUP: &str =
    "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY";
/// Trades idle work for how soon a process starts once another has migrated the catalog.
const LOCK_POLL: Duration = Duration::from_millis(20);

/// The file that a `sqlite:` URL names.
pub fn file_of(url: &str) -> Result<PathBuf> {
    ensure!(!url.contains('?'), "{FORMS}; SQLite takes no options");
    ensure!(!url.ends_with(":memory:"), "{FORMS}; a catalog in memory would be lost");
    let has_password =
        url.split_once('@').is_some_and(|(before, _)| before.matches(':').count() > 1);
    ensure!(!has_password, "{FORMS}; SQLite takes no password");
    let options = url.parse::<SqliteConnectOptions>().context(FORMS)?;
    ensure!(options.get_filename().file_name().is_some(), FORMS);
    Ok(options.get_filename().into())
}

/// Opens and migrates the file. Writers queue for up to `timeout`.
pub async fn open(path: &Path, options: AnyPoolOptions, timeout: Duration) -> Result<AnyPool> {
    let path = std::path::absolute(path)?;
    let cannot_open = || format!("cannot open {}", path.display());
    let file = Url::from_file_path(&path).map_err(|()| anyhow!(cannot_open()))?;
    // sqlx has no migration lock for SQLite, and a server and a worker may start together.
    let _lock =
        lock(&path.with_added_extension("lock"), timeout).await.with_context(cannot_open)?;
    keep_private(&path).with_context(cannot_open)?;

    let setup = format!("PRAGMA busy_timeout = {}; {SETUP}", timeout.as_millis());
    let url = format!("sqlite://{}?mode=rw", file.path());
    // The pool would retry a failure, such as a full disk, and then report only that its time ran out.
    let mut db = AnyConnection::connect(&url).await.with_context(cannot_open)?;
    db.execute(AssertSqlSafe(setup.clone())).await.with_context(cannot_open)?;
    let migrated = sqlx::migrate!("migrations/sqlite").run(&mut db).await;
    migrated.map_err(|error| migration_failure(error, path.display()))?;

    // Before the first connection closes, which would take the log with it.
    let pool = with_setup(options, setup).connect(&url).await.with_context(cannot_open)?;
    db.close().await?;
    Ok(pool)
}

async fn lock(path: &Path, timeout: Duration) -> Result<File> {
    let file = owner_only::open_file(path).map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => anyhow!("{error}; run this as the user who owns it"),
        _ => error.into(),
    })?;
    let started = Instant::now();
    owner_only::restrict(path);
    loop {
        match file.try_lock() {
            Err(TryLockError::WouldBlock) if started.elapsed() < timeout => {
                tokio::time::sleep(LOCK_POLL).await;
            }
            Err(TryLockError::WouldBlock) => bail!(
                "another process has held {} for {timeout:?}; end it, or raise --database-timeout",
                path.display()
            ),
            locked => return Ok(locked.map(|()| file)?),
        }
    }
}

/// The catalog holds the key that signs private URLs. SQLite gives the log and its index the mode
/// of the main file, and keeps them beside that file rather than beside a link to it.
fn keep_private(path: &Path) -> Result<()> {
    if !path.exists() {
        owner_only::open_file(path)?;
    }
    let path = path.canonicalize()?;
    for suffix in ["", "-wal", "-shm"] {
        let mut name = path.clone().into_os_string();
        name.push(suffix);
        owner_only::restrict(name.as_ref());
    }
    Ok(())
}

impl Catalog {
    /// Gives the disk back the room that SQLite's log takes. It may not work out, and nothing is
    /// lost then.
    pub async fn shrink_log(&self) {
        if let Dialect::Sqlite = self.dialect
            && let Err(error) = self.pool.execute("PRAGMA wal_checkpoint(TRUNCATE)").await
        {
            tracing::debug!(%error, "cannot shrink the catalog's log");
        }
    }
}
