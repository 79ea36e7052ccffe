//! Hashing every blob that the catalog names.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use futures_util::stream::{self, StreamExt, TryStreamExt};
use patchway_client::wire::{Release, Sha256};
use serde::Serialize;

use crate::node::Node;
use crate::store::Fault;

/// Trades the load on the store for hiding its latency.
const BLOBS_AT_ONCE: usize = 4;

/// What a check of the store found.
#[derive(Serialize)]
pub struct Verified {
    pub blobs: usize,
    pub damaged: Vec<Damage>,
}

/// A blob that is not what the catalog says.
#[derive(Serialize)]
pub struct Damage {
    pub sha256: Sha256,
    pub fault: Fault,
    /// The releases whose file it is. With none, it is a patch.
    pub releases: Vec<Release>,
}

/// Queues damaged patches to be built again, unless this is a dry run. A release can be fixed only
/// by its publisher.
pub async fn verify(Node { catalog, store, .. }: &Node, dry_run: bool) -> Result<Verified> {
    let named = async || -> Result<_> {
        let mut blobs = BTreeMap::<_, Vec<_>>::new();
        blobs.extend(catalog.patch_blobs().await?.iter().map(|patch| (patch.sha256, Vec::new())));
        for record in catalog.kept_releases().await? {
            blobs.entry(record.release.sha256).or_default().push(record.release);
        }
        Ok(blobs)
    };
    let blobs = named().await?;
    let checks = blobs.keys().map(|&sha256| async move {
        let fault = store.fault(sha256).await.with_context(|| format!("cannot read {sha256}"))?;
        anyhow::Ok(fault.map(|fault| (sha256, fault)))
    });
    let faults: Vec<_> = stream::iter(checks).buffered(BLOBS_AT_ONCE).try_collect().await?;

    ensure!(
        blobs.is_empty() || !faults.iter().all(|fault| matches!(fault, Some((_, Fault::Missing)))),
        "all {} blobs are missing, so this may be the wrong store; nothing was changed. Check --store-url",
        blobs.len()
    );

    // What the collector has removed meanwhile is not missing.
    let mut still_named = named().await?;
    let mut damaged = Vec::new();
    for (sha256, fault) in faults.into_iter().flatten() {
        let Some(releases) = still_named.remove(&sha256) else { continue };
        if !dry_run {
            catalog.rebuild(sha256, &format!("its blob was found {fault}")).await?;
        }
        damaged.push(Damage { sha256, fault, releases });
    }
    Ok(Verified { blobs: blobs.len(), damaged })
}

/// What a publisher runs to store a release's file again.
pub fn repair_command(Release { app, version, platform, .. }: &Release) -> String {
    format!("patchway publish {app} {version} FILE --platform {platform} --repair")
}
