//! What Patchway does, apart from how it is asked. The planner decides; this layer acts on the
//! catalog and the store; the API only translates.

mod access;
mod blobs;
mod error;
mod lookups;
mod mac;
mod patches;
mod probe;
mod releases;
mod tokens;
mod updates;

use patchway_client::wire::Version;

use crate::catalog::{ReleaseRecord, Track};
use crate::node::Node;
use crate::settings::ServiceSettings;
pub use access::{Access, Grant};
pub use blobs::Blob;
pub use error::{Error, Result};
pub use patches::Pair;
pub use releases::Upload;
pub use updates::{Base, UpdateCheck};

/// The service's operations. Callers check who is asking.
pub struct Service {
    pub node: Node,
    pub access: Access,
    settings: ServiceSettings,
}

impl Service {
    pub fn new(node: Node, access: Access, settings: ServiceSettings) -> Self {
        Self { node, access, settings }
    }

    /// Succeeds if both the catalog and the store answer.
    pub async fn check_ready(&self) -> Result<()> {
        self.node.catalog.ping().await?;
        Ok(self.node.store.ping().await?)
    }

    /// A release, withdrawn or not.
    async fn release(&self, track: &Track, version: &Version) -> Result<ReleaseRecord> {
        let Track { app, platform } = track;
        self.node.catalog.release(track, version).await?.ok_or_else(|| {
            Error::NotFound(format!("{app} has no release {version} for platform {platform}"))
        })
    }

    /// A release that clients may be sent to.
    async fn target(&self, track: &Track, version: &Version) -> Result<ReleaseRecord> {
        let record = self.release(track, version).await?;
        if record.withdrawn {
            return Err(Error::NotFound(format!("{} {version} was withdrawn", track.app)));
        }
        Ok(record)
    }
}
