//! Telling the server how an update went.

use std::time::Duration;

use patchway_delta::Error as PatchError;
use ureq::http::Method;

use super::install::Install;
use super::{Failure, Update};
use crate::Error;
use crate::download::DOWNLOAD;
use crate::net::is_missing_page;
use crate::wire::{FailedDownload, Report, Stage};

/// The update is over, so its report may not hold anyone up.
const TIMEOUT: Duration = Duration::from_secs(3);

impl Install<'_> {
    /// Sends one report, whatever becomes of it. A run that had to stand back, or was cancelled, has
    /// nothing to tell.
    pub(super) fn report(&self, updated: bool) {
        let Update { client, app, options, .. } = *self.update;
        let stood_back = |failure: &Failure| {
            matches!(
                failure.error,
                Error::Busy | Error::Cancelled | Error::Later { .. } | Error::Intercepted { .. }
            )
        };
        if options.no_report || self.failures.iter().any(stood_back) {
            return;
        }
        let failures = self.failures.iter().filter_map(blame).take(Report::MAX_FAILURES).collect();
        let report = Report { to_sha256: self.target.sha256, updated, failures };
        let request = client.request(Method::POST, &format!("/v1/apps/{app}/reports"));
        let _ = client.http.send(&request.json(&report).total_timeout(TIMEOUT));
    }
}

/// What to hold against a download. This device's network, disk and limits are not its fault. A
/// patch that it asked for and does not support is reported, at a stage that every server knows.
fn blame(Failure { option, error }: &Failure) -> Option<FailedDownload> {
    let stage = match error {
        Error::Refused(problem) if is_missing_page(problem) => return None,
        Error::Refused(_) | Error::Protocol(_) | Error::Mismatch { what: DOWNLOAD, .. } => {
            Stage::Download
        }
        Error::Mismatch { .. }
        | Error::Patch(
            PatchError::Corrupt { .. }
            | PatchError::BadFolder { .. }
            | PatchError::WrongOld { .. }
            | PatchError::Unsupported { .. },
        ) => Stage::Apply,
        _ => return None,
    };
    Some(FailedDownload { sha256: option.sha256, stage })
}
