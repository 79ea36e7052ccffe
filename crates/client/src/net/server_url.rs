//! Where a server is.

use std::{fmt, str::FromStr};

use ureq::http::uri::Scheme;

use super::url;

/// A server's base URL: `http` or `https`, a host, and perhaps a port and a path prefix.
///
/// Without a scheme it is `https`, so that no token travels in the clear by accident, unless the
/// host is on loopback.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerUrl {
    base: String,
    host: String,
    port: u16,
}

/// Text that is not a [`ServerUrl`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "a server URL looks like http://127.0.0.1:8080 or https://updates.example.com/prefix, \
     and has no user, password or query"
)]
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
        url::is_loopback(&self.host)
    }

    /// Resolves a URL from a plan. Paths keep the prefix, of which a proxied server knows nothing.
    pub(crate) fn join(&self, link: &str) -> String {
        if url::is_http(link) {
            link.into()
        } else {
            format!("{}/{}", self.base, link.trim_start_matches('/'))
        }
    }
}

impl FromStr for ServerUrl {
    type Err = InvalidServerUrl;

    fn from_str(text: &str) -> Result<Self, InvalidServerUrl> {
        let parse = |base: String| {
            let uri = url::parse(&base).filter(|_| !base.contains(['?', '#']))?;
            let port = url::port(&uri, if uri.scheme() == Some(&Scheme::HTTP) { 80 } else { 443 })?;
            let host = uri.host()?.into();
            (!uri.authority()?.as_str().contains('@')).then_some(Self { base, host, port })
        };
        let text = text.trim();
        let base = text.trim_end_matches('/');
        let server = if text.contains("://") {
            parse(base.into())
        } else {
            let local = parse(format!("http://{base}")).filter(Self::is_loopback);
            local.or_else(|| parse(format!("https://{base}"))).filter(|it| can_be_host(&it.host))
        };
        server.ok_or(InvalidServerUrl)
    }
}

/// Whether bare text is a host at all. A token in the wrong place must not go to a name server.
fn can_be_host(host: &str) -> bool {
    const MAX_LABEL_LEN: usize = 63;
    host.split('.').all(|label| label.len() <= MAX_LABEL_LEN)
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
    fn a_bare_host_is_https_unless_it_is_on_loopback() {
        for (text, scheme) in [
            ("localhost:8080", "http"),
            ("[::1]:8080/prefix", "http"),
            ("a.invalid:8080", "https"),
            ("localhost.invalid", "https"),
            ("10.0.0.1", "https"),
        ] {
            assert_eq!(text.parse::<ServerUrl>().unwrap().base, format!("{scheme}://{text}"));
        }
        assert!("0f".repeat(32).parse::<ServerUrl>().is_err());
    }

    #[test]
    fn anything_but_a_plain_base_is_refused() {
        for text in ["", "http://", "http:/a", "ftp://a", "a:99999", "http://a?b", "localhost@a"] {
            assert_eq!(text.parse::<ServerUrl>(), Err(InvalidServerUrl), "{text}");
        }
    }
}
