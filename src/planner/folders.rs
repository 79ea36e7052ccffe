//! What a plan says of other releases, if its target is a folder.

use patchway_client::wire::{Archive, FolderPlan};

use super::blob_url;
use crate::catalog::{Entry, ReleaseRecord};

/// Trades the size of a plan for recognising a folder that is long out of date.
const MAX_CANDIDATES: usize = 16;

/// For a client that has `old`, or else may have had anything in its `channel`.
pub fn plan(new: &ReleaseRecord, old: Option<&ReleaseRecord>, channel: &[Entry]) -> FolderPlan {
    let mut plan = FolderPlan::default();
    plan.base = old.map(archive);
    if old.is_none() {
        let others = channel.iter().map(|entry| &entry.record);
        let others = others.filter(|it| it.is_folder() && it.release.sha256 != new.release.sha256);
        plan.candidates = others.take(MAX_CANDIDATES).map(archive).collect();
    }
    plan
}

fn archive(record: &ReleaseRecord) -> Archive {
    Archive::new(record.target(), (!record.withdrawn).then(|| blob_url(record.release.sha256)))
}
