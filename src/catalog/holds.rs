//! Keeping the collector and the writers of a blob out of each other's way.
//!
//! A writer holds the blob from before it reaches the store until a row names it. The collector
//! removes a blob only while it has the hold's row locked, and has seen neither holder nor name. So
//! a writer that comes meanwhile waits, and then writes the blob anew.

use std::time::Duration;

use patchway_client::wire::Sha256;
use sqlx::{Any, Transaction};

use super::row::{Columns, integer};
use super::{Catalog, Dialect, Result, now};

/// Longer than any write takes. Trades that margin for how long a failed write's blob lingers.
const HOLD_TIME: Duration = Duration::from_secs(24 * 3600);

/// The right to remove a blob. Its writers wait until this is finished or dropped.
pub struct Removal {
    transaction: Transaction<'static, Any>,
    sha256: Sha256,
}

impl Catalog {
    /// Keeps the collector off a blob.
    pub async fn hold(&self, sha256: Sha256) -> Result<()> {
        sqlx::query(
            "INSERT INTO blob_holds (sha256, holders, held_until) VALUES ($1, 1, $3)
             ON CONFLICT (sha256) DO UPDATE SET held_until = $3,
                 holders = CASE WHEN blob_holds.held_until < $2 THEN 1 ELSE blob_holds.holders + 1 END",
        )
        .bind(sha256.to_string())
        .bind(now())
        .bind(now().saturating_add(integer(HOLD_TIME.as_millis())))
        .execute(&self.pool)
        .await
        .map(drop)
    }

    /// Ends a hold, once it is known whether a row names the blob. It cannot fail, since a hold that
    /// is not ended runs out.
    pub async fn let_go(&self, sha256: Sha256) {
        let sql = "UPDATE blob_holds SET holders = holders - 1 WHERE sha256 = $1 AND holders > 0";
        if let Err(error) = sqlx::query(sql).bind(sha256.to_string()).execute(&self.pool).await {
            tracing::warn!(%error, %sha256, "cannot end the hold on a blob");
        }
    }

    /// The blobs that are held now.
    pub async fn held_blobs(&self) -> Result<Vec<Sha256>> {
        let sql = "SELECT sha256 FROM blob_holds WHERE holders > 0 AND held_until >= $1";
        let rows = sqlx::query(sql).bind(now()).fetch_all(&self.pool).await?;
        rows.iter().map(|row| row.parsed("sha256")).collect()
    }

    /// Drops the rows of holds that are over.
    pub async fn forget_holds(&self) -> Result<()> {
        let sql = "DELETE FROM blob_holds WHERE holders = 0 OR held_until < $1";
        sqlx::query(sql).bind(now()).execute(&self.pool).await.map(drop)
    }

    /// The right to remove a blob, unless it is held or a row names it.
    pub async fn start_removal(&self, sha256: Sha256) -> Result<Option<Removal>> {
        let mut transaction = self.pool.begin().await?;
        if let Dialect::Postgres = self.dialect {
            // A collector that freezes must keep the lock, or it could wake and remove a live blob.
            let patient = sqlx::query("SET LOCAL idle_in_transaction_session_timeout = 0");
            patient.execute(&mut *transaction).await?;
        }
        let (holders, held_until): (i64, i64) = sqlx::query_as(
            "INSERT INTO blob_holds (sha256, holders, held_until) VALUES ($1, 0, 0)
             ON CONFLICT (sha256) DO UPDATE SET holders = blob_holds.holders
             RETURNING holders, held_until",
        )
        .bind(sha256.to_string())
        .fetch_one(&mut *transaction)
        .await?;
        // A statement of its own, so that it sees the row of a writer that has just let go.
        let name = sqlx::query(
            "SELECT id FROM releases WHERE sha256 = $1 AND retired_at IS NULL
             UNION ALL SELECT id FROM patches WHERE sha256 = $1 OR draft_sha256 = $1 LIMIT 1",
        )
        .bind(sha256.to_string())
        .fetch_optional(&mut *transaction)
        .await?;
        let held = holders > 0 && held_until >= now();
        Ok((!held && name.is_none()).then_some(Removal { transaction, sha256 }))
    }
}

impl Removal {
    pub async fn finish(mut self) -> Result<()> {
        sqlx::query("DELETE FROM blob_holds WHERE sha256 = $1")
            .bind(self.sha256.to_string())
            .execute(&mut *self.transaction)
            .await?;
        self.transaction.commit().await
    }
}
