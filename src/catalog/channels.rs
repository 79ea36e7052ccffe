//! Channels. Each is a stack of entries, and its head is the latest one.
//!
//! An entry that is rolled back or withdrawn *departs*: its row stays, in the state `rolled-back`, so
//! that a repeated upload cannot revive it, and because clients may still have its release.

use std::collections::BTreeMap;

use patchway_client::wire::{AppName, ChannelName, Platform, Signature, Target};
use sqlx::any::{AnyArguments, AnyRow};
use sqlx::query::QueryAs;
use sqlx::{Any, AnyConnection, FromRow, Row, Transaction};

use super::row::Columns;
use super::{Catalog, ReleaseRecord, Result, Track};

/// The entries of the app `$1` for the condition given, latest first.
macro_rules! select_entries {
    ($condition:literal) => {
        concat!(
            "SELECT r.*, c.id AS entry_id, c.channel, c.rollout_percent, c.state,
                    c.signature AS entry_signature
             FROM channel_entries c JOIN releases r ON r.id = c.release_id
             WHERE r.app = $1 AND ",
            $condition,
            " ORDER BY c.id DESC"
        )
    };
}

/// A release's place in a channel.
#[derive(Clone, Debug)]
pub struct Entry {
    /// Grows in the order in which releases become heads.
    pub id: i64,
    pub channel: ChannelName,
    /// It bears the entry's signature, if that has one of its own.
    pub record: ReleaseRecord,
    pub rollout_percent: u8,
    pub paused: bool,
    has_departed: bool,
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
        let state: String = row.try_get("state")?;
        Ok(Self {
            id: row.try_get("entry_id")?,
            channel: row.parsed("channel")?,
            record,
            rollout_percent: row.unsigned("rollout_percent")?.min(100) as u8,
            paused: state == EntryState::Paused.name(),
            has_departed: state == EntryState::RolledBack.name(),
        })
    }
}

/// All that one channel has had, latest first.
#[derive(Default)]
pub struct History {
    pub entries: Vec<Entry>,
    pub departed: Vec<Entry>,
}

impl History {
    fn add(&mut self, entry: Entry) {
        if entry.has_departed { &mut self.departed } else { &mut self.entries }.push(entry);
    }
}

/// What becomes of an entry.
#[derive(Clone, Copy, Debug)]
pub enum EntryState {
    Active,
    Paused,
    RolledBack,
}

impl EntryState {
    fn name(self) -> &'static str {
        match self {
            Self::Active => "active",
            Self::Paused => "paused",
            Self::RolledBack => "rolled-back",
        }
    }
}

/// A change to one channel, under its app's lock. Dropping it changes nothing.
pub struct ChannelChange<'a> {
    catalog: &'a Catalog,
    pub(super) transaction: Transaction<'static, Any>,
    track: &'a Track,
    channel: &'a ChannelName,
}

pub(super) fn of_app(app: &AppName) -> QueryAs<'_, Any, Entry, AnyArguments> {
    sqlx::query_as(select_entries!("c.state <> 'rolled-back'")).bind(app.as_str())
}

/// Has a release depart from every channel. Where its pause held an earlier rollout back, that
/// rollout stays paused.
pub(super) async fn depart(change: &mut AnyConnection, record: &ReleaseRecord) -> Result<()> {
    sqlx::query(
        "UPDATE channel_entries SET state = 'paused' WHERE rollout_percent < 100 AND id IN (
             SELECT MAX(behind.id) FROM channel_entries own
             JOIN channel_entries behind ON behind.channel = own.channel AND behind.id < own.id
             JOIN releases r ON r.id = behind.release_id
             WHERE own.release_id = $1 AND own.state = 'paused' AND behind.state <> 'rolled-back'
               AND r.app = $2 AND r.platform = $3
             GROUP BY own.id)",
    )
    .bind(record.id)
    .bind(record.release.app.as_str())
    .bind(record.release.platform.as_str())
    .execute(&mut *change)
    .await?;
    let sql = "UPDATE channel_entries SET state = 'rolled-back' WHERE release_id = $1";
    sqlx::query(sql).bind(record.id).execute(change).await.map(drop)
}

impl Catalog {
    /// The entries of all an app's channels, latest first, without those that have departed.
    pub async fn entries(&self, app: &AppName) -> Result<Vec<Entry>> {
        of_app(app).fetch_all(&self.pool).await
    }

    /// The history of each of an app's channels.
    pub async fn histories(
        &self,
        app: &AppName,
    ) -> Result<BTreeMap<(ChannelName, Platform), History>> {
        let all = sqlx::query_as::<_, Entry>(select_entries!("TRUE")).bind(app.as_str());
        let mut histories = BTreeMap::<_, History>::new();
        for entry in all.fetch_all(&self.pool).await? {
            let channel = (entry.channel.clone(), entry.record.release.platform.clone());
            histories.entry(channel).or_default().add(entry);
        }
        Ok(histories)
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
    /// The channel as it now stands.
    pub async fn history(&mut self) -> Result<History> {
        let all = sqlx::query_as(select_entries!("r.platform = $2 AND c.channel = $3"))
            .bind(self.track.app.as_str())
            .bind(self.track.platform.as_str())
            .bind(self.channel.as_str());
        let mut history = History::default();
        for entry in all.fetch_all(&mut *self.transaction).await? {
            history.add(entry);
        }
        Ok(history)
    }

    /// Makes an uploaded release the head, unless the channel has or had it.
    pub(super) async fn enter(
        &mut self,
        release: &ReleaseRecord,
        rollout_percent: u8,
        signature: Option<&Signature>,
    ) -> Result<()> {
        sqlx::query(
            "INSERT INTO channel_entries (release_id, channel, rollout_percent, signature)
             VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        )
        .bind(release.id)
        .bind(self.channel.as_str())
        .bind(i64::from(rollout_percent))
        .bind(signature.map(Signature::to_string))
        .execute(&mut *self.transaction)
        .await
        .map(drop)
    }

    /// Makes a release that was withdrawn the head again, unless the channel has moved on: to a
    /// release that was published later, or that became the head later.
    pub(super) async fn restore(
        &mut self,
        release: &ReleaseRecord,
        rollout_percent: u8,
        signature: Option<&Signature>,
    ) -> Result<()> {
        let History { entries, departed } = self.history().await?;
        let former = departed.iter().find(|entry| entry.record.id == release.id);
        let is_later = |entry: &Entry| {
            entry.record.id > release.id || former.is_some_and(|former| entry.id > former.id)
        };
        if entries.iter().any(is_later) {
            // With a departed entry, the next retry does not pass for a promotion.
            self.enter(release, rollout_percent, signature).await?;
            return self.set_state(release, EntryState::RolledBack).await;
        }
        self.push(release, rollout_percent).await?;
        match signature {
            Some(signature) => self.sign(release, signature).await,
            None => Ok(()),
        }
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
        let sql = "UPDATE channel_entries SET state = $3 WHERE release_id = $1 AND channel = $2";
        self.update(sql, release, state.name()).await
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
