//! All SQL: which releases exist, where channels point, and the state of every patch.
//!
//! Queries go through sqlx's `Any` driver, and keep to what SQLite and PostgreSQL share: `$n`
//! parameters, 64-bit integers and text. A transaction opens with a write, so that SQLite never has
//! to upgrade a read lock. [`Catalog::sql`] fills in what the two spell differently.
//! Each connection holds its queries to `--database-timeout`.

mod apps;
mod blobs;
mod changes;
mod channels;
mod connect;
mod holds;
mod inventory;
mod jobs;
mod patches;
mod postgres;
mod releases;
mod reports;
mod reserve;
mod row;
mod sessions;
mod setup;
mod sqlite;
#[cfg(test)]
mod tests;
mod tokens;
mod totals;
mod uploads;

use std::io;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use sqlx::AnyPool;

pub use apps::AppState;
pub use blobs::ServedBlob;
pub use changes::Changes;
pub use channels::{ChannelChange, Entry, EntryState, History};
use connect::Dialect;
pub use connect::{DEFAULT_FILE, Location};
pub use inventory::Holdings;
pub use jobs::{Built, Job, Priority, Verdict};
pub use patches::{PatchKey, PatchRecord, PatchState, Product};
pub use releases::{Publication, Published, ReleaseRecord, Track};
pub use reports::{Recheck, Subject};
pub use reserve::Reserve;
pub use totals::Traffic;

/// The result of a query.
pub type Result<T> = sqlx::Result<T>;

/// How long a probe or a shutdown waits for a database that has gone silent.
const PROBE_TIME: Duration = Duration::from_secs(5);

/// The same for a query that others wait for. Trades riding out a slow one for a quick 503.
const SHARED_TIME: Duration = Duration::from_secs(10);

/// A handle on the database. Clones share its connections.
#[derive(Clone)]
pub struct Catalog {
    pool: AnyPool,
    dialect: Dialect,
    /// When a query on the queue last failed.
    last_failure: Arc<Mutex<Option<Instant>>>,
    /// Noted by every write that a remembered answer depends on.
    pub changes: Changes,
}

impl Catalog {
    /// Succeeds if the database answers.
    pub async fn ping(&self) -> Result<()> {
        let probe = sqlx::query("SELECT id FROM releases LIMIT 1").fetch_optional(&self.pool);
        within(PROBE_TIME, probe).await.map(drop)
    }

    /// Waits for running queries, and closes every connection.
    pub async fn close(&self) {
        tokio::time::timeout(PROBE_TIME, self.pool.close()).await.ok();
    }
}

/// Whether a query failed because the database's disk is full.
pub fn is_full(error: &sqlx::Error) -> bool {
    const SQLITE_FULL: &str = "13";
    const SQLITE_IOERR_SHMSIZE: &str = "4874";
    const POSTGRES_DISK_FULL: &str = "53100";
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some(SQLITE_FULL | SQLITE_IOERR_SHMSIZE | POSTGRES_DISK_FULL))
}

/// Whether a query ran, or waited for a lock, beyond `--database-timeout`.
pub fn is_timed_out(error: &sqlx::Error) -> bool {
    const SQLITE_BUSY: &str = "5";
    const POSTGRES_QUERY_CANCELED: &str = "57014";
    let code = error.as_database_error().and_then(|error| error.code());
    matches!(code.as_deref(), Some(SQLITE_BUSY | POSTGRES_QUERY_CANCELED))
}

/// Runs a query that others wait for, and that must therefore end.
pub async fn promptly<T>(query: impl Future<Output = Result<T>>) -> Result<T> {
    within(SHARED_TIME, query).await
}

/// Gives up on a query after `limit`, which is sooner than the connection's own.
async fn within<T>(limit: Duration, query: impl Future<Output = Result<T>>) -> Result<T> {
    tokio::time::timeout(limit, query).await.map_err(io::Error::from)?
}

/// Milliseconds since the Unix epoch.
fn now() -> i64 {
    row::integer(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis())
}
