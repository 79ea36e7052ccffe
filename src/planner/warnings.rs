//! What a channel offers that will go wrong on some of its clients.
//!
//! The warnings follow from the channel's state and not from the change that led there, so every way
//! of getting there has them, and they stand until the cause is gone.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use patchway_client::wire::{Release, Signature};

use super::rollout;
use crate::catalog::{Entry, History};

/// `is_signed` says whether the app has had a signed release on the channel's platform, and so may
/// have clients that check signatures.
pub fn warnings(history: &History, is_signed: bool, now: SystemTime) -> Vec<String> {
    let mut warnings = Vec::new();
    let on_offer = rollout::on_offer(&history.entries);
    for (position, entry) in on_offer.iter().enumerate() {
        let Release { app, version, size, .. } = &entry.record.release;
        if *size == 0 {
            warnings.push(format!(
                "{version} is an empty file, so it empties the file of every client that takes it; \
                 if that is a failed build, run `patchway releases {app} --withdraw {version}{}`",
                platform_flag(entry)
            ));
        }
        let earlier = history.entries[position + 1..].iter().chain(&history.departed);
        if is_signed && signature(entry).is_none() {
            warnings.push(format!(
                "clients that check signatures refuse {version}, which is not signed; run \
                 `patchway channel sign {app} --key KEY --file FILE`"
            ));
        } else if let Some(floor) = signed_later(entry, earlier, now) {
            warnings.push(format!(
                "clients that check signatures stay on {}, since {version} was signed before it; \
                 run `patchway channel sign {app} --key KEY`",
                floor.record.release.version
            ));
        }
    }
    let fallback = rollout::fallback(&history.entries).map(|index| &history.entries[index]);
    warnings.extend(mixed_keys(on_offer.iter().chain(fallback)));
    warnings
}

fn signature(entry: &Entry) -> Option<&Signature> {
    entry.record.signature.as_ref()
}

fn platform_flag(entry: &Entry) -> String {
    let platform = &entry.record.release.platform;
    if *platform == Default::default() { String::new() } else { format!(" --platform {platform}") }
}

/// Of the `earlier` entries, one whose clients take `entry` for a downgrade.
fn signed_later<'a>(
    entry: &Entry,
    earlier: impl Iterator<Item = &'a Entry>,
    now: SystemTime,
) -> Option<&'a Entry> {
    let offered = signature(entry)?;
    // A client that has dropped a key disregards what that key dated in the future.
    let is_floor = |held: &Signature| {
        let age = now.duration_since(UNIX_EPOCH).unwrap_or_default();
        held.signed_at() > offered.signed_at()
            && (held.key() == offered.key() || Duration::from_millis(held.signed_at()) <= age)
    };
    earlier
        .filter(|held| held.record.release.sha256 != entry.record.release.sha256)
        .flat_map(|held| {
            signature(held).into_iter().chain(&held.release_signature).map(move |it| (held, it))
        })
        .filter(|(_, signature)| is_floor(signature))
        .max_by_key(|(_, signature)| signature.signed_at())
        .map(|(held, _)| held)
}

/// A change of keys that is half done.
fn mixed_keys<'a>(entries: impl Iterator<Item = &'a Entry>) -> Option<String> {
    let mut signed = entries.filter_map(|entry| Some((entry, signature(entry)?.key())));
    let (latest, key) = signed.next()?;
    let (other, _) = signed.find(|(_, other)| *other != key)?;
    let Release { app, version, .. } = &latest.record.release;
    Some(format!(
        "{version} and {} are signed by different keys, so a client with only one of the keys \
         refuses one of them; once clients have the new key, run \
         `patchway channel sign {app} --key NEW --public-key OLD.pub`",
        other.record.release.version
    ))
}
