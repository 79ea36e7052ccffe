//! What releases cost their users.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use patchway_client::wire::{AppName, Platform};

use super::{Grant, Pair, Result, Service};
use crate::catalog::{PatchRecord, ReleaseRecord, Track, Traffic};

/// A release, and the ways to it from earlier ones.
pub struct ReleaseCost {
    pub record: ReleaseRecord,
    /// One for each base that has a patch in any state, latest base first.
    pub updates: Vec<Update>,
}

/// The way from one release to another.
pub struct Update {
    pub from: ReleaseRecord,
    /// The smallest patch that is ready, or else the one most likely to become so.
    pub patch: PatchRecord,
}

impl ReleaseCost {
    /// The update that stands for the release wherever one figure does: a ready one if there is any,
    /// from the likeliest base.
    pub fn usual(&self) -> Option<&Update> {
        self.updates.iter().min_by_key(|Update { from, patch }| {
            (patch.ready().is_none(), remoteness(from, &self.record))
        })
    }

    /// The size of the usual update's patch, unless no patch is ready.
    pub fn patch_size(&self) -> Option<u64> {
        Some(self.usual()?.patch.ready()?.size)
    }
}

/// Sorts first the base that clients most likely come from: an earlier one, that is not withdrawn, and
/// of those the latest.
fn remoteness(base: &ReleaseRecord, target: &ReleaseRecord) -> impl Ord + use<> {
    (base.id > target.id, base.withdrawn, Reverse(base.id))
}

/// A patch, with the releases that it joins.
pub struct NamedPatch {
    pub pair: Pair,
    pub patch: PatchRecord,
}

impl Service {
    /// The traffic of each app that `grant` covers.
    pub async fn traffic(&self, grant: &Grant) -> Result<BTreeMap<String, Traffic>> {
        let mut traffic = self.node.metrics.ledger.totals(&self.node.catalog).await?;
        traffic.retain(|app, _| app.parse().is_ok_and(|app| grant.covers(&app)));
        Ok(traffic)
    }

    /// For each of an app's platforms, by name, its latest release that is not withdrawn.
    pub async fn latest_costs(&self, app: &AppName) -> Result<Vec<ReleaseCost>> {
        let mut costs = Vec::new();
        for track in self.views.app(app).await?.values() {
            let offered = track.by_version.values().filter(|record| !record.withdrawn);
            if let Some(latest) = offered.max_by_key(|record| record.id) {
                costs.push(self.cost(latest.clone()).await?);
            }
        }
        costs.sort_by_key(|cost| cost.record.release.platform.clone());
        Ok(costs)
    }

    /// The platforms that an app has releases for.
    pub async fn platforms(&self, app: &AppName) -> Result<BTreeSet<Platform>> {
        Ok(self.views.app(app).await?.keys().cloned().collect())
    }

    /// [`Self::releases`], each with its updates.
    pub async fn costs(
        &self,
        Track { app, platform }: &Track,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<ReleaseCost>> {
        let mut costs = Vec::new();
        for record in self.releases(app, Some(platform), before, limit).await? {
            costs.push(self.cost(record).await?);
        }
        Ok(costs)
    }

    async fn cost(&self, record: ReleaseRecord) -> Result<ReleaseCost> {
        let view = self.views.app(&record.release.app).await?;
        let track = view.get(&record.release.platform);
        let patches = self.node.catalog.patches_to(record.release.sha256).await?;
        let updates = patches.into_iter().filter_map(|patch| {
            let bases = track?.by_version.values().filter(|it| it.release.sha256 == patch.key.old);
            let from = bases.min_by_key(|base| remoteness(base, &record))?.clone();
            Some(Update { from, patch })
        });
        let mut updates: Vec<_> = updates.collect();
        updates.sort_by_key(|Update { from, patch }| {
            let size = patch.ready().map_or(u64::MAX, |built| built.size);
            (Reverse(from.id), size, !patch.state.is_pending())
        });
        updates.dedup_by_key(|update| update.from.id);
        Ok(ReleaseCost { record, updates })
    }

    /// Finds the releases of `app` that each patch joins. Of those with the same bytes it takes the
    /// earliest, on one platform if it can.
    pub async fn name_patches(
        &self,
        app: &AppName,
        patches: Vec<PatchRecord>,
    ) -> Result<Vec<NamedPatch>> {
        let view = self.views.app(app).await?;
        let name = |patch: PatchRecord| {
            let ends = |file| view.values().filter_map(move |track| track.by_file.get(&file));
            let pairs =
                ends(patch.key.old).flat_map(|old| ends(patch.key.new).map(move |new| (old, new)));
            let (old, new) = pairs.min_by_key(|(old, new)| {
                (old.release.platform != new.release.platform, new.id, old.id)
            })?;
            Some(NamedPatch { pair: Pair { old: old.clone(), new: new.clone() }, patch })
        };
        Ok(patches.into_iter().filter_map(name).collect())
    }

    /// A pair's patches, in any state.
    pub async fn patches_of(&self, Pair { old, new }: &Pair) -> Result<Vec<PatchRecord>> {
        Ok(self.node.catalog.patches_between(old.release.sha256, new.release.sha256).await?)
    }
}
