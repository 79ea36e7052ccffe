//! The request headers that carry meaning here.

use std::fmt::Display;
use std::ops::Range;
use std::str::FromStr;
use std::time::Duration;

use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use patchway_client::wire::Sha256;

use super::problem::{ApiError, Result};

/// The longest that a request is held for `Prefer: wait`.
const MAX_WAIT: Duration = Duration::from_secs(60);

/// The members of a comma-separated header, over all its lines.
fn members<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> {
    let lines = headers.get_all(name).iter().filter_map(|line| line.to_str().ok());
    lines.flat_map(|line| line.split(',')).map(str::trim)
}

/// The value of the member `key=value`, without its parameters.
fn member<'a>(headers: &'a HeaderMap, name: &str, key: &str) -> Option<&'a str> {
    members(headers, name)
        .filter_map(|member| member.split(';').next()?.split_once('='))
        .find_map(|(name, value)| name.trim().eq_ignore_ascii_case(key).then_some(value.trim()))
}

pub fn content_length(headers: &HeaderMap) -> Option<u64> {
    members(headers, "content-length").next()?.parse().ok()
}

/// The SHA-256 in `Content-Digest` (RFC 9530). A digest that cannot be checked is refused, since
/// its sender counts on the check.
pub fn content_digest(headers: &HeaderMap) -> Result<Option<Sha256>> {
    if !headers.contains_key("content-digest") {
        return Ok(None);
    }
    let digest = member(headers, "content-digest", "sha-256")
        .and_then(|value| value.strip_prefix(':')?.strip_suffix(':'))
        .and_then(|text| STANDARD_NO_PAD.decode(text.trim_end_matches('=')).ok())
        .and_then(|bytes| <[u8; 32]>::try_from(bytes).ok());
    digest.map(|bytes| Some(bytes.into())).ok_or_else(|| {
        ApiError::new(StatusCode::BAD_REQUEST, "Content-Digest must hold sha-256=:BASE64:")
    })
}

/// The value of one of our own headers, if it is there.
pub fn parsed<T: FromStr<Err: Display>>(headers: &HeaderMap, name: &str) -> Result<Option<T>> {
    let text = headers.get(name).map(|value| value.to_str().unwrap_or_default());
    text.map(str::parse).transpose().map_err(|why| {
        ApiError::new(StatusCode::BAD_REQUEST, format!("cannot read the header {name}: {why}"))
    })
}

/// Refuses an upload whose headers say that its body is a part of the file, or a wrapping of it.
pub fn require_whole_file(headers: &HeaderMap) -> Result<()> {
    let whole = content_length(headers).and_then(|size| {
        let last = size.checked_sub(1)?;
        Some(format!("bytes 0-{last}/{size}"))
    });
    let is_whole = |range: &HeaderValue| whole.as_ref().is_some_and(|whole| range == whole);
    let (status, detail) = if !headers.get_all(header::CONTENT_RANGE).iter().all(is_whole) {
        let detail = "an upload cannot be resumed; send the whole file, with no Content-Range";
        (StatusCode::BAD_REQUEST, detail)
    } else if members(headers, "content-encoding").any(|it| !is_identity(it)) {
        let detail = "an upload is not decoded; send the file as it is, with no Content-Encoding";
        (StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
    } else if has_media_type(headers, "multipart/form-data") {
        let detail = "an upload is no form; send the file itself as the body, as `curl -T` does";
        (StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
    } else {
        return Ok(());
    };
    Err(ApiError::new(status, detail))
}

/// Whether the body claims to be a URL-encoded form.
pub fn is_form(headers: &HeaderMap) -> bool {
    has_media_type(headers, "application/x-www-form-urlencoded")
}

fn has_media_type(headers: &HeaderMap, name: &str) -> bool {
    members(headers, "content-type").any(|it| it.to_ascii_lowercase().starts_with(name))
}

fn is_identity(coding: &str) -> bool {
    coding.is_empty() || coding.eq_ignore_ascii_case("identity")
}

/// How long `Prefer: wait=N` (RFC 7240) lets the server hold the request.
pub fn preferred_wait(headers: &HeaderMap) -> Duration {
    let seconds = member(headers, "prefer", "wait").and_then(|n| n.trim_matches('"').parse().ok());
    Duration::from_secs(seconds.unwrap_or(0)).min(MAX_WAIT)
}

/// Whether `If-None-Match` says that the client has the file tagged `etag`.
pub fn is_cached(headers: &HeaderMap, etag: &str) -> bool {
    members(headers, "if-none-match").any(|tag| tag == "*" || tag.trim_start_matches("W/") == etag)
}

/// The part of a file that `Range` and `If-Range` ask for; empty if it lies outside the file.
/// `None` means all of it, which RFC 9110 also allows for several ranges and for malformed ones.
pub fn range(headers: &HeaderMap, etag: &str, size: u64) -> Option<Range<u64>> {
    if headers.get(header::IF_RANGE).is_some_and(|tag| tag != etag) {
        return None;
    }
    let spec = headers.get(header::RANGE)?.to_str().ok()?.strip_prefix("bytes=")?;
    match spec.trim().split_once('-')? {
        ("", suffix) => Some(size.saturating_sub(suffix.parse().ok()?)..size),
        (first, "") => Some(first.parse().ok()?..size),
        (first, last) => {
            let (first, last): (u64, u64) = (first.parse().ok()?, last.parse().ok()?);
            (first <= last).then(|| first..last.saturating_add(1).min(size))
        }
    }
}
