//! The name under which a browser has reached the server.

use axum::http::{HeaderMap, Uri, header};

/// The `Host` header or else, as in HTTP/2, the URI's authority.
pub fn host<'a>(headers: &'a HeaderMap, uri: &'a Uri) -> Option<&'a str> {
    match headers.get(header::HOST) {
        Some(host) => host.to_str().ok(),
        None => uri.authority().map(|authority| authority.as_str()),
    }
}
