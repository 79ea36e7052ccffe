//! The connection to a server.

use std::time::Duration;

use ureq::http::{HeaderValue, Method, header};

use crate::net::{Http, Request};
use crate::{Error, Result, Roots, ServerUrl};

/// A connection to one Patchway server. Clones share a connection pool.
#[derive(Clone, Debug)]
pub struct Client {
    pub(crate) server: ServerUrl,
    pub(crate) http: Http,
    authorization: Option<HeaderValue>,
}

impl Client {
    /// A client of `server`. It reads the proxy variables as curl does, but reaches loopback
    /// directly.
    pub fn new(server: ServerUrl) -> Self {
        Self { server, http: Http::new(&Roots::default()), authorization: None }
    }

    /// Checks HTTPS servers against `roots`.
    pub fn with_roots(self, roots: &Roots) -> Self {
        Self { http: self.http.with_roots(roots), ..self }
    }

    /// Repeats a request that gets no further for this long, instead of 30 seconds.
    pub fn with_patience(self, patience: Duration) -> Self {
        Self { http: self.http.with_patience(patience), ..self }
    }

    /// Sends `token` with calls to the server's API: never with a download, nor after a redirect.
    ///
    /// # Errors
    ///
    /// [`Error::InvalidToken`] if a header cannot hold it.
    pub fn with_token(self, token: &str) -> Result<Self> {
        let value = HeaderValue::try_from(format!("Bearer {token}")).ok();
        let mut value = value.filter(|_| token.is_ascii()).ok_or(Error::InvalidToken)?;
        value.set_sensitive(true);
        Ok(Self { authorization: Some(value), ..self })
    }

    /// A request to the server's API, with the token.
    pub(crate) fn request(&self, method: Method, path: &str) -> Request {
        let request = Request::new(method, self.server.join(path));
        match &self.authorization {
            Some(value) => request.header(header::AUTHORIZATION, value),
            None => request,
        }
    }
}
