//! The console's URLs. No name holds a character that a path or a query would need escaped.

use patchway_client::wire::{AppName, Release};

use crate::catalog::{PatchKey, Track};

pub fn app(app: &AppName) -> String {
    format!("/console/apps/{app}")
}

pub fn track(Track { app, platform }: &Track) -> String {
    format!("/console/apps/{app}?platform={platform}")
}

/// Where a channel's forms go.
pub fn channels(Track { app, platform }: &Track) -> String {
    format!("/console/apps/{app}/channels?platform={platform}")
}

/// The list of patches, and where the forms that build one go.
pub fn patches(Track { app, platform }: &Track) -> String {
    format!("/console/apps/{app}/patches?platform={platform}")
}

pub fn pair(old: &Release, Release { app, platform, version, .. }: &Release) -> String {
    format!("/console/apps/{app}/pairs/{}/{version}?platform={platform}", old.version)
}

/// The pair's page, open at one patch's breakdown.
pub fn breakdown(old: &Release, new: &Release, key: &PatchKey) -> String {
    let (page, PatchKey { format, encoding, max_revision, .. }) = (pair(old, new), key);
    format!("{page}&native_revision={max_revision}&format={format}&encoding={encoding}#breakdown")
}
