//! Opening and migrating the database, and the little SQL that differs between the two kinds.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use sqlx::AssertSqlSafe;
use sqlx::any::AnyPoolOptions;

use super::{Catalog, postgres, sqlite};
use crate::settings::CatalogSettings;

/// The catalog in the data folder.
pub const DEFAULT_FILE: &str = "catalog.db";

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
