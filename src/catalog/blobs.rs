//! Which blobs clients may download, and on behalf of which apps.

use patchway_client::wire::{AppName, Sha256};
use sqlx::any::AnyRow;
use sqlx::{FromRow, Row};

use super::row::Columns;
use super::{Catalog, Result};

/// A blob, as one app serves it.
#[derive(Clone, Debug)]
pub struct ServedBlob {
    pub app: AppName,
    /// The app is private.
    pub private: bool,
    /// A patch format, or `full`.
    pub format: String,
    pub size: u64,
    /// The size of the release that it is, or leads to.
    pub full_size: u64,
}

impl FromRow<'_, AnyRow> for ServedBlob {
    fn from_row(row: &AnyRow) -> Result<Self> {
        Ok(Self {
            app: row.parsed("app")?,
            private: row.unsigned("private")? != 0,
            format: row.try_get("format")?,
            size: row.unsigned("size")?,
            full_size: row.unsigned("full_size")?,
        })
    }
}

impl Catalog {
    /// The blob with this hash for each app that serves it, public apps first.
    ///
    /// An app serves its releases that are not withdrawn, and the patches to those that are or were
    /// offered. A patch tells of both its ends, so the app must have its base too.
    pub async fn served_blob(&self, sha256: Sha256) -> Result<Vec<ServedBlob>> {
        sqlx::query_as(
            "SELECT b.*, COALESCE(a.private, 0) AS private FROM (
                 SELECT app, 'full' AS format, size, size AS full_size FROM releases
                 WHERE sha256 = $1 AND withdrawn_at IS NULL
                 UNION
                 SELECT r.app, p.format,
                        CASE WHEN p.sha256 = $1 THEN p.size ELSE p.draft_size END, r.size
                 FROM patches p JOIN releases r ON r.sha256 = p.new_sha256
                 WHERE (p.sha256 = $1 OR p.draft_sha256 = $1) AND p.state <> 'too-large'
                   AND r.withdrawn_at IS NULL
                   AND r.app IN (SELECT app FROM releases WHERE sha256 = p.old_sha256)
             ) b LEFT JOIN apps a ON a.name = b.app
             ORDER BY COALESCE(a.private, 0), b.app",
        )
        .bind(sha256.to_string())
        .fetch_all(&self.pool)
        .await
    }
}
