//! Answering an update check.

use patchway_client::wire::{ChannelName, Plan, Sha256, Version};

use super::{Error, Pair, Result, Service};
use crate::catalog::{Priority, ReleaseRecord, Track};
use crate::planner::{self, Accepted};

/// A client's question.
pub struct UpdateCheck {
    pub track: Track,
    pub base: Option<Base>,
    /// The release that it wants, if not the head of `channel`.
    pub to: Option<Version>,
    pub channel: ChannelName,
    pub accepted: Accepted,
}

/// How a client names the file that it has.
pub enum Base {
    File(Sha256),
    Version(Version),
}

impl Service {
    /// Plans a client's update from what is ready, and queues the patch that would serve it best.
    /// A base that is not a release of this app gets the full file, and leaves no trace.
    pub async fn plan(&self, check: &UpdateCheck) -> Result<Plan> {
        let new = self.wanted(check).await?;
        let old = match &check.base {
            Some(Base::File(file)) => {
                self.node.catalog.release_with(&check.track.app, *file).await?
            }
            Some(Base::Version(version)) => {
                self.node.catalog.release(&check.track, version).await?
            }
            None => None,
        };
        let have = old.as_ref().map(|old| old.release.sha256);
        let Some(old) = old.filter(|old| old.release.sha256 != new.release.sha256) else {
            return Ok(planner::plan(&new.release, have, &check.accepted, &[], false));
        };
        let pair = Pair { old, new };
        let (patches, pending) = self.advance(&pair, &check.accepted, Priority::Client).await?;
        let plan = planner::plan(&pair.new.release, have, &check.accepted, &patches, pending);
        self.node.metrics.patch_lookup(plan.options.iter().any(|option| !option.is_full()));
        Ok(plan)
    }

    async fn wanted(&self, check: &UpdateCheck) -> Result<ReleaseRecord> {
        let UpdateCheck { track, channel, .. } = check;
        if let Some(version) = &check.to {
            return self.target(track, version).await;
        }
        self.node.catalog.head(track, channel).await?.ok_or_else(|| {
            let Track { app, platform } = track;
            Error::NotFound(format!(
                "{app} has no release for platform {platform} in channel {channel}"
            ))
        })
    }
}
