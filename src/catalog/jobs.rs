//! The patch row as a job: queued once, claimed under a lease, settled by the lease's holder.

use std::sync::PoisonError;
use std::time::{Duration, Instant};

use patchway_client::wire::{Release, Sha256};
use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;
use sqlx::{FromRow, Row};

use super::row::integer;
use super::{Catalog, PatchKey, PatchRecord, PatchState, Result};

/// Who asked for a patch. Each has its own share of the queue, and the admin's jobs go first.
/// Nobody waits for a background job: it improves on a draft, or on a patch of an older revision.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    Background = 0,
    Client = 1,
    Admin = 2,
}

impl Priority {
    pub const ALL: [Self; 3] = [Self::Background, Self::Client, Self::Admin];

    pub fn name(self) -> &'static str {
        match self {
            Self::Background => "background",
            Self::Client => "client",
            Self::Admin => "admin",
        }
    }
}

/// A patch that has been generated, applied and compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Built {
    pub sha256: Sha256,
    pub size: u64,
    /// The revision of the native format that an applier needs, for a patch in that format.
    pub revision: Option<u32>,
    pub build_ms: u64,
    /// The `bsdiff` crate applied it too.
    pub cross_checked: bool,
}

/// A claim on a patch. Once another worker has claimed the patch, it can change nothing.
#[derive(Debug)]
pub struct Job {
    pub patch: PatchRecord,
    fence: i64,
}

impl FromRow<'_, AnyRow> for Job {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self { patch: PatchRecord::from_row(row)?, fence: row.try_get("fence")? })
    }
}

/// How an attempt ended.
#[derive(Debug)]
pub enum Verdict {
    /// The patch's blob is durable.
    Ready(Built),
    /// The same, but it was built in haste, and is to be built again in the background.
    Draft(Built),
    /// The second build gave nothing better, so the draft stays for good.
    KeepDraft(String),
    TooLarge(Built, String),
    Unsuitable(String),
    /// It failed, and is to be tried again after a pause.
    Retry(String, Duration),
    /// The same, but an outage is to blame, so the attempt does not count.
    Postponed(String, Duration),
    Failed(String),
}

impl Verdict {
    /// The state that the patch enters.
    pub fn state(&self) -> &'static str {
        match self {
            Self::Ready(_) | Self::Draft(_) | Self::KeepDraft(_) => "ready",
            Self::TooLarge(..) => "too-large",
            Self::Unsuitable(_) => "unsuitable",
            Self::Retry(..) | Self::Postponed(..) => "queued",
            Self::Failed(_) => "failed",
        }
    }

    /// Why the attempt gave no patch to offer.
    pub fn reason(&self) -> Option<&str> {
        match self {
            Self::Ready(_) | Self::Draft(_) => None,
            Self::TooLarge(_, why) | Self::Retry(why, _) | Self::Postponed(why, _) => Some(why),
            Self::KeepDraft(why) | Self::Unsuitable(why) | Self::Failed(why) => Some(why),
        }
    }
}

impl Catalog {
    /// Queues the patch `key` to `target` unless it has a row already, or `limit` jobs of this
    /// priority are waiting or running. Returns its row, if it has one now.
    ///
    /// The admin's request also takes over a job that a client queued. On PostgreSQL, requests that
    /// overlap can pass the limit by one job for each connection.
    pub async fn enqueue(
        &self,
        key: &PatchKey,
        target: &Release,
        priority: Priority,
        limit: u32,
    ) -> Result<Option<PatchRecord>> {
        let done = sqlx::query(self.sql(
            "INSERT INTO patches (old_sha256, new_sha256, format, encoding, app, new_size, state,
                                  priority, awaited, queued_at, max_revision)
             SELECT $1, $2, $3, $4, $5, $6, 'queued', $7, $9, {now}, $10
             WHERE (SELECT COUNT(*) FROM patches
                    WHERE state IN ('queued', 'building') AND priority = $7) < $8
             ON CONFLICT (new_sha256, old_sha256, format, encoding, max_revision)
             DO UPDATE SET priority = excluded.priority WHERE patches.priority < excluded.priority",
        ))
        .bind(key.old.to_string())
        .bind(key.new.to_string())
        .bind(key.format.name())
        .bind(key.encoding.name())
        .bind(target.app.as_str())
        .bind(integer(target.size))
        .bind(priority as i64)
        .bind(integer(limit))
        .bind(i64::from(priority == Priority::Client))
        .bind(i64::from(key.max_revision))
        .execute(&self.pool)
        .await?;
        if done.rows_affected() > 0 {
            self.changes.note();
        }
        self.patch(key).await
    }

    /// Notes that a client is waiting for a patch, if its build has yet to begin.
    pub async fn mark_awaited(&self, patch: &PatchRecord) -> Result<()> {
        if patch.state == PatchState::Queued && !patch.awaited {
            let sql = "UPDATE patches SET awaited = 1 WHERE id = $1";
            sqlx::query(sql).bind(patch.id).execute(&self.pool).await?;
            self.changes.note();
        }
        Ok(())
    }

    /// Gives a patch that was settled as anything but ready a fresh set of attempts as the admin's
    /// job, unless `limit` of those are waiting or running. Returns its row if it did.
    pub async fn requeue(&self, patch: &PatchRecord, limit: u32) -> Result<Option<PatchRecord>> {
        let rows = sqlx::query_as(self.sql(
            "UPDATE patches SET state = 'queued', priority = $2, attempts = 0, due_at = 0,
                                awaited = 0, sha256 = NULL, size = NULL, revision = NULL,
                                build_ms = NULL, reason = NULL, queued_at = {now}
             WHERE id = $1 AND state IN ('too-large', 'unsuitable', 'failed')
               AND (SELECT COUNT(*) FROM patches
                    WHERE state IN ('queued', 'building') AND priority = $2) < $3
             RETURNING *",
        ))
        .bind(patch.id)
        .bind(Priority::Admin as i64)
        .bind(integer(limit));
        let requeued = rows.fetch_all(&self.pool).await?.pop();
        self.changes.note();
        Ok(requeued)
    }

    /// Takes the most urgent job that is due: a queued one, or one whose lease has run out. Within a
    /// priority, second builds come last.
    ///
    /// Nobody can renew a lease during an outage, so after one the holders get a lease's time to do so.
    pub async fn claim(&self, lease: Duration) -> Result<Option<Job>> {
        let failed = *self.last_failure.lock().unwrap_or_else(PoisonError::into_inner);
        let take_over = failed.is_none_or(|failed| failed.elapsed() > lease);
        let claim = sqlx::query_as(self.sql(
            "UPDATE patches
             SET state = 'building', attempts = attempts + 1, fence = fence + 1, due_at = {now} + $1
             WHERE id = (SELECT id FROM patches WHERE state IN ('queued', $2) AND due_at <= {now}
                         ORDER BY priority DESC, sha256 IS NOT NULL, id LIMIT 1 {skip_locked})
             RETURNING *",
        ))
        .bind(millis(lease))
        .bind(if take_over { "building" } else { "queued" });
        // Reading every row runs the statement to its commit.
        Ok(self.for_worker(claim.fetch_all(&self.pool)).await?.pop())
    }

    /// Extends a job's lease. False means that the job is no longer the caller's.
    pub async fn renew(&self, job: &Job, lease: Duration) -> Result<bool> {
        let renew = sqlx::query(self.sql(
            "UPDATE patches SET due_at = {now} + $3
             WHERE id = $1 AND fence = $2 AND state = 'building'",
        ))
        .bind(job.patch.id)
        .bind(job.fence)
        .bind(millis(lease));
        Ok(self.for_worker(renew.execute(&self.pool)).await?.rows_affected() == 1)
    }

    /// Puts a job back in the queue, without counting the attempt.
    pub async fn hand_back(&self, job: &Job) -> Result<()> {
        let hand_back = sqlx::query(
            "UPDATE patches SET state = 'queued', attempts = attempts - 1, due_at = 0
             WHERE id = $1 AND fence = $2 AND state = 'building'",
        )
        .bind(job.patch.id)
        .bind(job.fence);
        self.for_worker(hand_back.execute(&self.pool)).await.map(drop)
    }

    /// Records how an attempt ended. False means that the job was no longer the caller's.
    pub async fn settle(&self, job: &Job, verdict: &Verdict) -> Result<bool> {
        let draft = job.patch.ready();
        let (built, replaced, pause) = match verdict {
            Verdict::Ready(built) => (Some(built), draft, Duration::ZERO),
            Verdict::Draft(built) | Verdict::TooLarge(built, _) => {
                (Some(built), None, Duration::ZERO)
            }
            Verdict::KeepDraft(_) => (draft, None, Duration::ZERO),
            Verdict::Retry(_, pause) | Verdict::Postponed(_, pause) => (draft, None, *pause),
            Verdict::Unsuitable(_) | Verdict::Failed(_) => (None, None, Duration::ZERO),
        };
        // One statement publishes a draft and queues its second build, and one swaps the blobs.
        let again = matches!(verdict, Verdict::Draft(_));
        let settle = sqlx::query(self.sql(
            "UPDATE patches SET state = $3, reason = $4, due_at = {now} + $5, sha256 = $6, size = $7,
                                build_ms = $8, cross_checked = $9, revision = $10,
                                draft_sha256 = $11, draft_size = $12,
                                priority = COALESCE($13, priority), attempts = COALESCE($14, attempts)
             WHERE id = $1 AND fence = $2 AND state = 'building'",
        ))
        .bind(job.patch.id)
        .bind(job.fence)
        .bind(if again { "queued" } else { verdict.state() })
        // PostgreSQL's text cannot hold a NUL, and a dying child may say anything.
        .bind(verdict.reason().map(|reason| reason.replace('\0', " ")))
        .bind(millis(pause))
        .bind(built.map(|built| built.sha256.to_string()))
        .bind(built.map(|built| integer(built.size)))
        .bind(built.map(|built| integer(built.build_ms)))
        .bind(i64::from(built.is_some_and(|built| built.cross_checked)))
        .bind(built.and_then(|built| built.revision).map(i64::from))
        .bind(replaced.map(|draft| draft.sha256.to_string()))
        .bind(replaced.map(|draft| integer(draft.size)))
        .bind(again.then_some(Priority::Background as i64))
        .bind(match verdict {
            Verdict::Draft(_) => Some(0),
            Verdict::Postponed(..) => Some(integer(job.patch.attempts) - 1),
            _ => None,
        });
        let done = self.for_worker(settle.execute(&self.pool)).await?;
        self.changes.note();
        Ok(done.rows_affected() == 1)
    }

    /// How many jobs of this priority are waiting or running.
    pub async fn queue_depth(&self, priority: Priority) -> Result<i64> {
        sqlx::query_scalar(
            "SELECT COUNT(*) FROM patches WHERE state IN ('queued', 'building') AND priority = $1",
        )
        .bind(priority as i64)
        .fetch_one(&self.pool)
        .await
    }

    /// Runs a worker's query, and notes a failure.
    pub(super) async fn for_worker<T>(&self, query: impl Future<Output = Result<T>>) -> Result<T> {
        query.await.inspect_err(|_| {
            *self.last_failure.lock().unwrap_or_else(PoisonError::into_inner) =
                Some(Instant::now());
        })
    }
}

/// A time that can be added to the clock without overflow.
pub(super) fn millis(time: Duration) -> i64 {
    integer(time.as_millis()).min(i64::MAX / 2)
}
