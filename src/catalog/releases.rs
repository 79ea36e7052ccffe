//! Releases, and the channels that point at them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use patchway_client::wire::{AppName, ChannelName, Platform, Release, Sha256, Version};
use patchway_delta::Content;
use serde::Serialize;
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::query::QueryAs;
use sqlx::{Any, FromRow, Row};
use utoipa::ToSchema;

use super::row::{Columns, integer};
use super::{Catalog, Result, now};

/// An app on one platform: the releases among which a device moves.
#[derive(Clone, Debug)]
pub struct Track {
    pub app: AppName,
    pub platform: Platform,
}

impl Track {
    /// A query whose `$1` is the app and whose `$2` is the platform.
    fn query(&self, sql: &'static str) -> QueryAs<'_, Any, ReleaseRecord, AnyArguments> {
        sqlx::query_as(sql).bind(self.app.as_str()).bind(self.platform.as_str())
    }

    fn by_version<'q>(
        &'q self,
        version: &'q Version,
    ) -> QueryAs<'q, Any, ReleaseRecord, AnyArguments> {
        self.query("SELECT * FROM releases WHERE app = $1 AND platform = $2 AND version = $3")
            .bind(version.as_str())
    }
}

/// A file on its way to being a release.
pub struct Publication<'a> {
    pub track: &'a Track,
    pub version: &'a Version,
    pub channel: &'a ChannelName,
    pub sha256: Sha256,
    pub size: u64,
    pub content: Content,
}

/// What came of a [`Publication`], with the release that now holds the version.
pub enum Published {
    /// The version is new.
    Created(ReleaseRecord),
    /// The version already held these bytes.
    Repeated(ReleaseRecord),
    /// The version holds other bytes. Nothing was changed.
    Conflict(ReleaseRecord),
}

/// A release as the catalog knows it.
#[derive(Clone, Debug)]
pub struct ReleaseRecord {
    /// Grows in order of publication.
    pub id: i64,
    pub release: Release,
    pub content: Content,
    pub published_at: SystemTime,
    pub withdrawn: bool,
}

impl FromRow<'_, AnyRow> for ReleaseRecord {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            id: row.try_get("id")?,
            release: Release {
                app: row.parsed("app")?,
                version: row.parsed("version")?,
                platform: row.parsed("platform")?,
                sha256: row.parsed("sha256")?,
                size: row.unsigned("size")?,
            },
            content: row.parsed("content")?,
            published_at: UNIX_EPOCH + Duration::from_millis(row.unsigned("published_at")?),
            withdrawn: row.optional("withdrawn_at", Columns::unsigned)?.is_some(),
        })
    }
}

/// An app that has had a release.
#[derive(Debug, Serialize, ToSchema)]
pub struct AppSummary {
    /// Its name.
    pub name: AppName,
    /// How many of its releases are not withdrawn.
    pub releases: u64,
}

impl FromRow<'_, AnyRow> for AppSummary {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self { name: row.parsed("app")?, releases: row.unsigned("releases")? })
    }
}

impl Catalog {
    /// Records a release whose blob is already durable, and makes it the head of its channel.
    ///
    /// A release that is in the channel already keeps its place, so a late retry of an upload
    /// cannot roll the channel back. A withdrawn one is restored.
    pub async fn publish(&self, new: &Publication<'_>) -> Result<Published> {
        let mut transaction = self.pool.begin().await?;
        let inserted = sqlx::query(
            "INSERT INTO releases (app, platform, version, sha256, size, content, published_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
        )
        .bind(new.track.app.as_str())
        .bind(new.track.platform.as_str())
        .bind(new.version.as_str())
        .bind(new.sha256.to_string())
        .bind(integer(new.size))
        .bind(new.content.name())
        .bind(now())
        .execute(&mut *transaction)
        .await?;
        let mut record = new.track.by_version(new.version).fetch_one(&mut *transaction).await?;
        if record.release.sha256 != new.sha256 {
            return Ok(Published::Conflict(record));
        }
        sqlx::query("UPDATE releases SET withdrawn_at = NULL WHERE id = $1")
            .bind(record.id)
            .execute(&mut *transaction)
            .await?;
        record.withdrawn = false;
        sqlx::query(
            "INSERT INTO channel_entries (release_id, channel) VALUES ($1, $2)
             ON CONFLICT DO NOTHING",
        )
        .bind(record.id)
        .bind(new.channel.as_str())
        .execute(&mut *transaction)
        .await?;
        transaction.commit().await?;
        Ok(match inserted.rows_affected() {
            0 => Published::Repeated(record),
            _ => Published::Created(record),
        })
    }

    /// Takes a release out of every channel, each of which falls back to its previous head.
    pub async fn withdraw(&self, release: &ReleaseRecord) -> Result<()> {
        let mut transaction = self.pool.begin().await?;
        sqlx::query("UPDATE releases SET withdrawn_at = COALESCE(withdrawn_at, $2) WHERE id = $1")
            .bind(release.id)
            .bind(now())
            .execute(&mut *transaction)
            .await?;
        sqlx::query("DELETE FROM channel_entries WHERE release_id = $1")
            .bind(release.id)
            .execute(&mut *transaction)
            .await?;
        transaction.commit().await
    }

    /// The release with this version, withdrawn or not.
    pub async fn release(&self, track: &Track, version: &Version) -> Result<Option<ReleaseRecord>> {
        track.by_version(version).fetch_optional(&self.pool).await
    }

    /// A release of `app` with these bytes, on any platform, withdrawn or not.
    pub async fn release_with(&self, app: &AppName, file: Sha256) -> Result<Option<ReleaseRecord>> {
        sqlx::query_as("SELECT * FROM releases WHERE sha256 = $1 AND app = $2 LIMIT 1")
            .bind(file.to_string())
            .bind(app.as_str())
            .fetch_optional(&self.pool)
            .await
    }

    /// The release that `channel` points at.
    pub async fn head(
        &self,
        track: &Track,
        channel: &ChannelName,
    ) -> Result<Option<ReleaseRecord>> {
        let sql = "SELECT r.* FROM releases r JOIN channel_entries c ON c.release_id = r.id
                   WHERE r.app = $1 AND r.platform = $2 AND c.channel = $3
                   ORDER BY c.id DESC LIMIT 1";
        track.query(sql).bind(channel.as_str()).fetch_optional(&self.pool).await
    }

    /// The releases before `new` that devices on its channel most likely have: the channel's own
    /// latest, then the latest of the rest.
    pub async fn likely_bases(
        &self,
        new: &Publication<'_>,
        record: &ReleaseRecord,
        limit: u32,
    ) -> Result<Vec<ReleaseRecord>> {
        let sql = "SELECT r.* FROM releases r
                   LEFT JOIN channel_entries c ON c.release_id = r.id AND c.channel = $3
                   WHERE r.app = $1 AND r.platform = $2 AND r.sha256 <> $4 AND r.id < $5
                   ORDER BY COALESCE(c.id, 0) DESC, r.id DESC LIMIT $6";
        new.track
            .query(sql)
            .bind(new.channel.as_str())
            .bind(new.sha256.to_string())
            .bind(record.id)
            .bind(integer(limit))
            .fetch_all(&self.pool)
            .await
    }

    /// Apps by name, starting past `after`.
    pub async fn apps(&self, after: Option<&AppName>, limit: u32) -> Result<Vec<AppSummary>> {
        sqlx::query_as(
            "SELECT app, COUNT(*) - COUNT(withdrawn_at) AS releases FROM releases
             WHERE app > $1 GROUP BY app ORDER BY app LIMIT $2",
        )
        .bind(after.map_or("", AppName::as_str))
        .bind(integer(limit))
        .fetch_all(&self.pool)
        .await
    }

    /// An app's releases, latest first, starting below the id `before`.
    pub async fn releases(
        &self,
        app: &AppName,
        platform: Option<&Platform>,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<ReleaseRecord>> {
        sqlx::query_as(
            "SELECT * FROM releases WHERE app = $1 AND $2 IN ('', platform) AND id < $3
             ORDER BY id DESC LIMIT $4",
        )
        .bind(app.as_str())
        .bind(platform.map_or("", Platform::as_str))
        .bind(before.unwrap_or(i64::MAX))
        .bind(integer(limit))
        .fetch_all(&self.pool)
        .await
    }
}
