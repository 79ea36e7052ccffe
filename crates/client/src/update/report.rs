//! Telling the server how an update went.

use std::time::Duration;

use patchway_delta::Error as PatchError;
use ureq::http::header;

use super::install::Install;
use super::{Failure, Update};
use crate::Error;
use crate::download::DOWNLOAD;
use crate::wire::{FailedDownload, Report, Stage};

/// The update is over, so its report may not hold anyone up.
const TIMEOUT: Duration = Duration::from_secs(3);

impl Install<'_> {
    /// Sends one report, whatever becomes of it. A run that had to stand back has nothing to tell.
    pub(super) fn report(&self, updated: bool) {
        let Update { client, app, options, .. } = *self.update;
        if options.no_report || self.failures.iter().any(|failure| failure.error.ends_the_run()) {
            return;
        }
        let failures = self.failures.iter().filter_map(blame).take(Report::MAX_FAILURES).collect();
        let report = Report { to_sha256: self.target.sha256, updated, failures };
        let request = client.agent.post(client.server.join(&format!("/v1/apps/{app}/reports")));
        let request = request.config().max_redirects(0).timeout_global(Some(TIMEOUT)).build();
        let _ = client
            .authorized(request)
            .header(header::CONTENT_TYPE, "application/json")
            .send(serde_json::to_vec(&report).expect("wire types are JSON"));
    }
}

/// What to hold against a download. This device's disk, limits and abilities are not its fault.
fn blame(Failure { option, error }: &Failure) -> Option<FailedDownload> {
    let stage = match error {
        Error::Connection { .. }
        | Error::Refused(_)
        | Error::Protocol(_)
        | Error::Mismatch { what: DOWNLOAD, .. } => Stage::Download,
        Error::Mismatch { .. }
        | Error::Patch(PatchError::Corrupt { .. } | PatchError::WrongOld { .. }) => Stage::Apply,
        _ => return None,
    };
    Some(FailedDownload { sha256: option.sha256, stage })
}
