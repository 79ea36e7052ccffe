//! Reading patches. [`jobs`](super::jobs) writes them.

use patchway_client::wire::{AppName, PlanOption, Sha256};
use patchway_delta::{Encoding, Format, UnknownName};
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};
use sqlx::any::AnyRow;
use sqlx::{FromRow, Row};

use super::row::{Columns, integer};
use super::{Built, Catalog, Result};

/// What identifies a patch. Versions play no part, so equal files share their patches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PatchKey {
    pub old: Sha256,
    pub new: Sha256,
    pub format: Product,
    pub encoding: Encoding,
    /// The newest revision of the native format that the patch may need. 0 in other formats.
    pub max_revision: u32,
}

/// What a job makes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Product {
    Patch(Format),
    /// A release's *compressed copy*. Its key leads from that release to itself, so it is built, served
    /// and collected as a patch is, and is listed nowhere as one.
    Full,
}

impl Product {
    pub fn name(self) -> &'static str {
        match self {
            Self::Patch(format) => format.name(),
            Self::Full => PlanOption::FULL,
        }
    }
}

impl PartialEq<Format> for Product {
    fn eq(&self, format: &Format) -> bool {
        *self == Self::Patch(*format)
    }
}

impl std::fmt::Display for Product {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.pad(self.name())
    }
}

impl std::str::FromStr for Product {
    type Err = UnknownName;

    fn from_str(name: &str) -> std::result::Result<Self, UnknownName> {
        if name == PlanOption::FULL { Ok(Self::Full) } else { name.parse().map(Self::Patch) }
    }
}

/// Where a patch stands. Only a `ready` one is offered: a `too-large` one saves too little, an
/// `unsuitable` one's format cannot serve the pair, and a `failed` one has used up its attempts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PatchState {
    Queued,
    Building,
    Ready,
    TooLarge,
    Unsuitable,
    Failed,
}

impl PatchState {
    /// Whether a worker has yet to settle it.
    pub fn is_pending(self) -> bool {
        matches!(self, Self::Queued | Self::Building)
    }
}

impl std::fmt::Display for PatchState {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

impl std::str::FromStr for PatchState {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> std::result::Result<Self, Self::Err> {
        Self::deserialize(text.into_deserializer())
    }
}

/// A patch as the catalog knows it, in any state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PatchRecord {
    pub id: i64,
    pub key: PatchKey,
    /// The size of the file it makes.
    pub new_size: u64,
    pub state: PatchState,
    /// It is ready as a draft, and its job is to make a smaller patch.
    pub refining: bool,
    /// A client asked for it while it was queued.
    pub awaited: bool,
    pub attempts: u64,
    /// Present once it is ready, or known to be too large.
    pub built: Option<Built>,
    /// Why it is not offered, or why the last attempt failed.
    pub reason: Option<String>,
}

impl PatchRecord {
    /// The patch's blob, if it may be offered.
    pub fn ready(&self) -> Option<&Built> {
        self.built.as_ref().filter(|_| self.state == PatchState::Ready)
    }

    /// The revision that an applier needs or, until the patch is built, may need.
    pub fn revision(&self) -> u32 {
        self.built.and_then(|built| built.revision).unwrap_or(self.key.max_revision)
    }
}

impl FromRow<'_, AnyRow> for PatchRecord {
    fn from_row(row: &AnyRow) -> Result<Self> {
        let built = |row: &AnyRow, sha256: &str| {
            Ok(Built {
                sha256: row.parsed(sha256)?,
                size: row.unsigned("size")?,
                revision: row.optional("revision", Columns::unsigned)?.map(|it| it as u32),
                build_ms: row.unsigned("build_ms")?,
                cross_checked: row.unsigned("cross_checked")? != 0,
            })
        };
        let (state, built): (PatchState, _) =
            (row.parsed("state")?, row.optional("sha256", built)?);
        let refining = state.is_pending() && built.is_some();
        Ok(Self {
            id: row.try_get("id")?,
            key: PatchKey {
                old: row.parsed("old_sha256")?,
                new: row.parsed("new_sha256")?,
                format: row.parsed("format")?,
                encoding: row.parsed("encoding")?,
                max_revision: row.unsigned("max_revision")? as u32,
            },
            new_size: row.unsigned("new_size")?,
            state: if refining { PatchState::Ready } else { state },
            refining,
            awaited: row.unsigned("awaited")? != 0,
            attempts: row.unsigned("attempts")?,
            built,
            reason: row.try_get("reason")?,
        })
    }
}

/// The ready patches of one app in one format.
#[derive(Debug, FromRow)]
pub struct PatchTotals {
    pub app: String,
    pub format: String,
    pub patches: i64,
    pub bytes: i64,
    /// The summed sizes of the files they make.
    pub full_bytes: i64,
}

impl Catalog {
    /// Every patch from `old` to `new`.
    pub async fn patches_between(&self, old: Sha256, new: Sha256) -> Result<Vec<PatchRecord>> {
        sqlx::query_as(
            "SELECT * FROM patches WHERE new_sha256 = $1 AND old_sha256 = $2 ORDER BY id",
        )
        .bind(new.to_string())
        .bind(old.to_string())
        .fetch_all(&self.pool)
        .await
    }

    /// Every patch to `new`.
    pub async fn patches_to(&self, new: Sha256) -> Result<Vec<PatchRecord>> {
        let sql = "SELECT * FROM patches WHERE new_sha256 = $1 AND format <> 'full' ORDER BY id";
        sqlx::query_as(sql).bind(new.to_string()).fetch_all(&self.pool).await
    }

    /// The patches from or to `file` that have used up their attempts.
    pub async fn failed_patches(&self, file: Sha256) -> Result<Vec<PatchRecord>> {
        let sql = "SELECT * FROM patches WHERE state = 'failed' AND $1 IN (old_sha256, new_sha256)";
        sqlx::query_as(sql).bind(file.to_string()).fetch_all(&self.pool).await
    }

    /// One patch, if it was ever asked for.
    pub async fn patch(&self, key: &PatchKey) -> Result<Option<PatchRecord>> {
        let patches = self.patches_between(key.old, key.new).await?;
        Ok(patches.into_iter().find(|patch| patch.key == *key))
    }

    /// The latest ready patches between an app's releases that lead to one that is not withdrawn.
    pub async fn offered_patches(&self, app: &AppName, limit: u32) -> Result<Vec<PatchRecord>> {
        sqlx::query_as(
            "SELECT * FROM patches WHERE sha256 IS NOT NULL AND state <> 'too-large' AND format <> 'full'
               AND new_sha256 IN (SELECT sha256 FROM releases WHERE app = $1 AND withdrawn_at IS NULL)
               AND old_sha256 IN (SELECT sha256 FROM releases WHERE app = $1)
             ORDER BY id DESC LIMIT $2",
        )
        .bind(app.as_str())
        .bind(integer(limit))
        .fetch_all(&self.pool)
        .await
    }

    /// The patches between an app's releases, latest first, starting below the id `before`.
    pub async fn patches(
        &self,
        app: &AppName,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<PatchRecord>> {
        sqlx::query_as(
            "SELECT * FROM patches WHERE id < $2 AND format <> 'full'
               AND new_sha256 IN (SELECT sha256 FROM releases WHERE app = $1)
               AND old_sha256 IN (SELECT sha256 FROM releases WHERE app = $1)
             ORDER BY id DESC LIMIT $3",
        )
        .bind(app.as_str())
        .bind(before.unwrap_or(i64::MAX))
        .bind(integer(limit))
        .fetch_all(&self.pool)
        .await
    }

    /// Ready patches, summed by app and format.
    pub async fn patch_totals(&self) -> Result<Vec<PatchTotals>> {
        sqlx::query_as(
            "SELECT app, format, COUNT(*) AS patches, CAST(SUM(size) AS BIGINT) AS bytes,
                    CAST(SUM(new_size) AS BIGINT) AS full_bytes
             FROM patches WHERE sha256 IS NOT NULL AND state <> 'too-large' AND format <> 'full'
             GROUP BY app, format",
        )
        .fetch_all(&self.pool)
        .await
    }
}
