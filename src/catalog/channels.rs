//! Channels. Each is a stack of entries, and its head is the latest one.
//!
//! An entry that is rolled back or withdrawn *departs*. Its row stays, so that a repeated upload
//! cannot revive it, and because clients may still have its release.

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::str::FromStr;

use patchway_client::wire::{AppName, ChannelName, Platform, Signature, Target};
use serde::de::IntoDeserializer;
use serde::{Deserialize, Serialize};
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
    pub state: EntryState,
    /// What a plan shows to the clients that have the release.
    pub release_signature: Option<Signature>,
}

impl Entry {
    /// Groups one app's entries, and keeps their order.
    pub fn by_channel(entries: Vec<Self>) -> HashMap<(Platform, ChannelName), Vec<Self>> {
        let mut channels = HashMap::<_, Vec<_>>::new();
        for entry in entries {
            let channel = (entry.record.release.platform.clone(), entry.channel.clone());
            channels.entry(channel).or_default().push(entry);
        }
        channels
    }

    pub fn target(&self) -> Target {
        self.record.target()
    }

    pub fn is_paused(&self) -> bool {
        matches!(self.state, EntryState::Paused | EntryState::Leaving)
    }
}

impl FromRow<'_, AnyRow> for Entry {
    fn from_row(row: &AnyRow) -> Result<Self> {
        let mut record = ReleaseRecord::from_row(row)?;
        let release_signature = record.signature.clone();
        record.signature = row.optional("entry_signature", Columns::parsed)?.or(record.signature);
        Ok(Self {
            id: row.try_get("entry_id")?,
            channel: row.parsed("channel")?,
            record,
            rollout_percent: row.unsigned("rollout_percent")?.min(100) as u8,
            state: row.parsed("state")?,
            release_signature,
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
        match entry.state {
            EntryState::RolledBack | EntryState::Withdrawn => self.departed.push(entry),
            _ => self.entries.push(entry),
        }
    }
}

/// Where an entry stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EntryState {
    Active,
    Paused,
    /// Paused, because the channel is going back from it in stages.
    Leaving,
    RolledBack,
    /// Its release was withdrawn while it was in the channel.
    Withdrawn,
}

impl fmt::Display for EntryState {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(formatter)
    }
}

impl FromStr for EntryState {
    type Err = serde::de::value::Error;

    fn from_str(name: &str) -> std::result::Result<Self, Self::Err> {
        Self::deserialize(name.into_deserializer())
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
    sqlx::query_as(select_entries!("c.state NOT IN ('rolled-back', 'withdrawn')"))
        .bind(app.as_str())
}

/// Has a release depart from every channel. Where its pause held an earlier rollout back, that
/// rollout stays paused.
pub(super) async fn depart(change: &mut AnyConnection, record: &ReleaseRecord) -> Result<()> {
    sqlx::query(
        "UPDATE channel_entries SET state = 'paused'
         WHERE rollout_percent < 100 AND state = 'active' AND id IN (
             SELECT MAX(behind.id) FROM channel_entries own
             JOIN channel_entries behind ON behind.channel = own.channel AND behind.id < own.id
             JOIN releases r ON r.id = behind.release_id
             WHERE own.release_id = $1 AND own.state IN ('paused', 'leaving')
               AND behind.state NOT IN ('rolled-back', 'withdrawn')
               AND r.app = $2 AND r.platform = $3
             GROUP BY own.id)",
    )
    .bind(record.id)
    .bind(record.release.app.as_str())
    .bind(record.release.platform.as_str())
    .execute(&mut *change)
    .await?;
    let sql = "UPDATE channel_entries
               SET state = CASE WHEN state IN ('active', 'paused') THEN 'withdrawn' ELSE 'rolled-back' END
               WHERE release_id = $1 AND state <> 'withdrawn'";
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
        let signature = signature.cloned().or(self.latest_signature(release).await?);
        sqlx::query(
            "INSERT INTO channel_entries (release_id, channel, rollout_percent, signature)
             VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING",
        )
        .bind(release.id)
        .bind(self.channel.as_str())
        .bind(i64::from(rollout_percent))
        .bind(signature.as_ref().map(Signature::to_string))
        .execute(&mut *self.transaction)
        .await
        .map(drop)
    }

    /// Makes a release that was withdrawn the head again, unless the channel has moved on: by a
    /// rollback, or to a release that was published later or became the head later.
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
        let was_rolled_back = former.is_some_and(|former| former.state == EntryState::RolledBack);
        if was_rolled_back || entries.iter().any(is_later) {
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
        let elsewhere = self.latest_signature(release).await?.map(|it| it.to_string());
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
        .bind(earlier.into_iter().next().unwrap_or(elsewhere))
        .execute(&mut *self.transaction)
        .await?;
        Ok(inserted.rows_affected() == 1)
    }

    /// The latest signature that any channel has of a release. After a change of keys, the release's
    /// own is by the old one.
    async fn latest_signature(&mut self, release: &ReleaseRecord) -> Result<Option<Signature>> {
        let entries: Vec<Entry> = sqlx::query_as(select_entries!("r.id = $2"))
            .bind(self.track.app.as_str())
            .bind(release.id)
            .fetch_all(&mut *self.transaction)
            .await?;
        let signatures = entries.into_iter().rev().filter_map(|entry| entry.record.signature);
        Ok(signatures.max_by_key(Signature::signed_at))
    }

    pub async fn set_state(&mut self, release: &ReleaseRecord, state: EntryState) -> Result<()> {
        let sql = "UPDATE channel_entries SET state = $3 WHERE release_id = $1 AND channel = $2";
        self.update(sql, release, &state.to_string()).await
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
