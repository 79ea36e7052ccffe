//! Getting patches built: for a plan, for a client that names one, and for the admin.

use std::collections::BTreeSet;
use std::time::Duration;

use patchway_client::wire::{Sha256, Version};
use patchway_delta::{Encoding, Format};
use tokio::time::Instant;

use super::{Error, Result, Service, offered};
use crate::catalog::{PatchKey, PatchRecord, PatchState, Priority, ReleaseRecord, Track};
use crate::planner::{self, Accepted, Need};

/// Trades wake-ups for how soon a waiting client hears of its patch.
const WAIT_POLL: Duration = Duration::from_millis(200);

/// Two releases with different bytes.
pub struct Pair {
    pub old: ReleaseRecord,
    pub new: ReleaseRecord,
}

impl Pair {
    /// Refuses two releases that no patch could join.
    fn new(old: &ReleaseRecord, new: &ReleaseRecord) -> Result<Self> {
        let (from, to) = (&old.release.version, &offered(new)?.release.version);
        if old.release.sha256 == new.release.sha256 {
            return Err(Error::NoPatch(format!("{from} and {to} are the same file")));
        }
        if old.retired {
            return Err(Error::NoPatch(format!("the file of {from} is no longer kept")));
        }
        Ok(Self { old: old.clone(), new: new.clone() })
    }

    /// The formats that suit it, best first.
    pub fn formats(&self) -> &'static [Format] {
        planner::formats_for(self.old.content, self.new.content)
    }

    /// One key for each distinct format, or for the best if there are none.
    pub fn keys(&self, formats: &[Format]) -> Result<Vec<PatchKey>> {
        if formats.is_empty() {
            return Ok(vec![self.key(None, None)?]);
        }
        BTreeSet::from_iter(formats)
            .into_iter()
            .map(|&format| self.key(Some(format), None))
            .collect()
    }

    /// Names one of the pair's patches. The default format is the one that suits the pair best.
    pub fn key(&self, format: Option<Format>, encoding: Option<Encoding>) -> Result<PatchKey> {
        let format = format.or(self.formats().first().copied()).unwrap_or(Format::DEFAULT);
        let encoding = encoding.unwrap_or(format.default_encoding());
        if !format.accepts(encoding) {
            return Err(Error::NoPatch(format!("{format} does not take the encoding {encoding}")));
        }
        Ok(PatchKey {
            old: self.old.release.sha256,
            new: self.new.release.sha256,
            format,
            encoding,
        })
    }
}

impl Service {
    /// Looks up two versions that a patch could join.
    pub async fn pair(&self, track: &Track, from: &Version, to: &Version) -> Result<Pair> {
        Pair::new(&self.release(track, from).await?, &self.release(track, to).await?)
    }

    /// The same, from memory if that has both.
    pub async fn known_pair(&self, track: &Track, from: &Version, to: &Version) -> Result<Pair> {
        let app = self.views.app(&track.app).await?;
        let known = |version| app.get(&track.platform)?.by_version.get(version);
        match known(from).zip(known(to)) {
            Some((old, new)) => Pair::new(old, new),
            None => self.pair(track, from, to).await,
        }
    }

    /// The blob of a patch that a client names, if memory has it as ready. Nothing is queued.
    pub async fn ready_patch(&self, key: &PatchKey) -> Result<Option<Sha256>> {
        let blob = self.known_patch(key).await?.and_then(|patch| Some(patch.ready()?.sha256));
        Ok(blob.inspect(|_| self.node.metrics.patch_lookup(true)))
    }

    async fn known_patch(&self, key: &PatchKey) -> Result<Option<PatchRecord>> {
        let patches = self.views.patches(key.old, key.new).await?;
        Ok(patches.iter().find(|patch| patch.key == *key).cloned())
    }

    /// Queues patches for the admin, and gives another go to those that came to nothing.
    pub async fn build(&self, pair: &Pair, keys: &[PatchKey]) -> Result<Vec<PatchRecord>> {
        let mut patches = Vec::new();
        for key in keys {
            let queued = self.enqueue(pair, key, Priority::Admin).await?;
            let mut patch = queued.ok_or(Error::QueueFull)?;
            if !patch.state.is_pending() && patch.ready().is_none() {
                let requeued = self.node.catalog.requeue(&patch, self.settings.admin_queue).await?;
                patch = requeued.ok_or(Error::QueueFull)?;
                self.node.job_queued.notify_waiters();
            }
            patches.push(patch);
        }
        Ok(patches)
    }

    /// The blob of a patch that a client names, which is queued if need be. `None` means that it
    /// is still being built after `wait`.
    pub async fn patch(
        &self,
        pair: &Pair,
        key: &PatchKey,
        wait: Duration,
    ) -> Result<Option<Sha256>> {
        let deadline = Instant::now() + wait;
        let mut found = self.node.catalog.patch(key).await?;
        self.node.metrics.patch_lookup(found.as_ref().and_then(PatchRecord::ready).is_some());
        match &found {
            Some(patch) => self.node.catalog.mark_awaited(patch).await?,
            None => found = self.enqueue(pair, key, Priority::Client).await?,
        }
        loop {
            let patch = found.ok_or(Error::QueueFull)?;
            if let Some(built) = patch.ready() {
                return Ok(Some(built.sha256));
            }
            if !patch.state.is_pending() {
                // A failure's reason may quote the server's paths, so only the admin sees it.
                let reason = patch.reason.filter(|_| patch.state != PatchState::Failed);
                let reason = reason.as_deref().unwrap_or("it could not be built");
                return Err(Error::NoPatch(format!(
                    "no {} patch for this pair: {reason}",
                    key.format
                )));
            }
            if Instant::now() >= deadline || self.node.shutdown.is_cancelled() {
                return Ok(None);
            }
            tokio::time::sleep(WAIT_POLL).await;
            // All who wait share one memory of the patch, which may be older than its queueing.
            found = match self.known_patch(key).await? {
                Some(known) if known.state.is_pending() || known.ready().is_some() => Some(known),
                _ => self.node.catalog.patch(key).await?,
            };
        }
    }

    /// Queues the pair's best patch ahead of any client's request.
    pub(super) async fn prepare(&self, pair: &Pair) -> Result<()> {
        let (old, new) = (pair.old.release.sha256, pair.new.release.sha256);
        let patches = self.node.catalog.patches_between(old, new).await?;
        if let Need::Build(format) = planner::need(pair.formats(), &Accepted::ALL, &patches) {
            self.enqueue(pair, &pair.key(Some(format), None)?, Priority::Admin).await?;
        }
        Ok(())
    }

    /// Queues the best `accepted` patch that is not among the pair's `patches`, if there is room.
    /// Returns whether it is on its way.
    pub(super) async fn request(
        &self,
        pair: &Pair,
        patches: &[PatchRecord],
        accepted: &Accepted,
    ) -> Result<bool> {
        // However many clients ask, and even if the queue is full, few of them reach the catalog.
        Ok(match planner::need(pair.formats(), accepted, patches) {
            Need::Nothing => false,
            Need::Time(patch) => {
                let mark = async {
                    self.node.catalog.mark_awaited(patch).await.unwrap_or_else(log_unqueued);
                    Ok(true)
                };
                self.requested.get(patch.key, mark).await?
            }
            Need::Build(format) => {
                let key = pair.key(Some(format), None)?;
                let add = async {
                    let queued = self.enqueue(pair, &key, Priority::Client).await;
                    Ok(queued.map_err(log_unqueued).is_ok_and(|patch| patch.is_some()))
                };
                self.requested.get(key, add).await?
            }
        })
    }

    /// The patch's row, unless it has none and the queue is full.
    async fn enqueue(
        &self,
        pair: &Pair,
        key: &PatchKey,
        priority: Priority,
    ) -> sqlx::Result<Option<PatchRecord>> {
        let limit = match priority {
            Priority::Admin => self.settings.admin_queue,
            Priority::Client | Priority::Background => self.settings.client_queue,
        };
        let patch = self.node.catalog.enqueue(key, &pair.new.release, priority, limit).await?;
        self.node.job_queued.notify_waiters();
        Ok(patch)
    }
}

/// A catalog that cannot be written, as on a full disk, does not keep a client from the full file.
fn log_unqueued(error: sqlx::Error) {
    tracing::warn!(%error, "cannot queue a client's patch");
}
