//! Builds patches: claim a job, diff and verify in a child process, store the blob, settle the row.

mod check;
mod child;
mod copy;
mod input;
mod outage;
mod recheck;
pub mod task;
mod workspace;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use patchway_delta::Effort;
use serde::de::DeserializeOwned;
use tracing::{Instrument, error, info, info_span, warn};

use crate::catalog::{Job, PatchKey, PatchRecord, Product, Verdict};
use crate::node::Node;
use crate::planner::{self, copies};
use crate::settings::WorkerSettings;
use crate::store::Shortage;
pub use child::SUBCOMMAND;
use copy::Compression;
use task::{Outcome, Request, Task};
use workspace::{Workspace, temporary_files};

/// Trades idle queries for how soon a job from another process, or a retry, is noticed.
const POLL: Duration = Duration::from_millis(500);
/// The pause before a second attempt. Each later one is four times the last.
const FIRST_BACK_OFF: Duration = Duration::from_secs(1);
/// A lease survives this many renewals, less one, going astray.
const RENEWALS_PER_LEASE: u32 = 4;

/// Takes jobs from the catalog.
pub struct Worker {
    node: Node,
    settings: WorkerSettings,
    program: PathBuf,
}

impl Worker {
    pub fn new(node: Node, settings: WorkerSettings) -> Result<Self> {
        let program = std::env::current_exe().context("cannot find this program's own file")?;
        Ok(Self { node, settings, program })
    }

    /// Runs up to `slots` jobs at a time until shutdown.
    pub async fn run(&self, slots: u16) {
        futures_util::future::join_all((0..slots).map(|_| self.run_slot())).await;
    }

    async fn run_slot(&self) {
        while !self.node.shutdown.is_cancelled() {
            let queued = self.node.job_queued.notified();
            match self.take_turn().await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => error!(%error, "cannot reach the queue"),
            }
            self.node.shutdown.run_until_cancelled(tokio::time::timeout(POLL, queued)).await;
        }
    }

    /// One job and one recheck, so that neither kind can starve the other. Whether there was any.
    async fn take_turn(&self) -> sqlx::Result<bool> {
        let built = self.work_once().await?;
        let rechecked = !self.node.shutdown.is_cancelled() && self.recheck_once().await?;
        Ok(built || rechecked)
    }

    /// Whether there was a job.
    async fn work_once(&self) -> sqlx::Result<bool> {
        let Some(job) = self.node.catalog.claim(self.settings.lease).await? else {
            return Ok(false);
        };
        let PatchRecord { key, attempts, .. } = &job.patch;
        let span =
            info_span!("job", old = %key.old, new = %key.new, format = %key.format, attempts);
        self.work_on(&job).instrument(span).await.map(|()| true)
    }

    async fn work_on(&self, job: &Job) -> sqlx::Result<()> {
        let Node { catalog, metrics, shutdown, .. } = &self.node;
        let started = Instant::now();
        let verdict = tokio::select! {
            verdict = self.attempt(&job.patch) => Some(verdict),
            () = self.hold_lease(|| catalog.renew(job, self.settings.lease)) => None,
            () = shutdown.cancelled() => return catalog.hand_back(job).await,
        };
        match verdict {
            Some(verdict) if self.settle(job, &verdict).await? => {
                let (state, took) = (verdict.state(), started.elapsed());
                metrics.generated(job.patch.key.format, state, took);
                match &verdict {
                    _ if job.patch.key.format == Product::Full
                        && !matches!(verdict, Verdict::Failed(_)) =>
                    {
                        info!(state, reason = verdict.reason(), ?took, "compressed copy settled");
                    }
                    Verdict::Ready(built) => info!(size = built.size, ?took, "patch ready"),
                    Verdict::Draft(built) => info!(size = built.size, ?took, "draft ready"),
                    Verdict::KeepDraft(reason) => info!(reason, ?took, "draft kept"),
                    _ => warn!(state, reason = verdict.reason(), ?took, "no patch"),
                }
            }
            _ => warn!("another worker has taken the job"),
        }
        Ok(())
    }

    /// Whether the job was still this worker's to settle.
    async fn settle(&self, job: &Job, verdict: &Verdict) -> sqlx::Result<bool> {
        let catalog = &self.node.catalog;
        let settled = outage::persist(&self.node, || catalog.settle(job, verdict)).await?;
        if let Verdict::Ready(built) | Verdict::Draft(built) = verdict {
            catalog.let_go(built.sha256).await;
        }
        Ok(settled)
    }

    /// Renews a lease, and returns only if it is lost.
    async fn hold_lease<F: Future<Output = sqlx::Result<bool>>>(&self, renew: impl Fn() -> F) {
        loop {
            tokio::time::sleep(self.settings.lease / RENEWALS_PER_LEASE).await;
            match renew().await {
                Ok(true) => {}
                Ok(false) => return,
                Err(error) => warn!(%error, "cannot renew the lease"),
            }
        }
    }

    /// Whatever becomes of a second build, its draft stays on offer.
    async fn attempt(&self, patch: &PatchRecord) -> Verdict {
        match self.build_or_give_up(patch).await {
            Verdict::TooLarge(_, why) | Verdict::Unsuitable(why) | Verdict::Failed(why)
                if patch.refining =>
            {
                Verdict::KeepDraft(why)
            }
            verdict => verdict,
        }
    }

    async fn build_or_give_up(&self, patch: &PatchRecord) -> Verdict {
        // Only a job whose worker died during its last attempt is claimed once more.
        if patch.attempts > self.settings.max_attempts {
            return Verdict::Failed("its worker died during the last attempt".into());
        }
        let started = Instant::now();
        self.build(patch).await.unwrap_or_else(|error| {
            let reason = format!("{error:#}");
            if error.is::<outage::StoreDown>() {
                Verdict::Postponed(reason, outage::PAUSE)
            } else if let Some(Shortage::TooSmall { .. }) = error.downcast_ref() {
                Verdict::Failed(reason)
            } else if error.is::<Shortage>() || outage::is_disk_full(&error) {
                Verdict::Postponed(reason, outage::pause_for_room(started.elapsed()))
            } else if patch.attempts < self.settings.max_attempts {
                Verdict::Retry(reason, back_off(patch.attempts))
            } else {
                Verdict::Failed(reason)
            }
        })
    }

    async fn build(&self, patch: &PatchRecord) -> Result<Verdict> {
        if planner::wants_draft(patch, self.settings.effort) {
            match self.build_at(patch, Effort::Fast).await? {
                Verdict::Ready(built) => return Ok(Verdict::Draft(built)),
                verdict if patch.key.format == Product::Full => return Ok(verdict),
                // A patch's draft that comes to nothing says little of what more effort can do.
                _ => {}
            }
        }
        self.build_at(patch, self.settings.effort).await
    }

    async fn build_at(&self, patch: &PatchRecord, effort: Effort) -> Result<Verdict> {
        let (store, settings) = (&self.node.store, &self.settings);
        let PatchKey { old, new, format, encoding, max_revision } = patch.key;
        let max_memory = settings.diff_memory.as_u64();
        let Product::Patch(format) = format else {
            let workspace = Workspace::new(store, [new], patch.new_size, 1).await?;
            let ([release], output) = (workspace.inputs(), store.scratch_file()?);
            let (level, max_file) = (copies::level(patch.new_size, effort), workspace.max_file);
            let copy =
                Compression { release, output: output.to_path_buf(), level, max_memory, max_file };
            let outcome = self.ask_child(&Request::Compress(copy)).await?;
            return self.judge(patch, outcome, &output, workspace.shortage).await;
        };
        let files = 1 + temporary_files(format);
        let workspace = Workspace::new(store, [old, new], patch.new_size, files).await?;
        let ([old, new], output) = (workspace.inputs(), store.scratch_file()?);
        let task = Task {
            old,
            new,
            output: output.to_path_buf(),
            format,
            encoding,
            max_revision,
            effort,
            threads: settings.diff_threads,
            max_expanded: settings.max_expanded.as_u64(),
            max_memory,
            max_file: workspace.max_file,
        };
        let outcome = self.ask_child(&Request::Build(task)).await?;
        self.judge(patch, outcome, &output, workspace.shortage).await
    }

    /// Stores the child's `output` if that is worth offering. `shortage` is that of its workspace.
    async fn judge(
        &self,
        patch: &PatchRecord,
        outcome: Outcome,
        output: &Path,
        shortage: Option<Shortage>,
    ) -> Result<Verdict> {
        let store = &self.node.store;
        let min_saving = match patch.key.format {
            Product::Patch(_) => self.settings.min_saving,
            Product::Full => self.settings.min_saving.max(copies::MIN_SAVING_PERCENT),
        };
        let built = match outcome {
            Outcome::Built(built) => built,
            Outcome::Unsuitable(reason) => return Ok(Verdict::Unsuitable(reason)),
            Outcome::OverFileLimit => {
                let useless = Verdict::Unsuitable("the patch is larger than the full file".into());
                return shortage.map_or(Ok(useless), |shortage| Err(shortage.into()));
            }
            Outcome::DiskFull(reason) => return Err(anyhow!(reason).context(outage::DiskFull)),
            Outcome::Failed(reason) => anyhow::bail!(reason),
        };
        if patch.ready().is_some_and(|draft| draft.size <= built.size) {
            let reason = format!("more effort gave no smaller patch ({} bytes)", built.size);
            return Ok(Verdict::KeepDraft(reason));
        }
        if !planner::saves_enough(built.size, patch.new_size, min_saving) {
            let reason = format!(
                "the patch ({} bytes) saves less than {}% of the full file ({} bytes)",
                built.size, min_saving, patch.new_size
            );
            return Ok(Verdict::TooLarge(built, reason));
        }
        outage::persist(&self.node, || self.node.catalog.hold(built.sha256)).await?;
        outage::outlast(store, || store.put_file(output, built.sha256))
            .await
            .context("cannot store the patch")?;
        Ok(Verdict::Ready(built))
    }

    async fn ask_child<Answer: DeserializeOwned>(&self, request: &Request) -> Result<Answer> {
        let scratch = self.node.store.scratch_folder()?;
        child::run(&self.program, request, scratch, self.settings.diff_timeout).await
    }
}

/// The pause after this many failed attempts.
fn back_off(attempts: u64) -> Duration {
    FIRST_BACK_OFF * 4u32.pow(attempts as u32 - 1)
}
