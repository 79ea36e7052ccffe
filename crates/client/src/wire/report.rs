//! How an update went.

use serde::{Deserialize, Serialize};

use super::Sha256;

/// A client's account of one update. It says nothing of who the client is.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Report {
    /// The hash of the plan's target.
    pub to_sha256: Sha256,
    /// Whether the client has the target now.
    pub updated: bool,
    /// The downloads that did not lead to it, in the order in which they were tried.
    #[serde(default)]
    #[cfg_attr(feature = "openapi", schema(max_items = 16))]
    pub failures: Vec<FailedDownload>,
}

impl Report {
    /// The most failures in one report.
    pub const MAX_FAILURES: usize = 16;
}

/// A patch or a full file that did not give the client its target.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct FailedDownload {
    /// The hash that the plan gave for it.
    pub sha256: Sha256,
    /// Where it went wrong.
    pub stage: Stage,
}

/// The steps of an update.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Stage {
    /// It did not arrive, or arrived with another hash.
    Download,
    /// The patch did not apply, or made a file with another hash.
    Apply,
}
