//! Garbage collection: retire the releases that retention lets go, then remove what no row names.
//!
//! A row always goes before its blob, also on a full disk, where the rows go a few at a time.

use std::cmp::Reverse;
use std::collections::HashSet;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use futures_util::TryStreamExt;
use patchway_client::wire::{AppName, Release, Sha256};
use serde::Serialize;

use crate::catalog::{self, Catalog, ReleaseRecord, is_full};
use crate::node::Node;
use crate::planner::Retention;
use crate::store::Store;

/// The rows of one transaction on a full disk, at first. Trades queries for room in the log.
const SMALL_STEP: usize = 32;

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
    let mut stored: Vec<_> = store.list().try_collect().await.context("cannot list the store")?;
    let apps: Vec<_> = catalog.app_states().await?.into_keys().collect();
    ensure!(
        stored.is_empty() || !apps.is_empty(),
        "the store has blobs but the catalog has no apps, so this may be the wrong catalog; \
         check --database-url and --data-dir"
    );
    if let Some(app) = &what.app {
        ensure!(apps.contains(app), "there is no app {app}; `patchway releases` lists them");
    }

    // These have no rows, so the room that they leave is had for nothing.
    let mut done = Collected::default();
    (done.unfinished, done.bytes) = store.sweep_staging(what.grace, what.dry_run).await?;

    let mut retired = Vec::new();
    for app in apps.iter().filter(|&app| what.app.as_ref().is_none_or(|only| only == app)) {
        let expired = what.retention.expired(catalog.holdings(app).await?);
        if expired.is_empty() || what.dry_run {
            retired.extend(expired);
            continue;
        }
        in_steps(catalog, async |limit| {
            let choose = |all| what.retention.expired(all).into_iter().take(limit).collect();
            let step = catalog.retire(app, choose).await?;
            retired.extend_from_slice(&step);
            Ok(step.len())
        })
        .await?;
    }
    retired.sort_by_key(|record| record.id);
    if !what.dry_run {
        in_steps(catalog, async |limit| catalog.forget_stranded_patches(limit).await).await?;
    }

    let live = live_blobs(catalog, if what.dry_run { &retired } else { &[] }).await?;
    done.retired = retired.into_iter().map(|record| record.release).collect();
    // A removal takes a little room in the log, and a small blob may leave less.
    stored.sort_by_key(|&(_, size, _)| Reverse(size));
    for (sha256, size, written) in stored {
        if live.contains(&sha256) || written.elapsed().unwrap_or_default() < what.grace {
            continue;
        }
        // `live` only spares us the asking: a writer may have come since it was read.
        if what.dry_run || remove(catalog, store, sha256).await? {
            done.blobs.push(sha256);
            done.bytes += size;
        }
    }
    if !what.dry_run {
        in_steps(catalog, async |_| catalog.forget_holds().await.map(|()| 0)).await?;
        catalog.shrink_log().await;
    }
    Ok(done)
}

/// Removes a blob, unless it is held or named. Returns whether it did.
async fn remove(catalog: &Catalog, store: &Store, sha256: Sha256) -> Result<bool> {
    let Some(removal) = catalog.start_removal(sha256).await? else { return Ok(false) };
    store.delete(sha256).await.with_context(|| format!("cannot remove blob {sha256}"))?;
    match removal.finish().await {
        // The transaction was only a lock.
        Err(error) if is_full(&error) => catalog.shrink_log().await,
        finished => finished?,
    }
    Ok(true)
}

/// Has `change` work through its rows: all at once if the disk has room, else in smaller and smaller
/// steps. It is given the most that it may change, and returns how many it did.
async fn in_steps(
    catalog: &Catalog,
    mut change: impl AsyncFnMut(usize) -> catalog::Result<usize>,
) -> Result<()> {
    let mut limit = usize::MAX;
    loop {
        // Beforehand, since this may take room, and a step that fails leaves none.
        catalog.shrink_log().await;
        match change(limit).await {
            Ok(changed) if changed < limit => return Ok(()),
            Ok(_) => {}
            Err(error) if is_full(&error) && limit > 1 => limit = SMALL_STEP.min(limit / 2),
            Err(error) => return Err(error.into()),
        }
    }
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
