//! Apps, and the lock under which their releases and channels change.

use std::collections::HashMap;

use patchway_client::wire::{AppName, AppSettings, AppSummary};
use sqlx::any::AnyRow;
use sqlx::{Any, Transaction};

use super::row::{Columns, integer};
use super::{Catalog, Result};

/// The apps that meet a condition, as [`summary`] reads them.
macro_rules! select_summaries {
    ($condition:literal) => {
        concat!(
            "SELECT name, private, (SELECT COUNT(*) FROM releases
                                    WHERE app = apps.name AND withdrawn_at IS NULL) AS releases
             FROM apps WHERE ",
            $condition
        )
    };
}

fn summary(row: AnyRow) -> Result<AppSummary> {
    Ok(AppSummary {
        name: row.parsed("name")?,
        releases: row.unsigned("releases")?,
        private: row.unsigned("private")? != 0,
    })
}

/// What a server needs to know of an app before it reads anything else.
#[derive(Clone, Copy, Debug)]
pub struct AppState {
    pub private: bool,
    /// Grows with every change to its releases or channels. Its column is `revision`.
    pub generation: u64,
}

impl Catalog {
    /// Starts a change to an app, which is created if need be. Changes to one app take turns.
    pub(super) async fn change_app(&self, app: &AppName) -> Result<Transaction<'static, Any>> {
        let mut change = self.pool.begin().await?;
        let sql = "INSERT INTO apps (name) VALUES ($1)
                   ON CONFLICT (name) DO UPDATE SET revision = apps.revision + 1";
        sqlx::query(sql).bind(app.as_str()).execute(&mut *change).await?;
        Ok(change)
    }

    /// Commits a change, and has this process's next answers show it.
    pub(super) async fn commit(&self, change: Transaction<'static, Any>) -> Result<()> {
        change.commit().await?;
        self.changes.note();
        Ok(())
    }

    pub async fn configure_app(&self, app: &AppName, settings: &AppSettings) -> Result<()> {
        let mut change = self.change_app(app).await?;
        sqlx::query("UPDATE apps SET private = $2 WHERE name = $1")
            .bind(app.as_str())
            .bind(i64::from(settings.private))
            .execute(&mut *change)
            .await?;
        self.commit(change).await
    }

    /// The state of every app.
    pub async fn app_states(&self) -> Result<HashMap<AppName, AppState>> {
        let rows = sqlx::query("SELECT name, private, revision FROM apps").fetch_all(&self.pool);
        let state = |row: &AnyRow| {
            let (private, generation) = (row.unsigned("private")? != 0, row.unsigned("revision")?);
            Ok((row.parsed("name")?, AppState { private, generation }))
        };
        rows.await?.iter().map(state).collect()
    }

    pub async fn has_app(&self, app: &AppName) -> Result<bool> {
        let query = sqlx::query("SELECT name FROM apps WHERE name = $1").bind(app.as_str());
        Ok(query.fetch_optional(&self.pool).await?.is_some())
    }

    pub async fn app(&self, app: &AppName) -> Result<Option<AppSummary>> {
        let query = sqlx::query(select_summaries!("name = $1")).bind(app.as_str());
        query.try_map(summary).fetch_optional(&self.pool).await
    }

    /// Apps by name, starting past `after`.
    pub async fn apps(&self, after: Option<&AppName>, limit: u32) -> Result<Vec<AppSummary>> {
        sqlx::query(select_summaries!("name > $1 ORDER BY name LIMIT $2"))
            .bind(after.map_or("", AppName::as_str))
            .bind(integer(limit))
            .try_map(summary)
            .fetch_all(&self.pool)
            .await
    }
}
