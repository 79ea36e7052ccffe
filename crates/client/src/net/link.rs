//! The address of a download, which may expire while it is in use.

use std::time::Duration;

use ureq::http::{Method, StatusCode, header};

use super::page::is_missing_page;
use super::{Http, Request, Response};
use crate::wire::Problem;
use crate::{Error, Result};

/// How soon to ask again for a patch that is being built, if the server does not say.
const BUILD_PAUSE: Duration = Duration::from_secs(2);

/// Asks for a fresh URL of the same bytes. There is none once they are no longer offered.
type Renewal = Box<dyn Fn() -> Result<Option<String>> + Send + Sync>;

/// A URL, whose query may be a secret.
pub(crate) struct Link {
    pub url: String,
    pub renewal: Option<Renewal>,
}

impl Link {
    /// Asks for the bytes from `offset` on, or up to `end`, if the file still has `etag`. Redirects are followed
    /// anew each time, with the range.
    ///
    /// A URL that is turned down may have expired, or a portal may have answered for it. A fresh one
    /// rules out both, so only the refusal of that says that the file is gone.
    pub(super) fn get(
        &mut self,
        http: &Http,
        offset: u64,
        end: Option<u64>,
        etag: Option<&str>,
    ) -> Result<Response> {
        let (refusal, renew) = match (self.request(http, offset, end, etag), &self.renewal) {
            (Err(error), Some(renew)) if is_turned_down(&error) => (error, renew),
            (result, _) => return result,
        };
        let gone = |why: &str| Error::Refused(problem(StatusCode::GONE, why));
        self.url = match renew() {
            Ok(url) => url.ok_or_else(|| gone("it is no longer offered"))?,
            // What answers is not the server.
            Err(Error::Protocol(_)) => return Err(refusal),
            Err(error) => return Err(error),
        };
        self.request(http, offset, end, etag).map_err(|error| match &error {
            Error::Refused(Problem { status, title, .. }) if is_turned_down(&error) => {
                gone(&format!("a fresh URL of it gets {status} {title} too"))
            }
            _ => error,
        })
    }

    fn request(
        &self,
        http: &Http,
        offset: u64,
        end: Option<u64>,
        etag: Option<&str>,
    ) -> Result<Response> {
        let mut request = Request::new(Method::GET, self.url.clone())
            .following_redirects()
            .header(header::ACCEPT_ENCODING, "identity");
        if offset > 0 || end.is_some() {
            let last = end.map(|end| (end - 1).to_string()).unwrap_or_default();
            request = request.header(header::RANGE, format!("bytes={offset}-{last}"));
            if let Some(etag) = etag {
                request = request.header(header::IF_RANGE, etag);
            }
        }
        let response = http.send(&request)?;
        if response.status == StatusCode::ACCEPTED {
            let problem = problem(response.status, "the patch is still being built");
            return Err(Error::Later {
                problem,
                wait: response.retry_after().unwrap_or(BUILD_PAUSE),
            });
        }
        Ok(response)
    }
}

fn is_turned_down(error: &Error) -> bool {
    match error {
        // S3 and GCS answer 400 to a URL whose keys have expired.
        Error::Refused(problem) => {
            matches!(problem.status, 400 | 401 | 403) || is_missing_page(problem)
        }
        Error::Intercepted { status, .. } => *status == 403,
        _ => false,
    }
}

fn problem(status: StatusCode, detail: &str) -> Problem {
    let title = status.canonical_reason().unwrap_or_default().into();
    Problem { status: status.as_u16(), title, detail: detail.into(), ..Problem::default() }
}
