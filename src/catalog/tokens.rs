//! Tokens, known by the hashes of their secrets, and the keys that servers share.

use std::time::{Duration, UNIX_EPOCH};

use patchway_client::wire::{AppName, NewToken, Scope, Sha256, Token};
use sqlx::Row;
use sqlx::any::AnyRow;

use super::row::{Columns, integer};
use super::{Catalog, Result, now};

fn token(row: AnyRow) -> Result<Token> {
    let scope: String = row.try_get("scope")?;
    let apps: Option<String> = row.try_get("apps")?;
    let apps = apps.map(|apps| apps.split(',').map(str::parse::<AppName>).collect());
    let created_at = UNIX_EPOCH + Duration::from_millis(row.unsigned("created_at")?);
    Ok(Token {
        id: row.try_get("id")?,
        name: row.parsed("name")?,
        scope: (Scope::ALL.into_iter().find(|&known| known.name() == scope))
            .ok_or_else(|| sqlx::Error::Decode(format!("unknown scope {scope}").into()))?,
        apps: apps.transpose().map_err(sqlx::Error::decode)?,
        created_at: humantime::format_rfc3339_millis(created_at).to_string(),
        revoked: row.optional("revoked_at", Columns::unsigned)?.is_some(),
    })
}

impl Catalog {
    /// Records a token whose secret hashes to `sha256`. Its list of apps must not be empty.
    pub async fn create_token(&self, new: &NewToken, sha256: Sha256) -> Result<Token> {
        let apps: Vec<_> = new.apps.iter().flatten().map(AppName::as_str).collect();
        sqlx::query(
            "INSERT INTO tokens (name, sha256, scope, apps, created_at)
             VALUES ($1, $2, $3, NULLIF($4, ''), $5)",
        )
        .bind(new.name.as_str())
        .bind(sha256.to_string())
        .bind(new.scope.name())
        .bind(apps.join(","))
        .bind(now())
        .execute(&self.pool)
        .await?;
        self.token(sha256).await?.ok_or(sqlx::Error::RowNotFound)
    }

    /// The token whose secret hashes to `sha256`, revoked or not.
    pub async fn token(&self, sha256: Sha256) -> Result<Option<Token>> {
        let query = sqlx::query("SELECT * FROM tokens WHERE sha256 = $1").bind(sha256.to_string());
        query.try_map(token).fetch_optional(&self.pool).await
    }

    /// Tokens, latest first, starting below the id `before`.
    pub async fn tokens(&self, before: Option<i64>, limit: u32) -> Result<Vec<Token>> {
        sqlx::query("SELECT * FROM tokens WHERE id < $1 ORDER BY id DESC LIMIT $2")
            .bind(before.unwrap_or(i64::MAX))
            .bind(integer(limit))
            .try_map(token)
            .fetch_all(&self.pool)
            .await
    }

    /// Revokes a token, and says whether there is one with this id.
    pub async fn revoke_token(&self, id: i64) -> Result<bool> {
        let done =
            sqlx::query("UPDATE tokens SET revoked_at = COALESCE(revoked_at, $2) WHERE id = $1")
                .bind(id)
                .bind(now())
                .execute(&self.pool)
                .await?;
        self.changes.note();
        Ok(done.rows_affected() > 0)
    }

    /// The key called `name`. If there is none yet, `candidate` becomes it.
    pub async fn server_key(&self, name: &str, candidate: &str) -> Result<String> {
        sqlx::query(
            "INSERT INTO server_keys (name, secret) VALUES ($1, $2) ON CONFLICT DO NOTHING",
        )
        .bind(name)
        .bind(candidate)
        .execute(&self.pool)
        .await?;
        let query = sqlx::query_scalar("SELECT secret FROM server_keys WHERE name = $1");
        query.bind(name).fetch_one(&self.pool).await
    }
}
