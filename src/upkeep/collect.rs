//! Garbage collection: retire the releases that retention lets go, then remove what no row names.

use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::TryStreamExt;
use patchway_client::wire::{AppName, Release, Sha256};
use serde::Serialize;

use crate::catalog::{Catalog, ReleaseRecord};
use crate::node::Node;
use crate::planner::Retention;

/// What to collect.
pub struct Collection {
    pub retention: Retention,
    /// The only app that retention applies to.
    pub app: Option<AppName>,
    /// No file that was written more recently is removed.
    pub grace: Duration,
    pub dry_run: bool,
}

/// What was removed or, in a dry run, would be.
#[derive(Default, Serialize)]
pub struct Collected {
    pub retired: Vec<Release>,
    pub blobs: Vec<Sha256>,
    /// Files that crashes left half written.
    pub unfinished: u64,
    /// The size of those and of the blobs.
    pub bytes: u64,
}

pub async fn collect(Node { catalog, store, .. }: &Node, what: &Collection) -> Result<Collected> {
    let stored: Vec<_> = store.list().try_collect().await.context("cannot list the store")?;
    let apps: Vec<_> = catalog.app_states().await?.into_keys().collect();
    ensure!(
        stored.is_empty() || !apps.is_empty(),
        "the store has blobs but the catalog has no apps, so this may be the wrong catalog"
    );
    if let Some(app) = &what.app {
        ensure!(apps.contains(app), "there is no app {app}");
    }

    let mut retired = Vec::new();
    for app in apps.iter().filter(|&app| what.app.as_ref().is_none_or(|only| only == app)) {
        let mut expired = what.retention.expired(catalog.holdings(app).await?);
        if !expired.is_empty() && !what.dry_run {
            expired = catalog.retire(app, |holdings| what.retention.expired(holdings)).await?;
        }
        retired.extend(expired);
    }
    retired.sort_by_key(|record| record.id);
    if !what.dry_run {
        catalog.forget_stranded_patches().await?;
        catalog.forget_holds().await?;
    }

    let live = live_blobs(catalog, if what.dry_run { &retired } else { &[] }).await?;
    let mut done = Collected::default();
    (done.unfinished, done.bytes) = store.sweep_staging(what.grace, what.dry_run).await?;
    done.retired = retired.into_iter().map(|record| record.release).collect();
    for (sha256, size, written) in stored {
        if live.contains(&sha256) || written.elapsed().unwrap_or_default() < what.grace {
            continue;
        }
        if !what.dry_run {
            // `live` only spares us the asking: a writer may have come since it was read.
            let Some(removal) = catalog.start_removal(sha256).await? else { continue };
            store.delete(sha256).await.with_context(|| format!("cannot remove blob {sha256}"))?;
            removal.finish().await?;
        }
        done.blobs.push(sha256);
        done.bytes += size;
    }
    Ok(done)
}

/// The blobs that are held or named, once the releases in `leaving` are retired.
async fn live_blobs(catalog: &Catalog, leaving: &[ReleaseRecord]) -> Result<HashSet<Sha256>> {
    let held = catalog.held_blobs().await?;
    let leaving: HashSet<_> = leaving.iter().map(|record| record.id).collect();
    let kept = catalog.kept_releases().await?.into_iter().filter(|it| !leaving.contains(&it.id));
    let files: HashSet<_> = kept.map(|record| record.release.sha256).collect();
    let mut patches = catalog.patch_blobs().await?;
    patches.retain(|patch| files.contains(&patch.old) && files.contains(&patch.new));
    Ok(files.into_iter().chain(patches.iter().map(|patch| patch.sha256)).chain(held).collect())
}
