//! Verifying a stored patch or release again, after a client has reported that it failed.
//!
//! Only proof counts as damage: a blob that a working store lacks, one with another hash, or a patch
//! that makes other bytes. An outage, a limit or a damaged base proves nothing. A damaged patch is
//! built again. Only its publisher can repair a release, so that is logged and counted.

use anyhow::{Context, Result, ensure};
use patchway_client::wire::{Release, Sha256};
use tracing::{Instrument, error, info, info_span, warn};

use super::check::{Check, Finding};
use super::task::Request;
use super::workspace::{Workspace, temporary_files};
use super::{Worker, back_off};
use crate::catalog::{PatchRecord, Product, Recheck, Subject, Track};
use crate::metrics::RecheckOutcome;
use crate::node::Node;
use crate::upkeep::repair_command;

impl Worker {
    /// Whether there was anything to recheck.
    pub(super) async fn recheck_once(&self) -> sqlx::Result<bool> {
        let catalog = &self.node.catalog;
        let Some(recheck) = catalog.claim_recheck(self.settings.lease).await? else {
            return Ok(false);
        };
        let blob = match &recheck.subject {
            Subject::Patch(patch) => patch.ready().map(|built| built.sha256),
            Subject::Release(record) => (!record.retired).then_some(record.release.sha256),
        };
        match blob {
            Some(blob) => {
                let span = info_span!("recheck", sha256 = %blob, recheck.attempts);
                self.recheck(&recheck, blob).instrument(span).await?;
            }
            None => drop(catalog.hold_recheck(&recheck, None).await?),
        }
        Ok(true)
    }

    async fn recheck(&self, recheck: &Recheck, blob: Sha256) -> sqlx::Result<()> {
        let Node { catalog, metrics, shutdown, .. } = &self.node;
        let renew = || catalog.hold_recheck(recheck, Some(self.settings.lease));
        let attempts = recheck.attempts.unsigned_abs();
        let examine = async {
            ensure!(attempts <= self.settings.max_attempts, "its worker died in the last attempt");
            self.examine(&recheck.subject, blob).await
        };
        let finding = tokio::select! {
            finding = examine => finding,
            () = self.hold_lease(renew) => return Ok(()),
            // Another worker resumes it when the lease runs out.
            () = shutdown.cancelled() => return Ok(()),
        };
        let noun = if let Subject::Patch(_) = recheck.subject { "patch" } else { "release" };
        match (finding, &recheck.subject) {
            (Ok(Finding::Sound), _) => {
                if catalog.hold_recheck(recheck, None).await? {
                    metrics.rechecked(RecheckOutcome::Sound);
                    info!("{noun} is sound");
                }
            }
            (Ok(Finding::Damaged(reason)), Subject::Patch(_)) => {
                if renew().await? {
                    catalog.rebuild(blob, &reason).await?;
                    metrics.rechecked(RecheckOutcome::Damaged);
                    error!(reason, "patch is damaged, and will be built again");
                }
            }
            (Ok(Finding::Damaged(reason)), Subject::Release(record)) => {
                let release = &record.release;
                let is_kept = self.is_kept(release).await?;
                if catalog.hold_recheck(recheck, None).await? && is_kept {
                    metrics.release_damaged();
                    error!(reason, "release is damaged; run `{}`", repair_command(release));
                }
            }
            (Err(error), _) => {
                let pause = (attempts < self.settings.max_attempts).then(|| back_off(attempts));
                if catalog.hold_recheck(recheck, pause).await? {
                    metrics.rechecked(RecheckOutcome::Inconclusive);
                    warn!(reason = format!("{error:#}"), ?pause, "cannot recheck the {noun}");
                }
            }
        }
        Ok(())
    }

    async fn examine(&self, subject: &Subject, blob: Sha256) -> Result<Finding> {
        // Before a patch's base is fetched: that may be far larger, or lost as well.
        let fault = self.node.store.fault(blob).await;
        match (fault.with_context(|| format!("cannot read blob {blob}"))?, subject) {
            (Some(fault), _) => Ok(Finding::Damaged(format!("blob {blob} was found {fault}"))),
            (None, Subject::Release(_)) => Ok(Finding::Sound),
            (None, Subject::Patch(patch)) => self.apply(patch, blob).await,
        }
    }

    async fn apply(&self, record: &PatchRecord, blob: Sha256) -> Result<Finding> {
        let (store, key) = (&self.node.store, &record.key);
        // A copy was decompressed when it was made, and nothing but its own bytes decides that.
        let Product::Patch(format) = key.format else { return Ok(Finding::Sound) };
        let files = temporary_files(format);
        let workspace = Workspace::new(store, [key.old, blob], record.new_size, files).await?;
        let [old, patch] = workspace.inputs();
        let check = Check {
            old,
            patch,
            new: key.new,
            max_expanded: self.settings.max_expanded.as_u64(),
            max_memory: self.settings.diff_memory.as_u64(),
            max_file: workspace.max_file,
        };
        let answer: Result<Finding, String> = self.ask_child(&Request::Check(check)).await?;
        answer.map_err(anyhow::Error::msg)
    }

    /// What the collector has removed meanwhile is not missing.
    async fn is_kept(&self, release: &Release) -> sqlx::Result<bool> {
        let track = Track { app: release.app.clone(), platform: release.platform.clone() };
        let record = self.node.catalog.release(&track, &release.version).await?;
        Ok(record.is_some_and(|record| !record.retired))
    }
}
