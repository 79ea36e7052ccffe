//! Asking for a plan.

use std::time::{Duration, Instant};

use patchway_delta::NATIVE_REVISION;
use ureq::http::Method;

use crate::cancel::Cancel;
use crate::net::Repeat;
use crate::wire::{AppName, ChannelName, FullPlan, Plan, PlanOption, Platform, Sha256, Version};
use crate::{Client, Distrust, Encoding, Error, Format, Result};

/// Pauses between checks double from the first to the last: small patches are ready at once.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LAST_PAUSE: Duration = Duration::from_secs(2);

/// Which release a client wants, and how it can get there.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Query {
    /// The platform of the release.
    pub platform: Platform,
    /// The channel to follow.
    pub channel: ChannelName,
    /// A version to go to, instead of the channel's head.
    pub to: Option<Version>,
    /// The patch formats to accept: by default all. With none, only the full file is taken.
    pub formats: Vec<Format>,
    /// How long to wait for a patch that is still being built: by default not at all.
    pub wait: Duration,
    /// What places this client in a rollout, such as [`default_client_id`](crate::default_client_id).
    /// Without one, a release is offered only once it is offered to all.
    pub client_id: Option<String>,
    /// Whether a chain of patches will do where no single one is ready: by default it will.
    pub chain: bool,
    /// Whether [`Client::check`] may answer with a folder, whose full file is its archive: by default
    /// it may not. [`Client::update`] takes either.
    pub folders: bool,
}

impl Default for Query {
    fn default() -> Self {
        Self {
            platform: Platform::default(),
            channel: ChannelName::default(),
            to: None,
            formats: Format::ALL.to_vec(),
            wait: Duration::ZERO,
            client_id: None,
            chain: true,
            folders: false,
        }
    }
}

/// How a client takes the full file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum FullFile {
    AsItIs,
    MayBeCompressed,
}

impl Client {
    /// Asks how to get from the file with hash `from`, if there is one, to the wanted release.
    /// The plan's signatures are not checked.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors), or [`Error::Untrusted`] if the plan is for another
    /// version than [`Query::to`].
    pub fn check(&self, app: &AppName, from: Option<Sha256>, query: &Query) -> Result<Plan> {
        Ok(self.check_until(Cancel::NEVER, app, from, query, FullFile::AsItIs)?.plan)
    }

    /// The same, unless it is cancelled first.
    pub(crate) fn check_until(
        &self,
        cancel: Cancel,
        app: &AppName,
        from: Option<Sha256>,
        query: &Query,
        full_file: FullFile,
    ) -> Result<FullPlan> {
        let start = Instant::now();
        let mut pause = FIRST_PAUSE;
        loop {
            let answer = self.http.retry_until(cancel, Repeat::Freely, || {
                self.check_once(app, from, query, full_file)
            })?;
            let left = query.wait.saturating_sub(start.elapsed());
            if !answer.plan.pending || left.is_zero() {
                return Ok(answer);
            }
            cancel.pause(pause.min(left))?;
            pause = LAST_PAUSE.min(pause * 2);
        }
    }

    fn check_once(
        &self,
        app: &AppName,
        from: Option<Sha256>,
        query: &Query,
        full_file: FullFile,
    ) -> Result<FullPlan> {
        let names: Vec<_> = query.formats.iter().map(|format| format.name()).collect();
        // To a server, no formats means every format.
        let formats: String =
            if names.is_empty() { PlanOption::FULL.into() } else { names.join(",") };
        let request = self
            .request(Method::GET, &format!("/v1/apps/{app}/update"))
            .following_redirects()
            .query("platform", &query.platform)
            .query("channel", &query.channel)
            .query("formats", formats)
            .query("native_revision", NATIVE_REVISION)
            .query_if_some("chain", query.chain.then_some(true))
            .query_if_some("folders", query.folders.then_some(true))
            .query_if_some(
                "full_encodings",
                (full_file == FullFile::MayBeCompressed).then_some(Encoding::Zstd),
            )
            .query_if_some("client_id", query.client_id.as_ref())
            .query_if_some("from_sha256", from)
            .query_if_some("to", query.to.as_ref());
        let answer: FullPlan = self.http.send(&request)?.json()?;
        let plan = &answer.plan;
        match &query.to {
            Some(to) if *to != plan.target.version => {
                Err(Error::untrusted(&plan.target, Distrust::NotAskedFor(to.clone())))
            }
            _ => Ok(answer),
        }
    }
}
