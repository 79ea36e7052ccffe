//! The little that the client does with URLs. It never normalises one, since a signature may cover
//! its spelling.

use std::net::IpAddr;

use iri_string::types::{UriAbsoluteStr, UriReferenceStr};
use ureq::http::Uri;

/// Whether `text` starts with `http://` or `https://`, in either case.
pub(super) fn is_http(text: &str) -> bool {
    let scheme = text.split_once("://").map_or("", |(scheme, _)| scheme);
    scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")
}

/// An HTTP URL with a host, and with a valid port or none.
pub(super) fn parse(text: &str) -> Option<Uri> {
    text.parse().ok().filter(|uri| is_http(text) && port(uri, 0).is_some())
}

/// The port that `uri` states, or else `default`. `Uri` itself takes an invalid one for none.
pub(super) fn port(uri: &Uri, default: u16) -> Option<u16> {
    let host = uri.host().filter(|host| !host.is_empty())?;
    match uri.authority()?.as_str().rsplit('@').next()?.strip_prefix(host)? {
        "" => Some(default),
        rest => rest.strip_prefix(':')?.parse().ok(),
    }
}

/// The scheme, host and port. The rest may hold a password or a signature, and is never shown.
pub(super) fn origin(url: &str) -> String {
    let Some(uri) = parse(url) else { return "the server".into() };
    let (scheme, host) = (uri.scheme_str().unwrap_or_default(), uri.host().unwrap_or_default());
    match uri.port() {
        Some(port) => format!("{scheme}://{host}:{port}"),
        None => format!("{scheme}://{host}"),
    }
}

/// Where a redirect from `base` to `location` leads.
pub(super) fn resolve(base: &str, location: &str) -> Option<String> {
    if is_http(location) {
        return Some(location.into());
    }
    // Real queries hold characters that RFC 3986 forbids, and they play no part in resolving.
    let query_at = |url: &str| url.find(['?', '#']).unwrap_or(url.len());
    let (reference, query) = location.split_at(query_at(location));
    let base = UriAbsoluteStr::new(&base[..query_at(base)]).ok()?;
    let resolved = UriReferenceStr::new(reference).ok()?.resolve_against(base);
    Some(format!("{resolved}{query}")).filter(|url| is_http(url))
}

/// A host without the brackets of an IPv6 address.
pub(super) fn bare(host: &str) -> &str {
    host.trim_matches(['[', ']'])
}

pub(super) fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || bare(host).parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_redirect_is_resolved_against_the_url_that_gave_it() {
        let base = "https://a.invalid/prefix/v1/apps/demo/patches/1/2?format=[x]";
        for (location, expected) in [
            ("../../../../blobs/h?sig=a|b", Some("https://a.invalid/prefix/v1/blobs/h?sig=a|b")),
            ("/root", Some("https://a.invalid/root")),
            ("//b.invalid/x", Some("https://b.invalid/x")),
            ("HTTP://b.invalid/./x", Some("HTTP://b.invalid/./x")),
            ("file:///etc/hosts", None),
        ] {
            assert_eq!(resolve(base, location).as_deref(), expected);
        }
    }

    #[test]
    fn an_origin_holds_no_secret() {
        assert_eq!(origin("http://me:p@ss@a.invalid:81/x?sig=1"), "http://a.invalid:81");
        assert_eq!(origin("http://me:pass/word@a.invalid"), "the server");
    }
}
