//! What a server holds: apps, releases and patches.

use serde::{Deserialize, Serialize};

use super::{AppName, Platform, Release, Sha256, Signature, Version, if_known};

/// An app that has had a release, or has been given settings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct AppSummary {
    /// Its name.
    pub name: AppName,
    /// How many of its releases are not withdrawn.
    pub releases: u64,
    /// Its plans and blobs need a token or a signed URL.
    pub private: bool,
}

/// A release, and what the server knows of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct ReleaseDetails {
    /// The release.
    #[serde(flatten)]
    pub release: Release,
    /// `folder`, or what its bytes look like: `zip`, `gzip`, `zlib`, `executable`, `image` or `other`.
    pub content: String,
    /// When it was published.
    #[cfg_attr(feature = "openapi", schema(format = DateTime))]
    pub published_at: String,
    /// The publisher's signature, if there is one.
    #[serde(default, deserialize_with = "if_known")]
    pub signature: Option<Signature>,
    /// It is no longer offered.
    pub withdrawn: bool,
    /// Its file is no longer kept.
    pub retired: bool,
}

/// A patch, in any state.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Patch {
    /// The release that it applies to; in a list, the earliest with those bytes. Like `to` and
    /// `platform`, it is null for a moment after another server has published the release.
    pub from: Option<Version>,
    /// The release that it makes.
    pub to: Option<Version>,
    /// The platform of that release.
    pub platform: Option<Platform>,
    /// The hash of the file that it applies to.
    pub from_sha256: Sha256,
    /// The hash of the file that it makes.
    pub to_sha256: Sha256,
    /// Its format.
    pub format: String,
    /// The outer compression: `none`, `xz` or `zstd`.
    pub encoding: String,
    /// `queued`, `building`, `ready`, `too-large` (it saves too little), `unsuitable` (the format
    /// cannot serve the pair) or `failed`. Only a `ready` one is offered. More states may be added.
    pub state: String,
    /// It is ready as a quick draft, and a smaller patch may replace it.
    pub refining: bool,
    /// How many times a worker has begun it.
    pub attempts: u64,
    /// The size of the file that it makes.
    pub full_size: u64,
    /// Its size, once built.
    pub size: Option<u64>,
    /// The revision that an applier needs, once a `native` patch is built.
    pub revision: Option<u32>,
    /// Its hash, once ready.
    pub sha256: Option<Sha256>,
    /// Where to download it, once ready.
    pub url: Option<String>,
    /// How long it took to build and verify.
    pub build_ms: Option<u64>,
    /// A second, independent applier verified it too.
    pub cross_checked: bool,
    /// Why it is not offered, or why its last attempt failed.
    pub reason: Option<String>,
}

/// The answer to a request to build a pair.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct BuildResponse {
    /// The patches that were asked for, as they stand.
    pub items: Vec<Patch>,
}
