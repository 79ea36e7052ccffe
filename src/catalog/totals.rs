//! Sums over the whole catalog, for dashboards.

use std::collections::BTreeMap;

use sqlx::FromRow;

use super::row::integer;
use super::{Catalog, Result};

/// An app's downloads, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    pub served: u64,
    /// What the full files would have cost on top of that.
    pub saved: u64,
}

impl std::iter::Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        all.fold(Self::default(), |sum, more| Self {
            served: sum.served.saturating_add(more.served),
            saved: sum.saved.saturating_add(more.saved),
        })
    }
}

/// The last release of an app and platform that is not withdrawn, with its smallest patch in one
/// format from the release before it. A release without such patches has one row, with no format.
#[derive(Debug, FromRow)]
pub struct LatestRelease {
    pub app: String,
    pub platform: String,
    pub version: String,
    pub size: i64,
    pub format: Option<String>,
    pub patch_size: Option<i64>,
}

/// What the queue's depth does not show.
#[derive(Debug, FromRow)]
pub struct JobTotals {
    /// Held by a living worker.
    pub running: i64,
    /// Out of attempts, and to a release that is not withdrawn.
    pub failed: i64,
    /// The age of the oldest unfinished job that is not a second build.
    pub oldest_ms: i64,
}

impl Catalog {
    /// The latest release of every app and platform.
    pub async fn latest_releases(&self) -> Result<Vec<LatestRelease>> {
        sqlx::query_as(
            "SELECT r.app, r.platform, r.version, r.size, p.format, MIN(p.size) AS patch_size
             FROM (SELECT app, platform, version, size, sha256,
                          (SELECT sha256 FROM releases old
                           WHERE old.app = latest.app AND old.platform = latest.platform
                             AND old.id < latest.id AND old.sha256 <> latest.sha256
                           ORDER BY old.withdrawn_at IS NOT NULL, old.id DESC LIMIT 1) AS base
                   FROM releases latest
                   WHERE id IN (SELECT MAX(id) FROM releases WHERE withdrawn_at IS NULL
                                GROUP BY app, platform)) r
             LEFT JOIN patches p ON p.new_sha256 = r.sha256 AND p.old_sha256 = r.base
                                AND p.sha256 IS NOT NULL AND p.state <> 'too-large'
             GROUP BY r.app, r.platform, r.version, r.size, p.format",
        )
        .fetch_all(&self.pool)
        .await
    }

    /// Counts the running and the failed jobs, and finds the oldest.
    pub async fn job_totals(&self) -> Result<JobTotals> {
        sqlx::query_as(self.sql(
            "SELECT (SELECT COUNT(*) FROM patches WHERE state = 'building' AND due_at > {now}
                    ) AS running,
                    (SELECT COUNT(*) FROM patches p WHERE state = 'failed' AND EXISTS
                        (SELECT 1 FROM releases WHERE sha256 = p.new_sha256 AND withdrawn_at IS NULL)
                    ) AS failed,
                    (SELECT COALESCE({now} - MIN(queued_at), 0) FROM patches
                     WHERE state IN ('queued', 'building') AND sha256 IS NULL AND priority > 0
                    ) AS oldest_ms",
        ))
        .fetch_one(&self.pool)
        .await
    }

    /// The traffic that servers have recorded, by app.
    pub async fn traffic(&self) -> Result<BTreeMap<String, Traffic>> {
        let rows: Vec<(String, i64, i64)> =
            sqlx::query_as("SELECT app, served, saved FROM traffic").fetch_all(&self.pool).await?;
        let entry = |(app, served, saved): (_, i64, i64)| {
            (app, Traffic { served: served.unsigned_abs(), saved: saved.unsigned_abs() })
        };
        Ok(rows.into_iter().map(entry).collect())
    }

    /// Adds to an app's traffic.
    pub async fn add_traffic(&self, app: &str, more: Traffic) -> Result<()> {
        sqlx::query(
            "INSERT INTO traffic (app, served, saved) VALUES ($1, $2, $3) ON CONFLICT (app)
             DO UPDATE SET served = traffic.served + $2, saved = traffic.saved + $3",
        )
        .bind(app)
        .bind(integer(more.served))
        .bind(integer(more.saved))
        .execute(&self.pool)
        .await
        .map(drop)
    }
}
