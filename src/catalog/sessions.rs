//! Sign-ins to the console, by the hashes of their secrets.

use std::time::Duration;

use patchway_client::wire::Sha256;

use super::jobs::millis;
use super::row::Columns;
use super::{Catalog, Result, now};

impl Catalog {
    /// Records a session, and forgets those that are over.
    pub async fn open_session(&self, id: Sha256, credential: Sha256, life: Duration) -> Result<()> {
        let expired = sqlx::query("DELETE FROM sessions WHERE expires_at < $1").bind(now());
        expired.execute(&self.pool).await?;
        sqlx::query("INSERT INTO sessions (sha256, credential, expires_at) VALUES ($1, $2, $3)")
            .bind(id.to_string())
            .bind(credential.to_string())
            .bind(now() + millis(life))
            .execute(&self.pool)
            .await
            .map(drop)
    }

    /// The credential of a session that is not over.
    pub async fn session(&self, id: Sha256) -> Result<Option<Sha256>> {
        let sql = "SELECT credential FROM sessions WHERE sha256 = $1 AND expires_at >= $2";
        let row = sqlx::query(sql).bind(id.to_string()).bind(now()).fetch_optional(&self.pool);
        row.await?.map(|row| row.parsed("credential")).transpose()
    }

    pub async fn close_session(&self, id: Sha256) -> Result<()> {
        let delete = sqlx::query("DELETE FROM sessions WHERE sha256 = $1").bind(id.to_string());
        delete.execute(&self.pool).await.map(drop)
    }
}
