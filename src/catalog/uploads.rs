//! The states of recent uploads, which every server can tell a publisher.

use std::time::Duration;

use patchway_client::wire::{AppName, UploadId, UploadState};

use super::jobs::millis;
use super::{Catalog, Result};

impl Catalog {
    /// Records an upload's state for `life`, and forgets the states whose life is over.
    pub async fn note_upload(
        &self,
        app: &AppName,
        id: &UploadId,
        state: &UploadState,
        life: Duration,
    ) -> Result<()> {
        let expired = sqlx::query(self.sql("DELETE FROM uploads WHERE expires_at < {now}"));
        expired.execute(&self.pool).await?;
        sqlx::query(self.sql(
            "INSERT INTO uploads (app, id, state, expires_at) VALUES ($1, $2, $3, {now} + $4)
             ON CONFLICT (app, id) DO UPDATE SET state = $3, expires_at = {now} + $4",
        ))
        .bind(app.as_str())
        .bind(id.as_str())
        .bind(serde_json::to_string(state).expect("wire types are JSON"))
        .bind(millis(life))
        .execute(&self.pool)
        .await
        .map(drop)
    }

    /// The state of an upload, unless it was never recorded or its life is over.
    pub async fn upload(&self, app: &AppName, id: &UploadId) -> Result<Option<UploadState>> {
        let sql = "SELECT state FROM uploads WHERE app = $1 AND id = $2 AND expires_at >= {now}";
        let query = sqlx::query_scalar(self.sql(sql)).bind(app.as_str()).bind(id.as_str());
        let json: Option<String> = query.fetch_optional(&self.pool).await?;
        let state = json.map(|json| serde_json::from_str(&json)).transpose();
        state.map_err(|error| sqlx::Error::Decode(error.into()))
    }
}
