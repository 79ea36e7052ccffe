//! Opening and migrating the database, and the little SQL that differs between the two kinds.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow};
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::MigrateError;
use sqlx::{AssertSqlSafe, Executor};

use super::{Catalog, postgres, sqlite};
use crate::settings::CatalogSettings;

/// The catalog in the data folder.
pub const DEFAULT_FILE: &str = "catalog.db";

pub(super) const FORMS: &str =
    "--database-url must look like postgres://USER:PASSWORD@HOST:PORT/DATABASE or sqlite:FILE";

/// Both databases keep a time limit in 32 bits.
const MAX_TIMEOUT: Duration = Duration::from_millis(i32::MAX as u64);

/// Where a catalog is.
pub enum Location<'s> {
    File(PathBuf),
    /// A URL, yet to be read.
    Server(&'s str),
}

impl<'s> Location<'s> {
    /// In `data_dir`, unless `settings` name another place.
    pub fn new(data_dir: &Path, settings: &'s CatalogSettings) -> Result<Self> {
        match settings.database_url.get() {
            None => Ok(Self::File(data_dir.join(DEFAULT_FILE))),
            Some(url) if url.starts_with("sqlite:") => sqlite::file_of(url).map(Self::File),
            Some(url) => Ok(Self::Server(url)),
        }
    }
}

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
        let timeout = settings.database_timeout.min(MAX_TIMEOUT);
        let (pool, dialect) = match Location::new(data_dir, settings)? {
            Location::File(path) => (sqlite::open(&path, options, timeout).await?, Dialect::Sqlite),
            Location::Server(url) => {
                (postgres::open(url, options, timeout).await?, Dialect::Postgres)
            }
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

/// Has every connection of the pool begin with the statements in `setup`.
pub(super) fn with_setup(options: AnyPoolOptions, setup: String) -> AnyPoolOptions {
    options.after_connect(move |db, _| {
        let setup = AssertSqlSafe(setup.clone());
        Box::pin(async { db.execute(setup).await.map(drop) })
    })
}

/// Why the catalog `name` cannot be migrated, and what to do about it.
pub(super) fn migration_failure(error: MigrateError, name: impl Display) -> anyhow::Error {
    const POSTGRES_NOT_ALLOWED: &str = "42501";
    let remedy = match &error {
        MigrateError::VersionMissing(_) => {
            "; a newer Patchway has, so run that or restore the backup"
        }
        MigrateError::Execute(cause) | MigrateError::ExecuteMigration(cause, _) => {
            match cause.as_database_error().and_then(|cause| cause.code()).as_deref() {
                Some(POSTGRES_NOT_ALLOWED) => "; let its user create tables",
                _ => "",
            }
        }
        _ => "",
    };
    anyhow!(error).context(format!("cannot migrate {name}{remedy}"))
}
