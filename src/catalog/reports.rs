//! What clients' reports lead to: a recheck of a patch or a release, and a rebuild of a damaged patch.
//!
//! A recheck has a lease of its own beside the job's, so the blob stays on offer meanwhile. Patches
//! and releases have the same columns for it.

use std::time::Duration;

use patchway_client::wire::{AppName, Sha256};
use sqlx::any::AnyRow;
use sqlx::{AssertSqlSafe, FromRow, Row};

use super::jobs::millis;
use super::{Catalog, PatchRecord, Priority, ReleaseRecord, Result, now};

/// A blob of an app's that a report names.
#[derive(Debug, FromRow)]
pub struct ReportedBlob {
    /// A patch format, or `full`.
    pub format: String,
    /// Its patch or release, if that still has it.
    id: Option<i64>,
    recheck_asked_at: i64,
    is_release: i64,
}

/// What is to be rechecked.
#[derive(Debug)]
pub enum Subject {
    Patch(PatchRecord),
    Release(ReleaseRecord),
}

/// A claim on a recheck. Once another worker has claimed it, it can change nothing.
#[derive(Debug)]
pub struct Recheck {
    pub subject: Subject,
    pub attempts: i64,
    table: Table,
    id: i64,
    asked_at: i64,
}

#[derive(Clone, Copy, Debug)]
enum Table {
    Patches,
    Releases,
}

impl Recheck {
    fn from_row(table: Table, row: &AnyRow) -> Result<Self> {
        Ok(Self {
            subject: match table {
                Table::Patches => Subject::Patch(PatchRecord::from_row(row)?),
                Table::Releases => Subject::Release(ReleaseRecord::from_row(row)?),
            },
            attempts: row.try_get("recheck_attempts")?,
            table,
            id: row.try_get("id")?,
            asked_at: row.try_get("recheck_asked_at")?,
        })
    }
}

impl Catalog {
    /// The release of `app` with this hash, or the patch between two of its releases.
    pub async fn reported_blob(
        &self,
        app: &AppName,
        sha256: Sha256,
    ) -> Result<Option<ReportedBlob>> {
        sqlx::query_as(
            "SELECT format, CASE WHEN sha256 = $2 THEN id END AS id, recheck_asked_at,
                    CAST(0 AS BIGINT) AS is_release
             FROM patches p WHERE (sha256 = $2 OR draft_sha256 = $2) AND state <> 'too-large'
               AND EXISTS (SELECT 1 FROM releases WHERE app = $1 AND sha256 = p.new_sha256)
               AND EXISTS (SELECT 1 FROM releases WHERE app = $1 AND sha256 = p.old_sha256)
             UNION ALL
             SELECT 'full', MAX(CASE WHEN retired_at IS NULL THEN id END), MAX(recheck_asked_at), 1
             FROM releases WHERE app = $1 AND sha256 = $2 GROUP BY sha256
             LIMIT 1",
        )
        .bind(app.as_str())
        .bind(sha256.to_string())
        .fetch_optional(&self.pool)
        .await
    }

    /// Asks for a recheck of a blob, unless one is under way or was asked for within `interval`.
    /// Returns whether it did.
    pub async fn ask_recheck(&self, blob: &ReportedBlob, interval: Duration) -> Result<bool> {
        let cooled = now() - millis(interval);
        let Some(id) = blob.id.filter(|_| blob.recheck_asked_at <= cooled) else {
            return Ok(false);
        };
        let done = sqlx::query(self.sql_on(
            if blob.is_release != 0 { Table::Releases } else { Table::Patches },
            "UPDATE {table} SET recheck_asked_at = $3, recheck_due_at = 0, recheck_attempts = 0
             WHERE id = $1 AND recheck_asked_at <= $2 AND recheck_due_at IS NULL",
        ))
        .bind(id)
        .bind(blob.recheck_asked_at)
        .bind(now())
        .execute(&self.pool)
        .await?;
        Ok(done.rows_affected() == 1)
    }

    /// Takes the oldest recheck that is due: a new one, or one whose lease or pause has run out.
    /// Releases go first, since a client has nothing to fall back on after one.
    pub async fn claim_recheck(&self, lease: Duration) -> Result<Option<Recheck>> {
        for table in [Table::Releases, Table::Patches] {
            let claim = sqlx::query(self.sql_on(
                table,
                "UPDATE {table} SET recheck_due_at = {now} + $1, recheck_attempts = recheck_attempts + 1
                 WHERE id = (SELECT id FROM {table} WHERE recheck_due_at <= {now}
                             ORDER BY recheck_due_at, recheck_asked_at LIMIT 1 {skip_locked})
                 RETURNING *",
            ))
            .bind(millis(lease));
            if let Some(row) = self.for_worker(claim.fetch_all(&self.pool)).await?.pop() {
                return Recheck::from_row(table, &row).map(Some);
            }
        }
        Ok(None)
    }

    /// Keeps a recheck from other workers for `time`, or ends it if that is `None`. False means
    /// that it was no longer the caller's.
    pub async fn hold_recheck(&self, recheck: &Recheck, time: Option<Duration>) -> Result<bool> {
        let hold = sqlx::query(self.sql_on(
            recheck.table,
            "UPDATE {table} SET recheck_due_at = {now} + $4 WHERE id = $1
               AND recheck_asked_at = $2 AND recheck_attempts = $3 AND recheck_due_at IS NOT NULL",
        ))
        .bind(recheck.id)
        .bind(recheck.asked_at)
        .bind(recheck.attempts)
        .bind(time.map(millis));
        Ok(self.for_worker(hold.execute(&self.pool)).await?.rows_affected() == 1)
    }

    /// [`Self::sql`], which also fills in `{table}`.
    fn sql_on(&self, table: Table, template: &'static str) -> AssertSqlSafe<String> {
        let name = match table {
            Table::Patches => "patches",
            Table::Releases => "releases",
        };
        AssertSqlSafe(self.sql(template).0.replace("{table}", name))
    }

    /// Stops offering and serving the patch blob `sha256`, and queues every patch that was offered
    /// as that blob, however full the queue is. Returns how many it queued: none for a replaced
    /// draft, which is only forgotten.
    pub async fn rebuild(&self, sha256: Sha256, reason: &str) -> Result<u64> {
        sqlx::query(
            "UPDATE patches SET draft_sha256 = NULL, draft_size = NULL WHERE draft_sha256 = $1",
        )
        .bind(sha256.to_string())
        .execute(&self.pool)
        .await?;
        // The new fence keeps a second build that is under way from putting its draft back.
        let done = sqlx::query(self.sql(
            "UPDATE patches SET state = 'queued', priority = $2, reason = $3, fence = fence + 1,
                                attempts = 0, due_at = 0, awaited = 0, recheck_due_at = NULL,
                                sha256 = NULL, size = NULL, revision = NULL, build_ms = NULL,
                                queued_at = {now}
             WHERE sha256 = $1 AND state <> 'too-large'",
        ))
        .bind(sha256.to_string())
        .bind(Priority::Admin as i64)
        .bind(reason)
        .execute(&self.pool)
        .await?;
        self.changes.note();
        Ok(done.rows_affected())
    }
}
