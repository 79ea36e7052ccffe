//! Channels, and the requests that move them.

use serde::{Deserialize, Serialize};

use super::{ChannelName, Platform, Signature, Target, Version};

/// A named pointer to a release, on one platform.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Channel {
    /// Its name.
    pub name: ChannelName,
    /// Its platform.
    pub platform: Platform,
    /// The release that it points at.
    #[serde(flatten)]
    pub head: Target,
    /// The share of clients that are offered the head.
    pub rollout_percent: u8,
    /// No further client is offered the head. Those that have it keep it.
    pub paused: bool,
    /// The latest earlier release that reached every client. A rollback returns to it.
    pub fallback: Option<Target>,
}

/// Points a channel at a release, or changes the rollout of its head. It ends a pause.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct SetChannel {
    /// The new head.
    pub version: Version,
    /// The share of clients to offer it to. Default: 100.
    #[cfg_attr(feature = "openapi", schema(maximum = 100))]
    pub rollout_percent: Option<u8>,
    /// Refuse unless this is the head, so that a change does not undo a later one.
    pub from: Option<Version>,
    /// A fresh signature of the release, for clients that hold one signed later than it was.
    pub signature: Option<Signature>,
}

/// Returns a channel to its fallback.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
pub struct Rollback {
    /// Refuse unless this is the head, so that a repeated request goes back only once.
    pub from: Option<Version>,
    /// A fresh signature of the fallback. Clients that check signatures go back only with one.
    pub signature: Option<Signature>,
}
