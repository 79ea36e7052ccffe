//! What a plan says beside the rest if its target is a folder.

use serde::{Deserialize, Serialize};

use super::{Plan, PlanOption, Target};

/// The whole answer to an update check.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FullPlan {
    /// All that a file needs.
    #[serde(flatten)]
    pub plan: Plan,
    /// Present if the target is a folder. Its full file is then the folder's archive.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub folder: Option<FolderPlan>,
}

impl From<Plan> for FullPlan {
    fn from(plan: Plan) -> Self {
        Self { plan, folder: None }
    }
}

/// The releases other than the target whose files a folder may need.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct FolderPlan {
    /// The release that the client has, if the server knows it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub base: Option<Archive>,
    /// Otherwise, the releases that it most likely has, latest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub candidates: Vec<Archive>,
}

/// A folder release, and where its files can be fetched by ranges.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Archive {
    /// The release.
    #[serde(flatten)]
    pub release: Target,
    /// Absent if it is withdrawn.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
}

impl Archive {
    /// The archive of `release`.
    pub fn new(release: Target, url: Option<String>) -> Self {
        Self { release, url }
    }

    pub(crate) fn option(&self) -> Option<PlanOption> {
        Some(PlanOption::full(&self.release, self.url.clone()?))
    }
}
