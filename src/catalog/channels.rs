//! Channels. Each is a stack of entries, and its head is the latest one that is not rolled back.

use patchway_client::wire::{AppName, ChannelName, Signature, Target};
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::query::QueryAs;
use sqlx::{Any, FromRow, Row, Transaction};

use super::row::Columns;
use super::{Catalog, ReleaseRecord, Result, Track};

/// Entries that are not rolled back, of the app `$1` and for the condition given, latest first.
macro_rules! select_entries {
    ($condition:literal) => {
        concat!(
            "SELECT r.*, c.channel, c.rollout_percent, c.state, c.signature AS entry_signature
             FROM channel_entries c JOIN releases r ON r.id = c.release_id
             WHERE r.app = $1 AND c.state <> 'rolled-back' AND ",
            $condition,
            " ORDER BY c.id DESC"
        )
    };
}

/// A release's place in a channel.
#[derive(Clone, Debug)]
pub struct Entry {
    pub channel: ChannelName,
    /// It bears the entry's signature, if that has one of its own.
    pub record: ReleaseRecord,
    pub rollout_percent: u8,
    pub paused: bool,
}

impl Entry {
    pub fn target(&self) -> Target {
        self.record.target()
    }
}

impl FromRow<'_, AnyRow> for Entry {
    fn from_row(row: &AnyRow) -> Result<Self> {
        let mut record = ReleaseRecord::from_row(row)?;
        record.signature = row.optional("entry_signature", Columns::parsed)?.or(record.signature);
        Ok(Self {
            channel: row.parsed("channel")?,
            record,
            rollout_percent: row.unsigned("rollout_percent")?.min(100) as u8,
            paused: row.try_get::<String, _>("state")? == "paused",
        })
    }
}

/// What becomes of an entry.
#[derive(Clone, Copy, Debug)]
pub enum EntryState {
    Active,
    Paused,
    RolledBack,
}

/// A change to one channel, under its app's lock. Dropping it changes nothing.
pub struct ChannelChange<'a> {
    catalog: &'a Catalog,
    transaction: Transaction<'static, Any>,
    track: &'a Track,
    channel: &'a ChannelName,
}

pub(super) fn of_app(app: &AppName) -> QueryAs<'_, Any, Entry, AnyArguments> {
    sqlx::query_as(select_entries!("TRUE")).bind(app.as_str())
}

impl Catalog {
    /// The entries of all an app's channels, latest first.
    pub async fn entries(&self, app: &AppName) -> Result<Vec<Entry>> {
        of_app(app).fetch_all(&self.pool).await
    }

    pub async fn change_channel<'a>(
        &'a self,
        track: &'a Track,
        channel: &'a ChannelName,
    ) -> Result<ChannelChange<'a>> {
        let transaction = self.change_app(&track.app).await?;
        Ok(ChannelChange { catalog: self, transaction, track, channel })
    }
}

impl ChannelChange<'_> {
    /// The channel's entries as they now stand, latest first.
    pub async fn entries(&mut self) -> Result<Vec<Entry>> {
        sqlx::query_as(select_entries!("r.platform = $2 AND c.channel = $3"))
            .bind(self.track.app.as_str())
            .bind(self.track.platform.as_str())
            .bind(self.channel.as_str())
            .fetch_all(&mut *self.transaction)
            .await
    }

    /// Makes a release the head, unless it has been withdrawn. Returns whether it did.
    pub async fn push(&mut self, release: &ReleaseRecord, rollout_percent: u8) -> Result<bool> {
        let earlier: Vec<Option<String>> = sqlx::query_scalar(
            "DELETE FROM channel_entries WHERE release_id = $1 AND channel = $2 RETURNING signature",
        )
        .bind(release.id)
        .bind(self.channel.as_str())
        .fetch_all(&mut *self.transaction)
        .await?;
        let inserted = sqlx::query(
            "INSERT INTO channel_entries (release_id, channel, rollout_percent, signature)
             SELECT id, $2, $3, $4 FROM releases WHERE id = $1 AND withdrawn_at IS NULL",
        )
        .bind(release.id)
        .bind(self.channel.as_str())
        .bind(i64::from(rollout_percent))
        .bind(earlier.into_iter().next().flatten())
        .execute(&mut *self.transaction)
        .await?;
        Ok(inserted.rows_affected() == 1)
    }

    pub async fn set_state(&mut self, release: &ReleaseRecord, state: EntryState) -> Result<()> {
        let state = match state {
            EntryState::Active => "active",
            EntryState::Paused => "paused",
            EntryState::RolledBack => "rolled-back",
        };
        let sql = "UPDATE channel_entries SET state = $3 WHERE release_id = $1 AND channel = $2";
        self.update(sql, release, state).await
    }

    /// Gives a release another signature, in this channel alone.
    pub async fn sign(&mut self, release: &ReleaseRecord, signature: &Signature) -> Result<()> {
        let sql =
            "UPDATE channel_entries SET signature = $3 WHERE release_id = $1 AND channel = $2";
        self.update(sql, release, &signature.to_string()).await
    }

    async fn update(
        &mut self,
        sql: &'static str,
        release: &ReleaseRecord,
        value: &str,
    ) -> Result<()> {
        let query = sqlx::query(sql).bind(release.id).bind(self.channel.as_str()).bind(value);
        query.execute(&mut *self.transaction).await.map(drop)
    }

    pub async fn commit(self) -> Result<()> {
        self.catalog.commit(self.transaction).await
    }
}
