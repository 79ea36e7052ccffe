//! Getting through an outage without losing a finished patch or using up a job's attempts.

use std::io;
use std::time::{Duration, Instant};

use anyhow::Result;
use patchway_client::files;
use tracing::warn;

use crate::node::Node;
use crate::store::Store;

/// The pause between two tries.
pub const PAUSE: Duration = Duration::from_secs(1);
/// How long a finished patch is held for. The outage may be this worker's alone, so this trades a
/// second build against the time that the job is kept from the others.
const PATIENCE: Duration = Duration::from_secs(300);

/// Marks a failure that says nothing about the job.
#[derive(Debug, thiserror::Error)]
#[error("the store is unavailable")]
pub struct StoreDown;

/// Marks a failure that another attempt need not meet, once someone has made room.
#[derive(Debug, thiserror::Error)]
#[error("the disk is full")]
pub struct DiskFull;

/// Whether `error` comes of a full disk, in this process or in a child.
pub fn is_disk_full(error: &anyhow::Error) -> bool {
    error.is::<DiskFull>() || io_causes(error).any(files::is_disk_full)
}

pub fn io_causes(error: &anyhow::Error) -> impl Iterator<Item = &io::Error> {
    error.chain().filter_map(|cause| match cause.downcast_ref() {
        Some(patchway_delta::Error::Io(error)) => Some(error),
        _ => cause.downcast_ref(),
    })
}

/// The pause after an attempt that ran for `took` and met a full disk. The patch may never fit, so
/// this trades a quick recovery for the share of a worker that it can waste.
pub fn pause_for_room(took: Duration) -> Duration {
    5 * PAUSE + 10 * took
}

/// Runs `request`, and marks its error as [`StoreDown`] if the store does not answer.
pub async fn blame<T, F: Future<Output = io::Result<T>>>(
    store: &Store,
    request: impl Fn() -> F,
) -> Result<T> {
    match request().await {
        Ok(done) => Ok(done),
        Err(error) if store.ping().await.is_err() => {
            Err(anyhow::Error::new(error).context(StoreDown))
        }
        // The outage may have ended between the two.
        Err(_) => Ok(request().await?),
    }
}

/// Repeats `write` while the store is down.
pub async fn outlast<F: Future<Output = io::Result<()>>>(
    store: &Store,
    write: impl Fn() -> F,
) -> Result<()> {
    let started = Instant::now();
    loop {
        match blame(store, &write).await {
            Err(error) if error.is::<StoreDown>() && started.elapsed() < PATIENCE => {
                warn!(error = format!("{error:#}"), "holding the patch until the store is back");
                tokio::time::sleep(PAUSE).await;
            }
            done => return done,
        }
    }
}

/// Repeats `write` while the catalog is down.
pub async fn persist<T, F: Future<Output = sqlx::Result<T>>>(
    node: &Node,
    write: impl Fn() -> F,
) -> sqlx::Result<T> {
    let started = Instant::now();
    loop {
        match write().await {
            Err(error) if started.elapsed() < PATIENCE && !node.shutdown.is_cancelled() => {
                warn!(%error, "holding the result until the catalog is back");
                tokio::time::sleep(PAUSE).await;
            }
            done => return done,
        }
    }
}
