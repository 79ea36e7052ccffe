//! What opening either kind of database has in common.

use std::fmt::Display;

use anyhow::anyhow;
use sqlx::any::AnyPoolOptions;
use sqlx::migrate::MigrateError;
use sqlx::{AssertSqlSafe, Executor};

pub const FORMS: &str =
    "--database-url must look like postgres://USER:PASSWORD@HOST:PORT/DATABASE or sqlite:FILE";

/// Has every connection of the pool begin with the statements in `setup`.
pub fn with_setup(options: AnyPoolOptions, setup: String) -> AnyPoolOptions {
    options.after_connect(move |db, _| {
        let setup = AssertSqlSafe(setup.clone());
        Box::pin(async { db.execute(setup).await.map(drop) })
    })
}

/// Why the catalog `name` cannot be migrated, and what to do about it.
pub fn migration_failure(error: MigrateError, name: impl Display) -> anyhow::Error {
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
