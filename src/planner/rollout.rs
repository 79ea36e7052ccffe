//! Which of a channel's releases a client is offered. `entries` are always latest first.

use patchway_client::wire::{Channel, Release, Rollout, Sha256};

use crate::catalog::{Entry, EntryState, History, ReleaseRecord};

/// The latest entry that the client already has, or whose rollout has reached it. So a rollout that
/// shrinks or pauses moves nobody back, and one that a later release overtook grows no further.
pub fn entry_for<'a>(
    entries: &'a [Entry],
    client_id: Option<&str>,
    have: Option<Sha256>,
) -> Option<&'a Entry> {
    let found = with_pauses(entries).find(|&(entry, paused)| {
        let Entry { record, rollout_percent, .. } = entry;
        reaches_all(entry)
            || have == Some(record.release.sha256)
            || !paused && client_id.is_some_and(|id| bucket(&record.release, id) < *rollout_percent)
    });
    found.map(|(entry, _)| entry)
}

/// The position of the latest entry behind the head that reached every client.
pub fn fallback(entries: &[Entry]) -> Option<usize> {
    (1..entries.len()).find(|&index| reaches_all(&entries[index]))
}

/// The entries that a client may be offered now.
pub fn on_offer(entries: &[Entry]) -> &[Entry] {
    entries.iter().position(reaches_all).map_or(entries, |last| &entries[..=last])
}

/// The entries that a client may be offered now or after a rollback.
pub fn in_use(entries: &[Entry]) -> &[Entry] {
    fallback(entries).map_or(entries, |last| &entries[..=last])
}

/// The entries that a channel flees by going back to `target`. There are none if it never had
/// `target`, or is going forward to it again.
pub fn fled<'a>(
    History { entries, departed }: &'a History,
    target: &ReleaseRecord,
) -> Vec<&'a Entry> {
    let Some(own) = entries.iter().chain(departed).find(|entry| entry.record.id == target.id)
    else {
        return Vec::new();
    };
    let was_left = !matches!(own.state, EntryState::Active | EntryState::Paused);
    let is_fled = |entry: &&Entry| {
        let is_ahead = entry.id > own.id && (!was_left || entry.record.id > target.id);
        entry.id != own.id && (is_ahead || entry.state == EntryState::Leaving)
    };
    entries.iter().filter(is_fled).collect()
}

/// The channel as the API shows it, unless it is empty.
pub fn describe(entries: &[Entry]) -> Option<Channel> {
    entries.first().map(|head| Channel {
        name: head.channel.clone(),
        platform: head.record.release.platform.clone(),
        head: head.target(),
        rollout_percent: head.rollout_percent,
        paused: head.is_paused(),
        fallback: fallback(entries).map(|index| entries[index].target()),
    })
}

/// The open rollouts behind the head.
pub fn overtaken(entries: &[Entry]) -> Vec<Rollout> {
    let open = with_pauses(entries).take_while(|(entry, _)| !reaches_all(entry));
    let describe =
        |(entry, paused): (&Entry, _)| Rollout::new(entry.target(), entry.rollout_percent, paused);
    open.skip(1).map(describe).collect()
}

/// Each entry, and whether its rollout stands still. A pause stops the rollouts behind it too, so
/// the end of a pause restarts only those that no earlier pause had stopped.
fn with_pauses(entries: &[Entry]) -> impl Iterator<Item = (&Entry, bool)> {
    entries.iter().scan(false, |paused, entry| {
        *paused |= entry.is_paused();
        Some((entry, *paused))
    })
}

fn reaches_all(entry: &Entry) -> bool {
    entry.rollout_percent == 100 && !entry.is_paused()
}

/// A client's place in a release's rollout, from 0 to 99. The version is part of it, so that the
/// same clients do not go first every time. Changing this would reshuffle every running rollout.
fn bucket(Release { app, version, .. }: &Release, client_id: &str) -> u8 {
    let hash = Sha256::of(format!("{app}\n{version}\n{client_id}").as_bytes());
    let [a, b, c, d, ..] = *hash.as_bytes();
    (u32::from_be_bytes([a, b, c, d]) % 100) as u8
}
