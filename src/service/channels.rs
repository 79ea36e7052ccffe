//! Moving channels: rollouts, pauses and rollbacks.

use std::collections::HashSet;
use std::time::SystemTime;

use patchway_client::wire::{
    AppName, ChannelDetails, ChannelName, Release, Rollback, SetChannel, SignChannel, Signature,
    Version,
};

use super::{Error, Pair, Result, Service};
use crate::catalog::{ChannelChange, Entry, EntryState, ReleaseRecord, Track};
use crate::planner::{self, rollout};

impl Service {
    /// An app's channels on every platform, by name and then platform.
    pub async fn channels(&self, app: &AppName) -> Result<Vec<ChannelDetails>> {
        self.require_app(app).await?;
        let histories = self.node.catalog.histories(app).await?;
        let all = histories.values().flat_map(|it| it.entries.iter().chain(&it.departed));
        let signed = all.map(|entry| &entry.record).filter(|record| record.signature.is_some());
        let signed: HashSet<_> = signed.map(|record| &record.release.platform).collect();
        let channels = histories.iter().filter_map(|((_, platform), history)| {
            Some(ChannelDetails::new(
                rollout::describe(&history.entries)?,
                rollout::overtaken(&history.entries),
                planner::warnings(history, signed.contains(platform), SystemTime::now()),
            ))
        });
        Ok(channels.collect())
    }

    /// An app's channels on one platform, by name.
    pub async fn channels_on(&self, track: &Track) -> Result<Vec<ChannelDetails>> {
        let mut channels = self.channels(&track.app).await?;
        channels.retain(|details| details.channel.platform == track.platform);
        Ok(channels)
    }

    pub async fn channel(&self, track: &Track, name: &ChannelName) -> Result<ChannelDetails> {
        let mut channels = self.channels_on(track).await?.into_iter();
        channels
            .find(|details| details.channel.name == *name)
            .ok_or_else(|| Error::empty_channel(track, name))
    }

    /// Makes a release a channel's head, for a share of its clients.
    pub async fn set_channel(
        &self,
        track: &Track,
        name: &ChannelName,
        request: &SetChannel,
    ) -> Result<ChannelDetails> {
        let percent = rollout_percent(request.rollout_percent)?;
        let release = self.target(track, &request.version).await?;
        let mut change = self.node.catalog.change_channel(track, name).await?;
        let before = change.history().await?;
        expect_head(name, &before.entries, request.from.as_ref())?;
        if !change.push(&release, percent).await? {
            return Err(Error::withdrawn(&release.release));
        }
        // Neither state makes a fallback. The clients of a leaving entry keep its release until the
        // way back reaches them.
        let state = if percent == 100 { EntryState::RolledBack } else { EntryState::Leaving };
        for entry in rollout::fled(&before, &release) {
            change.set_state(&entry.record, state).await?;
        }
        sign(&mut change, &release, request.signature.as_ref()).await?;
        self.conclude(change, track, name, rollout::in_use(&before.entries)).await
    }

    /// Stops a channel's open rollouts, or lets them go on.
    pub async fn pause(
        &self,
        track: &Track,
        name: &ChannelName,
        paused: bool,
    ) -> Result<ChannelDetails> {
        let mut change = self.node.catalog.change_channel(track, name).await?;
        if let Some(head) = change.history().await?.entries.first() {
            let state = if paused { EntryState::Paused } else { EntryState::Active };
            change.set_state(&head.record, state).await?;
        }
        self.conclude(change, track, name, &[]).await
    }

    /// Sends all of a channel's clients to its fallback.
    pub async fn roll_back(
        &self,
        track: &Track,
        name: &ChannelName,
        request: &Rollback,
    ) -> Result<ChannelDetails> {
        let mut change = self.node.catalog.change_channel(track, name).await?;
        let entries = change.history().await?.entries;
        let head = entries.first().ok_or_else(|| Error::empty_channel(track, name))?;
        let head = &head.record.release.version;
        expect_head(name, &entries, request.from.as_ref())?;
        let fallback = rollout::fallback(&entries).ok_or_else(|| {
            Error::Conflict(format!("no release before {head} reached every client of {name}"))
        })?;
        for entry in &entries[..fallback] {
            change.set_state(&entry.record, EntryState::RolledBack).await?;
        }
        sign(&mut change, &entries[fallback].record, request.signature.as_ref()).await?;
        self.conclude(change, track, name, &entries[..fallback]).await
    }

    /// Gives releases of a channel new signatures, and changes nothing else.
    pub async fn sign_channel(
        &self,
        track: &Track,
        name: &ChannelName,
        request: &SignChannel,
    ) -> Result<ChannelDetails> {
        let mut change = self.node.catalog.change_channel(track, name).await?;
        let entries = change.history().await?.entries;
        entries.first().ok_or_else(|| Error::empty_channel(track, name))?;
        for (version, signature) in &request.signatures {
            let entry = entries.iter().find(|entry| entry.record.release.version == *version);
            let entry = entry.ok_or_else(|| Error::Conflict(format!("{name} has no {version}")))?;
            sign(&mut change, &entry.record, Some(signature)).await?;
        }
        self.conclude(change, track, name, &[]).await
    }

    /// Commits a change, and queues patches to the head from the releases that it `displaced`.
    async fn conclude(
        &self,
        mut change: ChannelChange<'_>,
        track: &Track,
        name: &ChannelName,
        displaced: &[Entry],
    ) -> Result<ChannelDetails> {
        let entries = change.history().await?.entries;
        let head = entries.first().ok_or_else(|| Error::empty_channel(track, name))?;
        change.commit().await?;
        let Entry { record: new, rollout_percent, .. } = head;
        let paused = head.is_paused();
        let Release { app, version, sha256, .. } = &new.release;
        tracing::info!(%app, channel = %name, %version, rollout_percent, paused, "channel changed");

        let bases = displaced.iter().filter(|old| old.record.release.sha256 != *sha256);
        for old in bases.take(self.settings.bases as usize) {
            self.prepare(&Pair { old: old.record.clone(), new: new.clone() }).await?;
        }
        self.channel(track, name).await.inspect(|details| log_warnings(app, details))
    }
}

pub(super) fn log_warnings(app: &AppName, details: &ChannelDetails) {
    let (channel, platform) = (&details.channel.name, &details.channel.platform);
    for warning in &details.warnings {
        tracing::warn!(%app, %channel, %platform, "{warning}");
    }
}

fn expect_head(name: &ChannelName, entries: &[Entry], expected: Option<&Version>) -> Result<()> {
    let head = entries.first().map(|entry| &entry.record.release.version);
    match expected {
        Some(from) if head != Some(from) => {
            let head = head.map_or("nothing", Version::as_str);
            Err(Error::Conflict(format!("the head of {name} is {head}, not {from}")))
        }
        _ => Ok(()),
    }
}

async fn sign(
    change: &mut ChannelChange<'_>,
    record: &ReleaseRecord,
    signature: Option<&Signature>,
) -> Result<()> {
    if let Some(signature) = signature {
        check_signature(signature, &record.release)?;
        change.sign(record, signature).await?;
    }
    Ok(())
}

/// The server trusts no key, but it can spare clients a signature that none of them would take.
pub(super) fn check_signature(signature: &Signature, release: &Release) -> Result<()> {
    let Release { app, version, platform, sha256, .. } = release;
    signature.covers(release).then_some(()).ok_or_else(|| {
        Error::Invalid(format!(
            "the signature is not one of {app} {version} for platform {platform}, SHA-256 {sha256}"
        ))
    })
}

pub(super) fn rollout_percent(given: Option<u8>) -> Result<u8> {
    match given.unwrap_or(100) {
        percent @ ..=100 => Ok(percent),
        percent => Err(Error::Invalid(format!("rollout_percent is {percent}, and 100 at most"))),
    }
}
