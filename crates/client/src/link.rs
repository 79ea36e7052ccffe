//! The address of a download, which may expire while it is in use.

use ureq::Agent;
use ureq::http::header;

use crate::http::{Response, successful};
use crate::retry::patiently;
use crate::wire::{AppName, Problem, Sha256};
use crate::{Client, Error, Query, Result};

/// A URL, whose query may be a secret.
pub(crate) struct Link {
    pub agent: Agent,
    pub url: String,
    pub renewal: Option<Renewal>,
}

/// The update check whose answer has a fresh URL for `blob`.
pub(crate) struct Renewal {
    pub client: Client,
    pub app: AppName,
    pub from: Option<Sha256>,
    pub query: Query,
    pub blob: Sha256,
}

impl Link {
    /// Asks for the bytes from `offset` on, if the file still has `etag`. Redirects are followed
    /// anew each time, with the range. A URL that is turned down is renewed, once.
    pub fn get(&mut self, offset: u64, etag: Option<&str>) -> Result<Response> {
        let result = self.request(offset, etag);
        if let Err(Error::Refused(Problem { status: 401 | 403, .. })) = result
            && let Some(renewal) = &self.renewal
            && let Some(url) = renewal.url()?
        {
            self.url = url;
            return self.request(offset, etag);
        }
        result
    }

    fn request(&self, offset: u64, etag: Option<&str>) -> Result<Response> {
        patiently(|| {
            let mut request = self.agent.get(&self.url).header(header::ACCEPT_ENCODING, "identity");
            if offset > 0 {
                request = request.header(header::RANGE, format!("bytes={offset}-"));
                if let Some(etag) = etag {
                    request = request.header(header::IF_RANGE, etag);
                }
            }
            successful(&self.url, request.call())
        })
    }
}

impl Renewal {
    /// Nothing else is taken from the new plan, so it needs no checking.
    fn url(&self) -> Result<Option<String>> {
        let plan = self.client.check(&self.app, self.from, &self.query)?;
        let option = plan.downloads().find(|option| option.sha256 == self.blob);
        Ok(option.map(|option| self.client.server.join(&option.url)))
    }
}
