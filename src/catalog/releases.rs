//! Releases: publishing, withdrawing and finding them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use patchway_client::wire::{AppName, ChannelName, Platform, Release, Signature, Target, Version};
use patchway_delta::Content;
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::query::QueryAs;
use sqlx::{Any, AnyConnection, FromRow, Row};

use super::row::{Columns, integer};
use super::{Catalog, Result, channels, now};

/// An app on one platform: the releases among which a device moves.
#[derive(Clone, Debug)]
pub struct Track {
    pub app: AppName,
    pub platform: Platform,
}

fn by_version<'q>(
    app: &'q AppName,
    platform: &'q Platform,
    version: &'q Version,
) -> QueryAs<'q, Any, ReleaseRecord, AnyArguments> {
    sqlx::query_as("SELECT * FROM releases WHERE app = $1 AND platform = $2 AND version = $3")
        .bind(app.as_str())
        .bind(platform.as_str())
        .bind(version.as_str())
}

/// A file on its way to being a release.
pub struct Publication<'a> {
    pub release: &'a Release,
    pub signature: Option<&'a Signature>,
    pub channel: &'a ChannelName,
    pub rollout_percent: u8,
    pub content: Content,
    /// Whether it may undo a withdrawal.
    pub may_restore: bool,
}

/// What came of a [`Publication`], with the release that now holds the version.
pub enum Published {
    /// The version is new.
    Created(ReleaseRecord),
    /// The version already held these bytes.
    Repeated(ReleaseRecord),
    /// The version held these bytes, and is no longer withdrawn.
    Restored(ReleaseRecord),
    /// The version holds other bytes. Nothing was changed.
    Conflict(ReleaseRecord),
    /// The version is withdrawn, and may not be restored. Nothing was changed.
    Withdrawn(ReleaseRecord),
}

/// A release as the catalog knows it.
#[derive(Clone, Debug)]
pub struct ReleaseRecord {
    /// Grows in order of publication.
    pub id: i64,
    pub release: Release,
    pub content: Content,
    pub published_at: SystemTime,
    pub signature: Option<Signature>,
    pub withdrawn: bool,
    /// Its blob is gone, or may go at any time. It is withdrawn too.
    pub retired: bool,
}

impl ReleaseRecord {
    /// Sorts offered releases first, then withdrawn ones, then retired ones.
    pub fn disuse(&self) -> impl Ord + use<> {
        (self.withdrawn, self.retired)
    }

    pub fn is_folder(&self) -> bool {
        self.content == Content::Folder
    }

    /// The release as a plan or a channel names it.
    pub fn target(&self) -> Target {
        let Release { version, sha256, size, .. } = self.release.clone();
        Target { version, sha256, size, signature: self.signature.clone() }
    }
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
            signature: row.optional("signature", Columns::parsed)?,
            withdrawn: row.optional("withdrawn_at", Columns::unsigned)?.is_some(),
            retired: row.optional("retired_at", Columns::unsigned)?.is_some(),
        })
    }
}

impl Catalog {
    /// Records a release whose blob is already durable, and makes it the head of its channel.
    ///
    /// A release that is or was in the channel keeps its place and its signature, so a late retry
    /// of an upload can neither roll the channel back nor undo a rollback.
    pub async fn publish(&self, new: &Publication<'_>) -> Result<Published> {
        let Release { app, platform, version, sha256, size } = new.release;
        let track = Track { app: app.clone(), platform: platform.clone() };
        let mut change = self.change_channel(&track, new.channel).await?;
        let inserted = sqlx::query(
            "INSERT INTO releases (app, platform, version, sha256, size, content, published_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT DO NOTHING",
        )
        .bind(app.as_str())
        .bind(platform.as_str())
        .bind(version.as_str())
        .bind(sha256.to_string())
        .bind(integer(*size))
        .bind(new.content.name())
        .bind(now())
        .execute(&mut *change.transaction)
        .await?;
        let found = by_version(app, platform, version).fetch_one(&mut *change.transaction).await?;
        if found.release.sha256 != *sha256 {
            return Ok(Published::Conflict(found));
        }
        if found.withdrawn && !new.may_restore {
            return Ok(Published::Withdrawn(found));
        }
        sqlx::query(
            "UPDATE releases SET withdrawn_at = NULL, retired_at = NULL,
                                 signature = COALESCE(signature, $2) WHERE id = $1",
        )
        .bind(found.id)
        .bind(new.signature.map(Signature::to_string))
        .execute(&mut *change.transaction)
        .await?;
        if found.withdrawn {
            change.restore(&found, new.rollout_percent, new.signature).await?;
        } else {
            change.enter(&found, new.rollout_percent, new.signature).await?;
        }
        change.commit().await?;
        let (signature, was_withdrawn) =
            (found.signature.or(new.signature.cloned()), found.withdrawn);
        let record = ReleaseRecord { signature, withdrawn: false, retired: false, ..found };
        Ok(match inserted.rows_affected() {
            0 if was_withdrawn => Published::Restored(record),
            0 => Published::Repeated(record),
            _ => Published::Created(record),
        })
    }

    /// Records that a release's blob is durable again, and changes nothing else.
    pub async fn repair(&self, record: ReleaseRecord) -> Result<ReleaseRecord> {
        let mut change = self.change_app(&record.release.app).await?;
        let keep = sqlx::query("UPDATE releases SET retired_at = NULL WHERE id = $1");
        keep.bind(record.id).execute(&mut *change).await?;
        self.commit(change).await?;
        Ok(ReleaseRecord { retired: false, ..record })
    }

    /// Takes a release out of every channel, each of which falls back to its previous head.
    pub async fn withdraw(&self, record: &ReleaseRecord) -> Result<()> {
        let mut change = self.change_app(&record.release.app).await?;
        withdraw(&mut change, record).await?;
        self.commit(change).await
    }

    /// The release with this version, withdrawn or not.
    pub async fn release(&self, track: &Track, version: &Version) -> Result<Option<ReleaseRecord>> {
        by_version(&track.app, &track.platform, version).fetch_optional(&self.pool).await
    }

    /// The releases before `new` that devices on its channel most likely have: the channel's own
    /// latest, then the latest of the rest.
    pub async fn likely_bases(
        &self,
        new: &ReleaseRecord,
        channel: &ChannelName,
        limit: u32,
    ) -> Result<Vec<ReleaseRecord>> {
        let sql = "SELECT r.* FROM releases r
                   LEFT JOIN channel_entries c ON c.release_id = r.id AND c.channel = $3
                   WHERE r.app = $1 AND r.platform = $2 AND r.sha256 <> $4 AND r.id < $5
                     AND r.retired_at IS NULL
                   ORDER BY COALESCE(c.id, 0) DESC, r.id DESC LIMIT $6";
        sqlx::query_as(sql)
            .bind(new.release.app.as_str())
            .bind(new.release.platform.as_str())
            .bind(channel.as_str())
            .bind(new.release.sha256.to_string())
            .bind(new.id)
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

pub(super) async fn withdraw(change: &mut AnyConnection, record: &ReleaseRecord) -> Result<()> {
    sqlx::query("UPDATE releases SET withdrawn_at = COALESCE(withdrawn_at, $2) WHERE id = $1")
        .bind(record.id)
        .bind(now())
        .execute(&mut *change)
        .await?;
    channels::depart(change, record).await
}
