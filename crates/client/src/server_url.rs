//! Where a server is.

use std::{fmt, net::IpAddr, str::FromStr};

use ureq::http::Uri;

/// A server's base URL: `http` or `https`, a host, and perhaps a port and a path prefix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerUrl {
    base: String,
    host: String,
    port: u16,
}

/// Text that is not a [`ServerUrl`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a server URL looks like http://127.0.0.1:8080 or https://updates.example.com/prefix")]
pub struct InvalidServerUrl;

impl ServerUrl {
    /// The host name or address.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The port, stated or implied by the scheme.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// Whether the server is on this machine.
    pub fn is_loopback(&self) -> bool {
        is_loopback(&self.host)
    }

    /// Resolves a URL from a plan. Paths keep the prefix, of which a proxied server knows nothing.
    pub(crate) fn join(&self, url: &str) -> String {
        if url.starts_with("http://") || url.starts_with("https://") {
            url.into()
        } else {
            format!("{}/{}", self.base, url.trim_start_matches('/'))
        }
    }
}

pub(crate) fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

impl FromStr for ServerUrl {
    type Err = InvalidServerUrl;

    fn from_str(text: &str) -> Result<Self, InvalidServerUrl> {
        let base = text.trim().trim_end_matches('/');
        let uri: Uri = base.parse().map_err(|_| InvalidServerUrl)?;
        let default_port = match uri.scheme_str() {
            Some("http") => 80,
            Some("https") => 443,
            _ => return Err(InvalidServerUrl),
        };
        let (host, authority) = uri.host().zip(uri.authority()).ok_or(InvalidServerUrl)?;
        let port = match authority.as_str().strip_prefix(host).ok_or(InvalidServerUrl)? {
            "" => Some(default_port),
            rest => rest.strip_prefix(':').and_then(|port| port.parse().ok()),
        };
        match port {
            Some(port) if !host.is_empty() && !base.contains(['?', '#']) => {
                Ok(Self { base: base.into(), host: host.into(), port })
            }
            _ => Err(InvalidServerUrl),
        }
    }
}

impl fmt::Display for ServerUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.base)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_keep_the_prefix_and_absolute_urls_stand() {
        let server: ServerUrl = "https://a.invalid/updates/".parse().unwrap();
        assert_eq!(server.join("/v1/blobs/x"), "https://a.invalid/updates/v1/blobs/x");
        assert_eq!(server.join("https://b.invalid/x"), "https://b.invalid/x");
        assert_eq!((server.port(), server.is_loopback()), (443, false));
        assert!("http://[::1]:1".parse::<ServerUrl>().unwrap().is_loopback());
    }

    #[test]
    fn anything_but_a_plain_base_is_refused() {
        for text in ["", "a:80", "ftp://a", "http://a:99999", "http://a?b", "http://localhost@a"] {
            assert_eq!(text.parse::<ServerUrl>(), Err(InvalidServerUrl), "{text}");
        }
    }
}
