//! The JSON that client and server exchange.
//!
//! Old clients must outlive new servers: unknown fields are ignored, and formats and encodings are
//! plain strings, so that a client skips an option it does not know and takes the next.

mod access;
mod channel;
mod digest;
mod folder;
mod listing;
mod names;
mod report;
mod signature;
mod upload;

use serde::{Deserialize, Deserializer, Serialize};

pub use access::{AppSettings, CreatedToken, NewToken, Scope, Token};
pub use channel::{Channel, ChannelDetails, Rollback, Rollout, SetChannel, SignChannel};
pub use digest::{InvalidSha256, Sha256};
pub use folder::{Archive, FolderPlan, FullPlan};
pub use listing::{AppSummary, BuildResponse, Patch, ReleaseDetails};
pub use names::{AppName, ChannelName, InvalidName, Platform, TokenName, UploadId, Version};
pub use report::{FailedDownload, Report, Stage};
pub use signature::{InvalidSignature, Signature};
pub use upload::UploadState;

/// The answer to an update check.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Plan {
    /// Whether there is anything to do.
    pub status: Status,
    /// The release that the client should have.
    pub target: Target,
    /// The release that the client has, if it is signed and is not the target.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub current: Option<Target>,
    /// Patches that reach the target one after another, for a client that asked for `chain` and has
    /// no patch among its options. Together they are smaller than the full file.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub chain: Vec<Step>,
    /// The ways to reach the target, cheapest first. The last is the full file.
    #[serde(default)]
    pub options: Vec<PlanOption>,
    /// A patch for this client is still being built.
    #[serde(default)]
    pub pending: bool,
}

impl Plan {
    /// Everything that it offers to download: the options, and the patches of the chain.
    pub fn downloads(&self) -> impl Iterator<Item = &PlanOption> {
        self.options.iter().chain(self.chain.iter().map(|step| &step.patch))
    }
}

/// Whether a client already has the target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Status {
    /// It has another file, or none.
    Update,
    /// It has the target.
    UpToDate,
}

/// The release that a plan leads to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Target {
    /// Its version.
    pub version: Version,
    /// The hash of its file.
    pub sha256: Sha256,
    /// The size of its file, in bytes.
    pub size: u64,
    /// The publisher's signature, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "if_known")]
    pub signature: Option<Signature>,
}

/// A signature in a scheme that we do not know counts as none.
fn if_known<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Signature>, D::Error> {
    Ok(Option::<String>::deserialize(input)?.and_then(|text| text.parse().ok()))
}

/// One patch of a chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Step {
    /// The patch.
    #[serde(flatten)]
    pub patch: PlanOption,
    /// The hash of the file that it makes.
    pub to_sha256: Sha256,
    /// The size of that file, in bytes.
    pub to_size: u64,
}

/// One way to reach a plan's target: a patch, or the full file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct PlanOption {
    /// A patch format, or `full`.
    pub format: String,
    /// The outer compression: `none`, `xz` or `zstd`.
    pub encoding: String,
    /// The file that the patch applies to. Absent for the full file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from_sha256: Option<Sha256>,
    /// Where to download it: a path on the server, or an absolute URL.
    pub url: String,
    /// The hash of the download.
    pub sha256: Sha256,
    /// The size of the download, in bytes.
    pub size: u64,
}

impl PlanOption {
    /// The `format` of the option that is the target itself.
    pub const FULL: &str = "full";

    /// The option to download `target` whole from `url`.
    pub fn full(target: &Target, url: String) -> Self {
        Self {
            format: Self::FULL.into(),
            encoding: "none".into(),
            from_sha256: None,
            url,
            sha256: target.sha256,
            size: target.size,
        }
    }

    /// Whether this is the full file rather than a patch.
    pub fn is_full(&self) -> bool {
        self.format == Self::FULL
    }

    /// Whether this is the full file, compressed. Only a client that asks is offered that.
    pub fn is_compressed_copy(&self) -> bool {
        self.is_full() && self.encoding != "none"
    }
}

/// One immutable file or folder of an app.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Release {
    /// The app it belongs to.
    pub app: AppName,
    /// Its version.
    pub version: Version,
    /// The platform it is for.
    pub platform: Platform,
    /// The hash of its file.
    pub sha256: Sha256,
    /// The size of its file, in bytes.
    pub size: u64,
}

/// Part of a list.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Page<T> {
    /// Its items.
    pub items: Vec<T>,
    /// Where the next page starts. Null on the last page.
    pub next_cursor: Option<String>,
}

/// An error, as RFC 9457 `application/problem+json`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(default)]
pub struct Problem {
    /// A URI that names the kind of problem.
    #[serde(rename = "type")]
    pub kind: String,
    /// The kind of problem, in words.
    pub title: String,
    /// The HTTP status code.
    pub status: u16,
    /// What went wrong this time.
    pub detail: String,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plan_from_a_newer_server_parses() {
        let hash = Sha256::of(b"");
        let plan: Plan = serde_json::from_value(serde_json::json!({
            "status": "update",
            "target": {"version": "2.0", "sha256": hash, "size": 0, "signature": "…"},
            "options": [{"format": "future", "encoding": "x", "url": "/", "sha256": hash, "size": 1}],
            "chains": [],
        }))
        .unwrap();
        assert_eq!(plan.options[0].format, "future");
        assert!(!plan.pending);
    }
}
