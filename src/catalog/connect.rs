//! Opening and migrating the database, and the little SQL that differs between the two kinds.

use std::fs::File;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use sqlx::any::AnyPoolOptions;
use sqlx::sqlite::SqliteConnectOptions;
use sqlx::{AnyConnection, AnyPool, AssertSqlSafe, Connection, Executor};
use url::Url;

use super::Catalog;
use crate::settings::CatalogSettings;

/// The catalog in the data folder.
pub const DEFAULT_FILE: &str = "catalog.db";

/// A commit is on disk before it is acknowledged, and writers queue instead of failing.
const SQLITE_SETUP: &str =
    "PRAGMA busy_timeout = 30000; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL";
/// A process that freezes in a transaction cannot keep its locks from the rest of the fleet.
const POSTGRES_SETUP: &str = "SET statement_timeout = '30s'; \
    SET idle_in_transaction_session_timeout = '20s'; SET client_min_messages = warning";
/// How long a query waits for a connection to PostgreSQL. Trades riding out a burst for how soon an
/// outage shows.
const ACQUIRE_TIME: Duration = Duration::from_secs(4);
/// A newer process's migration can break a connection's prepared statements. This trades how long
/// they stay broken for the cost of connecting.
const CONNECTION_LIFE: Duration = Duration::from_secs(60);
/// How long a starting process waits for PostgreSQL to answer.
const START_TIME: Duration = Duration::from_secs(10);

const FORMS: &str =
    "--database-url must look like postgres://USER:PASSWORD@HOST:PORT/DATABASE or sqlite:FILE";

/// Which database it is.
#[derive(Clone, Copy)]
pub enum Dialect {
    Sqlite,
    Postgres,
}

impl Catalog {
    /// Opens the catalog, which is in `data_dir` unless `settings` name another, and migrates it.
    /// Any number of processes may do so at once. No error quotes the URL.
    pub async fn open(data_dir: &Path, settings: &CatalogSettings) -> Result<Self> {
        sqlx::any::install_default_drivers();
        let options = AnyPoolOptions::new().max_connections(settings.database_connections);
        let (pool, dialect) = match settings.database_url.get() {
            None => (sqlite(&data_dir.join(DEFAULT_FILE), options).await?, Dialect::Sqlite),
            Some(url) if url.starts_with("sqlite:") => {
                ensure!(!url.contains('?'), "{FORMS}; SQLite takes no options");
                ensure!(!url.ends_with(":memory:"), "{FORMS}; a catalog in memory would be lost");
                let file = url.parse::<SqliteConnectOptions>().context(FORMS)?;
                ensure!(file.get_filename().file_name().is_some(), FORMS);
                (sqlite(file.get_filename(), options).await?, Dialect::Sqlite)
            }
            Some(url) => (postgres(&postgres_url(url)?, options).await?, Dialect::Postgres),
        };
        Ok(Self { pool, dialect, changes: Default::default(), last_failure: Default::default() })
    }

    /// Fills in a query's `{now}`, which is the database's clock in milliseconds and so the same for
    /// every machine, and `{skip_locked}`, which ends a `SELECT` that picks rows to change.
    pub(super) fn sql(&self, template: &'static str) -> AssertSqlSafe<String> {
        let (now, skip_locked) = match self.dialect {
            Dialect::Sqlite => ("CAST(unixepoch('subsec') * 1000 AS BIGINT)", ""),
            Dialect::Postgres => (
                "CAST(EXTRACT(EPOCH FROM statement_timestamp()) * 1000 AS BIGINT)",
                "FOR UPDATE SKIP LOCKED",
            ),
        };
        AssertSqlSafe(template.replace("{now}", now).replace("{skip_locked}", skip_locked))
    }
}

async fn sqlite(path: &Path, options: AnyPoolOptions) -> Result<AnyPool> {
    let path = std::path::absolute(path)?;
    let cannot_open = || format!("cannot open {}", path.display());
    let file = Url::from_file_path(&path).map_err(|()| anyhow!(cannot_open()))?;
    // sqlx has no migration lock for SQLite, and a server and a worker may start together.
    let lock = File::create(path.with_added_extension("lock")).with_context(cannot_open)?;
    let _lock = tokio::task::spawn_blocking(move || lock.lock().map(|()| lock)).await??;

    let pool = options
        .after_connect(|db, _| Box::pin(async { db.execute(SQLITE_SETUP).await.map(drop) }))
        .connect(&format!("sqlite://{}?mode=rwc", file.path()))
        .await
        .with_context(cannot_open)?;
    sqlx::migrate!("migrations/sqlite")
        .run(&pool)
        .await
        .with_context(|| format!("cannot migrate {}", path.display()))?;
    Ok(pool)
}

async fn postgres(url: &Url, options: AnyPoolOptions) -> Result<AnyPool> {
    let port = url.port().map(|port| format!(":{port}")).unwrap_or_default();
    let name = format!("PostgreSQL at {}{port}{}", url.host_str().unwrap_or_default(), url.path());
    // A migration, and the wait for another process's, is free of the pool's time limits.
    let mut db = tokio::time::timeout(START_TIME, AnyConnection::connect(url.as_str()))
        .await
        .with_context(|| format!("{name} does not answer"))?
        .with_context(|| format!("cannot connect to {name}"))?;
    db.execute("SET client_min_messages = warning").await?;
    let migrated = sqlx::migrate!("migrations/postgres").run(&mut db).await;
    migrated.with_context(|| format!("cannot migrate {name}"))?;
    db.close().await?;

    // The pool tests a connection before each use, so none that a restart broke reaches a query.
    Ok(options
        .acquire_timeout(ACQUIRE_TIME)
        .max_lifetime(CONNECTION_LIFE)
        .after_connect(|db, _| Box::pin(async { db.execute(POSTGRES_SETUP).await.map(drop) }))
        .connect_lazy(url.as_str())?)
}

/// Refuses a URL from which a secret would reach a message.
fn postgres_url(text: &str) -> Result<Url> {
    const ESCAPE: &str = "percent-encode any of / ? # @ in the password";
    let url = Url::parse(text).with_context(|| format!("{FORMS}; {ESCAPE}"))?;
    ensure!(matches!(url.scheme(), "postgres" | "postgresql") && url.has_authority(), FORMS);
    ensure!(!url.path().contains('@') && url.fragment().is_none(), "{FORMS}; {ESCAPE}");
    // sqlx logs the options that it does not know, values and all.
    for (key, _) in url.query_pairs() {
        ensure!(!key.contains('@'), "{FORMS}; {ESCAPE}");
        if key != "password" && key.to_ascii_lowercase().contains("pass") {
            bail!("--database-url has an option that is not supported: {key}");
        }
    }
    Ok(url)
}
