//! Why the service did not do what it was asked.

use std::io;
use std::sync::Arc;

use bytesize::ByteSize;
use patchway_client::files::is_disk_full;
use patchway_client::wire::{ChannelName, Release, Version};

use crate::catalog::{Track, is_full};
use crate::store::Shortage;

/// The result of a service call.
pub type Result<T> = std::result::Result<T, Error>;

/// A refusal, whose text is meant for the caller, or a fault, whose source is meant for the log.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    /// The caller is unknown.
    #[error("{0}")]
    Unauthenticated(String),
    /// The caller is known, and may not do this.
    #[error("{0}")]
    Forbidden(String),
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    #[error("the upload is larger than the limit of {limit} ({} bytes)", limit.as_u64())]
    TooLarge { limit: ByteSize },
    /// This format has no patch for this pair.
    #[error("{0}")]
    NoPatch(String),
    #[error("the build queue is full")]
    QueueFull,
    #[error("the catalog is unavailable{}", if is_full(.0) { ": its disk is full" } else { "" })]
    Catalog(#[from] Arc<sqlx::Error>),
    #[error("the blob store failed: {}", .0.kind())]
    Store(#[source] io::Error),
    #[error(transparent)]
    Spool(Shortage),
    /// An upload does not fit, so sending it again at once would be a waste.
    #[error("the server's disk is full")]
    NoRoom(#[source] io::Error),
}

impl Error {
    pub(super) fn of_upload(error: io::Error) -> Self {
        if is_disk_full(&error) { Self::NoRoom(error) } else { error.into() }
    }

    pub(super) fn no_release(Track { app, platform }: &Track, version: &Version) -> Self {
        Self::NotFound(format!("{app} has no release {version} for platform {platform}"))
    }

    pub(super) fn empty_channel(Track { app, platform }: &Track, channel: &ChannelName) -> Self {
        Self::NotFound(format!("{app} has no release for platform {platform} in channel {channel}"))
    }

    pub(super) fn withdrawn(Release { app, version, .. }: &Release) -> Self {
        Self::NotFound(format!("{app} {version} was withdrawn"))
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Catalog(error.into())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        Shortage::of(&error).map_or(Self::Store(error), Self::Spool)
    }
}
