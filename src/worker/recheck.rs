//! Verifying a stored patch again, after a client has reported that it failed.
//!
//! Only proof takes a patch off offer: a blob that a working store lacks, one with another hash, or
//! a patch that makes other bytes. An outage, a limit or a damaged release proves nothing.

use std::io;

use anyhow::{Result, ensure};
use patchway_client::wire::Sha256;
use tracing::{Instrument, error, info, info_span, warn};

use super::check::{Check, Finding};
use super::outage::StoreDown;
use super::task::{Input, Request, map};
use super::{Worker, back_off, child};
use crate::catalog::{PatchKey, Recheck};
use crate::metrics::RecheckOutcome;
use crate::node::Node;

impl Worker {
    /// Whether there was a patch to recheck.
    pub(super) async fn recheck_once(&self) -> sqlx::Result<bool> {
        let catalog = &self.node.catalog;
        let Some(recheck) = catalog.claim_recheck(self.settings.lease).await? else {
            return Ok(false);
        };
        match recheck.patch.ready() {
            Some(built) => {
                let span = info_span!("recheck", sha256 = %built.sha256, recheck.attempts);
                self.recheck(&recheck, built.sha256).instrument(span).await?;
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
            self.examine(&recheck.patch.key, blob).await
        };
        let finding = tokio::select! {
            finding = examine => finding,
            () = self.hold_lease(renew) => return Ok(()),
            // Another worker takes it up when the lease runs out.
            () = shutdown.cancelled() => return Ok(()),
        };
        match finding {
            Ok(Finding::Sound) => {
                if catalog.hold_recheck(recheck, None).await? {
                    metrics.rechecked(RecheckOutcome::Sound);
                    info!("patch is sound");
                }
            }
            Ok(Finding::Damaged(reason)) => {
                if renew().await? {
                    catalog.rebuild(blob, &reason).await?;
                    metrics.rechecked(RecheckOutcome::Damaged);
                    error!(reason, "patch is damaged, and will be built again");
                }
            }
            Err(error) => {
                let pause = (attempts < self.settings.max_attempts).then(|| back_off(attempts));
                if catalog.hold_recheck(recheck, pause).await? {
                    metrics.rechecked(RecheckOutcome::Inconclusive);
                    warn!(reason = format!("{error:#}"), ?pause, "cannot recheck the patch");
                }
            }
        }
        Ok(())
    }

    async fn examine(&self, key: &PatchKey, blob: Sha256) -> Result<Finding> {
        let settings = &self.settings;
        let patch = match self.fetch(blob).await {
            Err(error) if is_missing(&error) => {
                return Ok(Finding::Damaged(format!("blob {blob} is missing from the store")));
            }
            patch => patch?,
        };
        // Before the base is fetched: that may be far larger, or lost as well.
        let file = map(patch.path())?;
        let actual = tokio::task::spawn_blocking(move || Sha256::of(&file)).await?;
        if actual != blob {
            return Ok(Finding::Damaged(format!("blob {blob} is damaged: it hashes to {actual}")));
        }
        let old = self.fetch(key.old).await?;
        let check = Check {
            old: Input { path: old.path().into(), sha256: key.old },
            patch: Input { path: patch.path().into(), sha256: blob },
            new: key.new,
            max_expanded: settings.max_expanded.as_u64(),
            max_memory: settings.diff_memory.as_u64(),
        };
        let answer: Result<Finding, String> = child::run(
            &self.program,
            &Request::Check(check),
            self.node.store.scratch_folder(),
            settings.diff_timeout,
        )
        .await?;
        answer.map_err(anyhow::Error::msg)
    }
}

/// A folder that is not mounted, or a bucket that is gone, lacks every blob. That does not count.
fn is_missing(error: &anyhow::Error) -> bool {
    !error.is::<StoreDown>()
        && error.downcast_ref().map(io::Error::kind) == Some(io::ErrorKind::NotFound)
}
