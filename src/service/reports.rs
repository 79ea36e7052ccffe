//! Taking in clients' reports. Anyone can send one, so none is believed: it is counted, and a blob
//! that it blames is verified again.

use patchway_client::wire::{AppName, Report, Sha256};

use super::{Error, Result, Service};
use crate::catalog;

impl Service {
    /// Counts a report, and has the blobs that failed in it verified again.
    pub async fn report(&self, app: &AppName, report: &Report) -> Result<()> {
        if report.failures.len() > Report::MAX_FAILURES {
            let most = Report::MAX_FAILURES;
            return Err(Error::Invalid(format!("a report may list at most {most} failures")));
        }
        let (view, target) = (self.views.app(app).await?, report.to_sha256);
        if !view.values().any(|track| track.by_file.contains_key(&target)) {
            return Err(Error::NotFound(format!("{app} has no release with SHA-256 {target}")));
        }

        let mut failures = Vec::new();
        for failure in &report.failures {
            failures.push((self.blame(app, failure.sha256).await?, failure.stage));
        }
        self.node.metrics.reported(app, report.updated, &failures);
        Ok(())
    }

    /// Asks for a blob's recheck if one is due, and returns its format.
    pub(super) async fn blame(&self, app: &AppName, sha256: Sha256) -> Result<Option<String>> {
        Ok(self.blamed.get((app.clone(), sha256), self.ask_recheck(app, sha256)).await?)
    }

    async fn ask_recheck(&self, app: &AppName, sha256: Sha256) -> catalog::Result<Option<String>> {
        let catalog = &self.node.catalog;
        let Some(blob) = catalog.reported_blob(app, sha256).await? else { return Ok(None) };
        if catalog.ask_recheck(&blob, self.settings.recheck_interval).await? {
            tracing::info!(%app, %sha256, format = blob.format, "recheck queued");
            self.node.job_queued.notify_waiters();
        }
        Ok(Some(blob.format))
    }
}
