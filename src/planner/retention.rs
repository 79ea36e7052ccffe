//! Which releases are no longer worth their storage.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::rollout;
use crate::catalog::{Entry, Holdings, ReleaseRecord};

/// A release is kept if either rule keeps it. With neither, every release is kept.
#[derive(Clone, Copy, Debug)]
pub struct Retention {
    /// How many of each platform's latest releases to keep. Withdrawn ones use up no place.
    pub latest: Option<u32>,
    /// How long to keep a release after its publication.
    pub age: Option<Duration>,
    /// No job can finish on a full disk, so one that waits keeps nothing then.
    pub is_disk_full: bool,
}

impl Retention {
    /// The releases that neither a rule, nor a channel, nor an unfinished job needs.
    pub fn expired(self, holdings: Holdings) -> Vec<ReleaseRecord> {
        let Holdings { releases, entries, busy, awaited } = holdings;
        if self.latest.is_none() && self.age.is_none() {
            return Vec::new();
        }
        let channels = Entry::by_channel(entries);
        let in_use = channels.values().flat_map(|entries| rollout::in_use(entries));
        let in_use: HashSet<_> = in_use.map(|entry| entry.record.id).collect();

        let mut later = HashMap::new();
        let is_expired = |record: &ReleaseRecord| {
            let later = later.entry(record.release.platform.clone()).or_insert(0);
            let age = record.published_at.elapsed().unwrap_or_default();
            let kept = self.latest.is_some_and(|latest| *later < latest)
                || self.age.is_some_and(|limit| age < limit)
                || in_use.contains(&record.id)
                || busy.contains(&record.release.sha256)
                || !self.is_disk_full && awaited.contains(&record.release.sha256);
            *later += u32::from(!record.withdrawn);
            !kept
        };
        releases.into_iter().filter(is_expired).collect()
    }
}
