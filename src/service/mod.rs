//! What Patchway does, apart from how it is asked. The planner decides; this layer acts on the
//! catalog and the store; the API only translates.

mod access;
mod blobs;
mod channels;
mod costs;
mod error;
mod explanations;
mod folders;
mod lookups;
mod mac;
mod patches;
mod probe;
mod releases;
mod reports;
mod sessions;
mod tokens;
mod updates;
mod uploads;
mod views;

use patchway_client::wire::{AppName, Sha256, Version};

use crate::catalog::{PatchKey, ReleaseRecord, Track};
use crate::memo::Memo;
use crate::metrics::FleetMetrics;
use crate::node::Node;
use crate::settings::ServiceSettings;
pub use crate::store::Shortage;
pub use access::{Access, Grant};
pub use blobs::Blob;
pub use costs::{NamedPatch, ReleaseCost, Update};
pub use error::{Error, Result};
use explanations::Explainer;
pub use explanations::Summary;
pub use patches::Pair;
pub use releases::{Receipt, Upload};
pub use sessions::{SESSION_LIFE, Session};
pub use tokens::TOKEN_PREFIX;
pub use tokens::is_token_secret;
pub use updates::{Base, UpdateCheck};
use views::Views;

/// The service's operations. Callers check who is asking.
pub struct Service {
    pub node: Node,
    pub access: Access,
    pub fleet_metrics: FleetMetrics,
    settings: ServiceSettings,
    views: Views,
    explainer: Explainer,
    /// Whether the queue took a patch that an update check asked for.
    requested: Memo<PatchKey, bool>,
    /// The format of a blob that a report has just blamed, if it is the app's.
    blamed: Memo<(AppName, Sha256), Option<String>>,
}

impl Service {
    pub fn new(node: Node, access: Access, settings: ServiceSettings) -> Self {
        let (views, requested) = (Views::new(&node.catalog), Memo::new(&node.catalog.changes));
        let fleet_metrics = FleetMetrics::new(node.catalog.clone(), node.metrics.clone());
        let blamed = Memo::new(&node.catalog.changes);
        let explainer = Explainer::default();
        Self { node, access, fleet_metrics, settings, views, explainer, requested, blamed }
    }

    /// Succeeds if both the catalog and the store answer.
    pub async fn check_ready(&self) -> Result<()> {
        self.node.catalog.ping().await?;
        Ok(self.node.store.ping().await?)
    }

    /// A release, withdrawn or not.
    async fn release(&self, track: &Track, version: &Version) -> Result<ReleaseRecord> {
        let found = self.node.catalog.release(track, version).await?;
        found.ok_or_else(|| Error::no_release(track, version))
    }

    /// A release that clients may be sent to.
    async fn target(&self, track: &Track, version: &Version) -> Result<ReleaseRecord> {
        offered(&self.release(track, version).await?).cloned()
    }
}

fn offered(record: &ReleaseRecord) -> Result<&ReleaseRecord> {
    if record.withdrawn { Err(Error::withdrawn(&record.release)) } else { Ok(record) }
}
