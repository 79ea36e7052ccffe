//! Moving channels: rollouts, pauses and rollbacks.

use patchway_client::wire::{
    AppName, Channel, ChannelName, Release, Rollback, SetChannel, Signature, Version,
};

use super::views::read_app;
use super::{Error, Pair, Result, Service};
use crate::catalog::{ChannelChange, Entry, EntryState, ReleaseRecord, Track};
use crate::planner::rollout;

impl Service {
    /// An app's channels on every platform, by name and then platform.
    pub async fn channels(&self, app: &AppName) -> Result<Vec<Channel>> {
        self.require_app(app).await?;
        let view = read_app(&self.node.catalog, app).await?;
        let stacks = view.values().flat_map(|track| track.channels.values());
        let mut channels: Vec<_> =
            stacks.filter_map(|entries| rollout::describe(entries)).collect();
        channels.sort_by(|a, b| (&a.name, &a.platform).cmp(&(&b.name, &b.platform)));
        Ok(channels)
    }

    pub async fn channel(&self, track: &Track, name: &ChannelName) -> Result<Channel> {
        let mut channels = self.channels(&track.app).await?.into_iter();
        channels
            .find(|channel| channel.name == *name && channel.platform == track.platform)
            .ok_or_else(|| Error::empty_channel(track, name))
    }

    /// Makes a release a channel's head, for a share of its clients.
    pub async fn set_channel(
        &self,
        track: &Track,
        name: &ChannelName,
        request: &SetChannel,
    ) -> Result<Channel> {
        let percent = rollout_percent(request.rollout_percent)?;
        let release = self.target(track, &request.version).await?;
        let mut change = self.node.catalog.change_channel(track, name).await?;
        let before = change.entries().await?;
        expect_head(name, &before, request.from.as_ref())?;
        if !change.push(&release, percent).await? {
            return Err(Error::withdrawn(&release.release));
        }
        sign(&mut change, &release, request.signature.as_ref()).await?;
        self.conclude(change, track, name, rollout::in_use(&before)).await
    }

    /// Stops offering a channel's head to clients that do not have it yet, or offers it again.
    pub async fn pause(&self, track: &Track, name: &ChannelName, paused: bool) -> Result<Channel> {
        let mut change = self.node.catalog.change_channel(track, name).await?;
        if let Some(head) = change.entries().await?.first() {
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
    ) -> Result<Channel> {
        let mut change = self.node.catalog.change_channel(track, name).await?;
        let entries = change.entries().await?;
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

    /// Commits a change, and queues patches to the head from the releases that it `displaced`.
    async fn conclude(
        &self,
        mut change: ChannelChange<'_>,
        track: &Track,
        name: &ChannelName,
        displaced: &[Entry],
    ) -> Result<Channel> {
        let entries = change.entries().await?;
        let channel =
            rollout::describe(&entries).ok_or_else(|| Error::empty_channel(track, name))?;
        change.commit().await?;
        let Channel { head, rollout_percent, paused, .. } = &channel;
        let (app, version) = (&track.app, &head.version);
        tracing::info!(%app, channel = %name, %version, rollout_percent, paused, "channel moved");

        let bases = displaced.iter().filter(|old| old.record.release.sha256 != head.sha256);
        for old in bases.take(self.settings.bases as usize) {
            self.prepare(&Pair { old: old.record.clone(), new: entries[0].record.clone() }).await?;
        }
        Ok(channel)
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
