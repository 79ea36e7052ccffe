//! What update checks are answered from: the catalog, as this process last read it.
//!
//! An app's releases and channels are read again only when its generation has moved, so the load on
//! the catalog follows the number of servers and of pairs in use, and not that of clients.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;
use patchway_client::wire::{AppName, ChannelName, Platform, Sha256, Version};

use super::Result;
use crate::catalog::{AppState, Catalog, Entry, PatchRecord, ReleaseRecord, promptly};
use crate::memo::Memo;
use crate::planner::PatchGraph;

/// How long an app that nobody asks about, or an outdated generation of it, stays in memory.
const IDLE: Duration = Duration::from_secs(30);
/// How many of an app's latest patches a chain may use. Trades its reach for the time to read them.
const CHAIN_PATCHES: u32 = 1000;

/// The releases and channels of one app on one platform.
#[derive(Default)]
pub struct TrackView {
    pub by_version: HashMap<Version, ReleaseRecord>,
    /// Of several releases with the same bytes, the earliest of those that are most in use.
    pub by_file: HashMap<Sha256, ReleaseRecord>,
    /// Latest entry first.
    pub channels: HashMap<ChannelName, Vec<Entry>>,
}

/// One app, by platform.
pub type AppView = HashMap<Platform, TrackView>;

/// Reads an app from the catalog.
pub async fn read_app(catalog: &Catalog, app: &AppName) -> sqlx::Result<AppView> {
    let mut view = AppView::new();
    for ((platform, channel), entries) in Entry::by_channel(catalog.entries(app).await?) {
        view.entry(platform).or_default().channels.insert(channel, entries);
    }
    for record in catalog.releases(app, None, None, u32::MAX).await? {
        let track = view.entry(record.release.platform.clone()).or_default();
        let later = track.by_file.get(&record.release.sha256);
        if later.is_none_or(|later| record.disuse() <= later.disuse()) {
            track.by_file.insert(record.release.sha256, record.clone());
        }
        track.by_version.insert(record.release.version.clone(), record);
    }
    Ok(view)
}

/// Reads from the catalog, at most [`MAX_STALENESS`](crate::memo::MAX_STALENESS) old.
pub struct Views {
    catalog: Catalog,
    states: Memo<(), Arc<HashMap<AppName, AppState>>>,
    apps: Cache<(AppName, u64), Arc<AppView>>,
    pairs: Memo<(Sha256, Sha256), Arc<[PatchRecord]>>,
    graphs: Memo<AppName, Arc<PatchGraph>>,
}

impl Views {
    pub fn new(catalog: &Catalog) -> Self {
        Self {
            catalog: catalog.clone(),
            states: Memo::new(&catalog.changes),
            apps: Cache::builder().time_to_idle(IDLE).build(),
            pairs: Memo::new(&catalog.changes),
            graphs: Memo::new(&catalog.changes),
        }
    }

    pub async fn state(&self, app: &AppName) -> Result<Option<AppState>> {
        let load = async { self.catalog.app_states().await.map(Arc::new) };
        Ok(self.states.get((), load).await?.get(app).copied())
    }

    /// Empty for an unknown app.
    pub async fn app(&self, app: &AppName) -> Result<Arc<AppView>> {
        let Some(state) = self.state(app).await? else { return Ok(Arc::default()) };
        let load = async { Box::pin(promptly(read_app(&self.catalog, app))).await.map(Arc::new) };
        Ok(self.apps.try_get_with((app.clone(), state.generation), load).await?)
    }

    /// Every patch from `old` to `new`.
    pub async fn patches(&self, old: Sha256, new: Sha256) -> Result<Arc<[PatchRecord]>> {
        let load = async { self.catalog.patches_between(old, new).await.map(Arc::from) };
        Ok(self.pairs.get((old, new), load).await?)
    }

    /// The patches that may be steps of a chain.
    pub async fn graph(&self, app: &AppName) -> Result<Arc<PatchGraph>> {
        let load = async {
            let patches = self.catalog.offered_patches(app, CHAIN_PATCHES).await?;
            Ok(Arc::new(patches.into_iter().collect()))
        };
        Ok(self.graphs.get(app.clone(), load).await?)
    }
}
