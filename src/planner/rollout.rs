//! Which of a channel's releases a client is offered. `entries` are always latest first.

use patchway_client::wire::{Channel, Release, Sha256};

use crate::catalog::Entry;

/// The latest entry that the client already has, or whose rollout has reached it. So a rollout that
/// shrinks or pauses moves nobody back, and one that a later release overtook grows no further.
pub fn entry_for<'a>(
    entries: &'a [Entry],
    client_id: Option<&str>,
    have: Option<Sha256>,
) -> Option<&'a Entry> {
    entries.iter().find(|entry| {
        let Entry { record, rollout_percent, paused, .. } = entry;
        reaches_all(entry)
            || have == Some(record.release.sha256)
            || !paused && client_id.is_some_and(|id| bucket(&record.release, id) < *rollout_percent)
    })
}

/// The position of the latest entry behind the head that reached every client.
pub fn fallback(entries: &[Entry]) -> Option<usize> {
    (1..entries.len()).find(|&index| reaches_all(&entries[index]))
}

/// The entries that a client may be offered now or after a rollback.
pub fn in_use(entries: &[Entry]) -> &[Entry] {
    fallback(entries).map_or(entries, |last| &entries[..=last])
}

/// The channel as the API shows it, unless it is empty.
pub fn describe(entries: &[Entry]) -> Option<Channel> {
    entries.first().map(|head| Channel {
        name: head.channel.clone(),
        platform: head.record.release.platform.clone(),
        head: head.target(),
        rollout_percent: head.rollout_percent,
        paused: head.paused,
        fallback: fallback(entries).map(|index| entries[index].target()),
    })
}

fn reaches_all(entry: &Entry) -> bool {
    entry.rollout_percent == 100 && !entry.paused
}

/// A client's place in a release's rollout, from 0 to 99. The version is part of it, so that the
/// same clients do not go first every time. Changing this would reshuffle every running rollout.
fn bucket(Release { app, version, .. }: &Release, client_id: &str) -> u8 {
    let hash = Sha256::of(format!("{app}\n{version}\n{client_id}").as_bytes());
    let [a, b, c, d, ..] = *hash.as_bytes();
    (u32::from_be_bytes([a, b, c, d]) % 100) as u8
}
