//! Getting patches built: for a plan, for a client that names one, and for the admin.

use std::collections::BTreeSet;
use std::time::Duration;

use patchway_client::wire::{Release, Sha256, Version};
use patchway_delta::{Encoding, Format, NATIVE_REVISION};
use tokio::time::Instant;

use super::{Error, Result, Service, offered};
use crate::catalog::{PatchKey, PatchRecord, PatchState, Priority, ReleaseRecord, Track};
use crate::planner::{self, Accepted, Need, revisions};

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
        if old.is_folder() != new.is_folder() {
            return Err(Error::NoPatch(format!("of {from} and {to}, only one is a folder")));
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
    pub fn keys(&self, formats: &[Format], native_revision: u32) -> Result<Vec<PatchKey>> {
        if formats.is_empty() {
            return Ok(vec![self.key(None, None, native_revision)?]);
        }
        BTreeSet::from_iter(formats)
            .into_iter()
            .map(|&format| self.key(Some(format), None, native_revision))
            .collect()
    }

    /// Names one of the pair's patches, for an applier that knows `native_revision`. The default
    /// format is the one that suits the pair best.
    pub fn key(
        &self,
        format: Option<Format>,
        encoding: Option<Encoding>,
        native_revision: u32,
    ) -> Result<PatchKey> {
        let revision = revisions::of_client(Some(native_revision));
        let is_possible = |format: &Format| *format != Format::Native || revision > 0;
        let best = self.formats().iter().copied().find(is_possible);
        let format = format.or(best).unwrap_or(Format::DEFAULT);
        if !is_possible(&format) {
            return Err(Error::NoPatch("native has no revision 0".into()));
        }
        if self.new.is_folder() && (format != Format::Native || revision < revisions::FOR_FOLDERS) {
            let first = revisions::FOR_FOLDERS;
            return Err(Error::NoPatch(format!(
                "a folder's patch is native, of revision {first} or later"
            )));
        }
        let encoding = encoding.unwrap_or(format.default_encoding());
        if !format.accepts(encoding) {
            return Err(Error::NoPatch(format!("{format} does not take the encoding {encoding}")));
        }
        let (old, new) = (self.old.release.sha256, self.new.release.sha256);
        Ok(PatchKey { encoding, ..planner::key(old, new, format, revision) })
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
        Ok(revisions::serving(key, &patches).cloned())
    }

    /// [`Self::build`] in each of `formats`, or in the best. Without a `native_revision`, it answers
    /// with no built patch that a released applier cannot apply, and retries every revision.
    pub async fn build_formats(
        &self,
        pair: &Pair,
        formats: &[Format],
        native_revision: Option<u32>,
    ) -> Result<Vec<PatchRecord>> {
        let mut keys = pair.keys(formats, native_revision.unwrap_or(NATIVE_REVISION))?;
        if native_revision.is_none() && !pair.new.is_folder() {
            let known = self.patches_of(pair).await?;
            for key in &mut keys {
                *key = revisions::for_all_clients(*key, &known);
                let failed = revisions::variants(key, known.iter())
                    .filter(|patch| patch.state == PatchState::Failed && patch.key != *key);
                self.build(pair, &Vec::from_iter(failed.map(|patch| patch.key))).await?;
            }
        }
        self.build(pair, &keys).await
    }

    /// Queues patches for the admin, and gives another go to those that came to nothing.
    pub async fn build(&self, pair: &Pair, keys: &[PatchKey]) -> Result<Vec<PatchRecord>> {
        let (known, mut patches) = (self.patches_of(pair).await?, Vec::new());
        for key in keys {
            let same = revisions::equivalent(key, &known).filter(|patch| patch.ready().is_some());
            let key = same.map_or(key, |patch| &patch.key);
            let queued = self.enqueue(&pair.new.release, key, Priority::Admin).await?;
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
        let mut found = self.find_or_queue(pair, key).await?;
        self.node.metrics.patch_lookup(found.as_ref().and_then(PatchRecord::ready).is_some());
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
                _ => self.find_or_queue(pair, key).await?,
            };
        }
    }

    /// The patch for a client that waits for `key`, unless there is none and the queue is full.
    async fn find_or_queue(&self, pair: &Pair, key: &PatchKey) -> Result<Option<PatchRecord>> {
        let patches = self.patches_of(pair).await?;
        let Some(patch) = revisions::serving(key, &patches) else {
            return Ok(self.enqueue(&pair.new.release, key, Priority::Client).await?);
        };
        self.node.catalog.mark_awaited(patch).await?;
        Ok(Some(patch.clone()))
    }

    /// Queues the pair's best patch ahead of any client's request.
    pub(super) async fn prepare(&self, pair: &Pair) -> Result<()> {
        let patches = self.patches_of(pair).await?;
        if let Need::Build(key) | Need::Improve(key) =
            planner::need(&pair.old, &pair.new, &Accepted::ALL, &patches)
        {
            self.enqueue(&pair.new.release, &key, Priority::Admin).await?;
        }
        Ok(())
    }

    /// Queues the best `accepted` patch that is not among the pair's `patches`, if there is room.
    /// Returns whether it is on its way, and worth waiting for.
    pub(super) async fn request(
        &self,
        pair: &Pair,
        patches: &[PatchRecord],
        accepted: &Accepted,
    ) -> Result<bool> {
        // However many clients ask, and even if the queue is full, few of them reach the catalog.
        Ok(match planner::need(&pair.old, &pair.new, accepted, patches) {
            Need::Nothing => false,
            Need::Time(patch) => {
                let mark = async {
                    self.node.catalog.mark_awaited(patch).await.unwrap_or_else(log_unqueued);
                    Ok(true)
                };
                self.requested.get(patch.key, mark).await?
            }
            Need::Build(key) => self.request_key(&pair.new.release, key, Priority::Client).await?,
            Need::Improve(key) => {
                self.request_key(&pair.new.release, key, Priority::Background).await?;
                false
            }
        })
    }

    /// Returns whether the queue took it.
    pub(super) async fn request_key(
        &self,
        target: &Release,
        key: PatchKey,
        priority: Priority,
    ) -> Result<bool> {
        let add = async {
            let queued = self.enqueue(target, &key, priority).await;
            Ok(queued.map_err(log_unqueued).is_ok_and(|patch| patch.is_some()))
        };
        Ok(self.requested.get(key, add).await?)
    }

    /// The patch's row, unless it has none and the queue is full.
    pub(super) async fn enqueue(
        &self,
        target: &Release,
        key: &PatchKey,
        priority: Priority,
    ) -> sqlx::Result<Option<PatchRecord>> {
        let limit = match priority {
            Priority::Admin => self.settings.admin_queue,
            Priority::Client | Priority::Background => self.settings.client_queue,
        };
        let patch = self.node.catalog.enqueue(key, target, priority, limit).await?;
        self.node.job_queued.notify_waiters();
        Ok(patch)
    }
}

/// A catalog that cannot be written, as on a full disk, does not keep a client from the full file.
fn log_unqueued(error: sqlx::Error) {
    tracing::warn!(%error, "cannot queue a client's patch");
}
