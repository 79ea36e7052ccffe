//! Channels, and the requests that move them.

use std::collections::BTreeMap;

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
    /// No rollout reaches a further client. Those that have a release keep it.
    pub paused: bool,
    /// The latest earlier release that reached every client. A rollback returns to it.
    pub fallback: Option<Target>,
}

/// A channel, with all that it offers and what is amiss in that.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct ChannelDetails {
    /// The channel.
    #[serde(flatten)]
    pub channel: Channel,
    /// The open rollouts between the head and the fallback, latest first. There are none while the
    /// head reaches every client.
    #[serde(default)]
    pub overtaken: Vec<Rollout>,
    /// What will go wrong on some clients, and the remedy.
    #[serde(default)]
    pub warnings: Vec<String>,
}

impl ChannelDetails {
    /// Puts the parts together.
    pub fn new(channel: Channel, overtaken: Vec<Rollout>, warnings: Vec<String>) -> Self {
        Self { channel, overtaken, warnings }
    }

    /// The head, the overtaken rollouts and the fallback, in that order.
    pub fn releases(&self) -> impl DoubleEndedIterator<Item = &Target> {
        let overtaken = self.overtaken.iter().map(|rollout| &rollout.release);
        [&self.channel.head].into_iter().chain(overtaken).chain(&self.channel.fallback)
    }
}

/// A release that only some of a channel's clients are offered.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Rollout {
    /// The release.
    #[serde(flatten)]
    pub release: Target,
    /// The share of clients that it is for, unless a later release has reached them.
    pub rollout_percent: u8,
    /// It reaches no further client.
    pub paused: bool,
}

impl Rollout {
    /// Puts the parts together.
    pub fn new(release: Target, rollout_percent: u8, paused: bool) -> Self {
        Self { release, rollout_percent, paused }
    }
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

/// Gives releases of a channel new signatures, all at once, and moves nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SignChannel {
    /// The signatures, by version.
    #[cfg_attr(feature = "openapi", schema(value_type = BTreeMap<String, Signature>))]
    pub signatures: BTreeMap<Version, Signature>,
}
