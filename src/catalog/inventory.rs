//! Which blobs the catalog names, and letting go of old releases.

use std::collections::HashSet;

use patchway_client::wire::{AppName, Sha256};
use sqlx::any::AnyRow;
use sqlx::{AnyConnection, FromRow};

use super::row::{Columns, integer};
use super::{Catalog, Entry, ReleaseRecord, Result, channels, now, releases};

/// A blob that a patch's row names: the patch, or the draft that it replaced.
pub struct PatchBlob {
    pub sha256: Sha256,
    pub old: Sha256,
    pub new: Sha256,
}

impl FromRow<'_, AnyRow> for PatchBlob {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            sha256: row.parsed("sha256")?,
            old: row.parsed("old_sha256")?,
            new: row.parsed("new_sha256")?,
        })
    }
}

/// What retention decides from, for one app.
pub struct Holdings {
    /// Those that are not retired, latest first.
    pub releases: Vec<ReleaseRecord>,
    /// Those of every channel, latest first.
    pub entries: Vec<Entry>,
    /// The files that a job is reading.
    pub busy: HashSet<Sha256>,
    /// The files that a job waits to read, unless it has been tried and could not finish.
    pub awaited: HashSet<Sha256>,
}

impl Holdings {
    async fn read(db: &mut AnyConnection, app: &AppName) -> Result<Self> {
        let sql = "SELECT * FROM releases WHERE app = $1 AND retired_at IS NULL ORDER BY id DESC";
        let releases = sqlx::query_as(sql).bind(app.as_str()).fetch_all(&mut *db).await?;
        let sql = "SELECT old_sha256, new_sha256 FROM patches
                   WHERE state = 'building' AND due_at > $1";
        let busy = inputs(sqlx::query(sql).bind(now()).fetch_all(&mut *db).await?)?;
        let sql = "SELECT old_sha256, new_sha256 FROM patches
                   WHERE state IN ('queued', 'building') AND reason IS NULL";
        let awaited = inputs(sqlx::query(sql).fetch_all(&mut *db).await?)?;
        Ok(Self { releases, busy, awaited, entries: channels::of_app(app).fetch_all(db).await? })
    }
}

fn inputs(jobs: Vec<AnyRow>) -> Result<HashSet<Sha256>> {
    jobs.iter().flat_map(|job| [job.parsed("old_sha256"), job.parsed("new_sha256")]).collect()
}

impl Catalog {
    /// The releases of every app that are not retired.
    pub async fn kept_releases(&self) -> Result<Vec<ReleaseRecord>> {
        let sql = "SELECT * FROM releases WHERE retired_at IS NULL ORDER BY id";
        sqlx::query_as(sql).fetch_all(&self.pool).await
    }

    pub async fn has_kept_release(&self) -> Result<bool> {
        let any = sqlx::query("SELECT id FROM releases WHERE retired_at IS NULL LIMIT 1");
        Ok(any.fetch_optional(&self.pool).await?.is_some())
    }

    /// The blobs of all patches.
    pub async fn patch_blobs(&self) -> Result<Vec<PatchBlob>> {
        sqlx::query_as(
            "SELECT sha256, old_sha256, new_sha256 FROM patches
             WHERE sha256 IS NOT NULL AND state <> 'too-large'
             UNION ALL
             SELECT draft_sha256, old_sha256, new_sha256 FROM patches WHERE draft_sha256 IS NOT NULL",
        )
        .fetch_all(&self.pool)
        .await
    }

    pub async fn holdings(&self, app: &AppName) -> Result<Holdings> {
        Holdings::read(&mut *self.pool.acquire().await?, app).await
    }

    /// Retires the releases that `choose` picks. No channel of the app can move meanwhile.
    pub async fn retire(
        &self,
        app: &AppName,
        choose: impl FnOnce(Holdings) -> Vec<ReleaseRecord>,
    ) -> Result<Vec<ReleaseRecord>> {
        let mut change = self.change_app(app).await?;
        let chosen = choose(Holdings::read(&mut change, app).await?);
        for record in &chosen {
            releases::withdraw(&mut change, record).await?;
            let sql = "UPDATE releases SET retired_at = $2 WHERE id = $1";
            sqlx::query(sql).bind(record.id).bind(now()).execute(&mut *change).await?;
        }
        self.commit(change).await?;
        Ok(chosen)
    }

    /// Forgets up to `limit` patches from and to files that only retired releases have. Returns how
    /// many.
    pub async fn forget_stranded_patches(&self, limit: usize) -> Result<usize> {
        let done = sqlx::query(
            "DELETE FROM patches WHERE id IN (
                 SELECT id FROM patches p
                 WHERE NOT EXISTS (SELECT 1 FROM releases r
                                   WHERE r.sha256 = p.old_sha256 AND r.retired_at IS NULL)
                    OR NOT EXISTS (SELECT 1 FROM releases r
                                   WHERE r.sha256 = p.new_sha256 AND r.retired_at IS NULL)
                 LIMIT $1)",
        )
        .bind(integer(limit))
        .execute(&self.pool)
        .await?;
        self.changes.note();
        Ok(done.rows_affected() as usize)
    }
}
