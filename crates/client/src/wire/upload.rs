//! What came of an upload, for a publisher whose connection did not last until the answer.

use serde::{Deserialize, Serialize};

use super::{Problem, Release, UploadId};

impl UploadId {
    /// The header that carries an upload's id.
    pub const HEADER: &str = "patchway-upload-id";
}

/// Where an upload stands.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(tag = "state", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum UploadState {
    /// A server is receiving or storing it.
    Pending,
    /// The server holds the release.
    Done {
        /// The release.
        release: Release,
        /// False if the server already had these bytes under this version.
        created: bool,
        /// The release was withdrawn until now.
        #[serde(default)]
        restored: bool,
    },
    /// It was refused, or could not be stored.
    Failed {
        /// What the answer said.
        problem: Problem,
    },
}
