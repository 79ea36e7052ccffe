//! The path under which a proxy offers the server, and which it strips from requests.

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;

use super::problem::{ApiError, Result};

const HEADER: &str = "x-forwarded-prefix";

/// `X-Forwarded-Prefix`: empty, or a path such as `/updates` with no slash at its end.
///
/// Any sender is believed. It can only misdirect itself, within this host, and no reply that depends
/// on the prefix may be served from a cache.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Prefix(String);

impl Prefix {
    /// Where a client finds the server's own absolute `path`.
    pub fn join(&self, path: &str) -> String {
        format!("{}{path}", self.0)
    }

    /// Each of several proxies adds its own, the outermost first.
    fn parse<'a>(lines: impl Iterator<Item = &'a [u8]>) -> Option<Self> {
        let mut prefix = String::new();
        for line in lines {
            let segments = str::from_utf8(line).ok()?.split([',', '/']).map(str::trim);
            for segment in segments.filter(|segment| !segment.is_empty()) {
                let is_plain = |it: char| it.is_ascii_alphanumeric() || "-._~%@+=:".contains(it);
                (segment.chars().all(is_plain) && !matches!(segment, "." | "..")).then_some(())?;
                prefix.extend(["/", segment]);
            }
        }
        Some(Self(prefix))
    }
}

impl<S: Sync> FromRequestParts<S> for Prefix {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let lines = parts.headers.get_all(HEADER).iter().map(|line| line.as_bytes());
        Self::parse(lines).ok_or_else(|| {
            let detail = "X-Forwarded-Prefix must be a plain path, such as /updates";
            ApiError::new(StatusCode::BAD_REQUEST, detail)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_is_tidied_and_never_leads_to_another_host_or_out_of_an_attribute() {
        let joined = |lines: &[&str]| {
            Prefix::parse(lines.iter().map(|line| line.as_bytes())).map(|it| it.join("/v1"))
        };
        for (lines, path) in [
            (&[][..], "/v1"),
            (&["/"], "/v1"),
            (&["/updates/"], "/updates/v1"),
            (&["a/b"], "/a/b/v1"),
            (&["/a, /b", "/c"], "/a/b/c/v1"),
            (&["//elsewhere.invalid"], "/elsewhere.invalid/v1"),
        ] {
            assert_eq!(joined(lines).as_deref(), Some(path));
        }
        for line in ["/a\"b", "/a<b", "/\\host", "/a/../b", "/a;b", "/a?b", "/a b", "/é"] {
            assert_eq!(joined(&[line]), None, "{line}");
        }
    }
}
