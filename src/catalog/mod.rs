//! All SQL: which releases exist, where channels point, and the state of every patch.
//!
//! Queries go through sqlx's `Any` driver, and keep to what SQLite and PostgreSQL share: `$n`
//! parameters, 64-bit integers and text. A transaction opens with a write, so that SQLite never has
//! to upgrade a read lock.

mod blobs;
mod jobs;
mod patches;
mod releases;
mod row;
#[cfg(test)]
mod tests;
mod tokens;

use std::fs::File;
use std::path::Path;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, anyhow};
use sqlx::any::AnyPoolOptions;
use sqlx::{AnyPool, Executor};

use crate::memo::Changes;
pub use blobs::ServedBlob;
pub use jobs::{Built, Job, Priority, Verdict};
pub use patches::{PatchKey, PatchRecord, PatchState};
pub use releases::{AppSummary, Publication, Published, ReleaseRecord, Track};
pub use tokens::scope_name;

/// The result of a query.
pub type Result<T> = sqlx::Result<T>;

/// A commit is on disk before it is acknowledged, and writers queue instead of failing.
const SQLITE_SETUP: &str =
    "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL";

/// A handle on the database. Clones share its connections.
#[derive(Clone)]
pub struct Catalog {
    pool: AnyPool,
    /// Noted by every write that a remembered answer depends on.
    pub changes: Changes,
}

impl Catalog {
    /// Opens the SQLite catalog in `data_dir`, creating and migrating it as needed.
    pub async fn open(data_dir: &Path) -> anyhow::Result<Self> {
        let path = std::path::absolute(data_dir.join("catalog.db"))?;
        let file = url::Url::from_file_path(&path).map_err(|()| anyhow!("unusable path"))?;
        // sqlx has no migration lock for SQLite, and a server and a worker may start together.
        let lock = File::create(data_dir.join("catalog.lock"))?;
        let _lock = tokio::task::spawn_blocking(move || lock.lock().map(|()| lock)).await??;

        sqlx::any::install_default_drivers();
        let pool = AnyPoolOptions::new()
            .after_connect(|db, _| Box::pin(async { db.execute(SQLITE_SETUP).await.map(drop) }))
            .connect(&format!("sqlite://{}?mode=rwc", file.path()))
            .await
            .with_context(|| format!("cannot open {}", path.display()))?;
        sqlx::migrate!("migrations/sqlite")
            .run(&pool)
            .await
            .with_context(|| format!("cannot migrate {}", path.display()))?;
        Ok(Self { pool, changes: Changes::default() })
    }

    /// Succeeds if the database answers.
    pub async fn ping(&self) -> Result<()> {
        sqlx::query("SELECT id FROM releases LIMIT 1").fetch_optional(&self.pool).await.map(drop)
    }

    /// Waits for running queries, and closes every connection.
    pub async fn close(&self) {
        self.pool.close().await;
    }
}

/// Milliseconds since the Unix epoch.
fn now() -> i64 {
    row::integer(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis())
}
