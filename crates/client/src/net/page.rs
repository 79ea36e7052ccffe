//! Recognising the page that a captive portal or a web filter sends in place of a download.

use ureq::http::header;

use super::Response;
use crate::Result;
use crate::wire::Problem;

/// The detail of a 404 or 410 that is a web page.
pub(super) const MISSING_PAGE: &str =
    "that is a web page, and not Patchway's answer; check the URL, or sign in to the network";

/// Such a page may be a CDN's word that a file is gone, or a portal's answer to any URL.
pub(crate) fn is_missing_page(problem: &Problem) -> bool {
    problem.detail == MISSING_PAGE
}

/// Whether a successful `response` looks like a page rather than the file, whose size it `fits` or
/// not. No label can be relied on: portals omit theirs, and CDNs guess.
pub(super) fn is_page(response: &mut Response, fits: bool) -> Result<bool> {
    let (says_html, says_binary) = (response.is_html(), response.has_type("octet-stream"));
    let is_compressed =
        response.header(header::CONTENT_ENCODING).is_some_and(|it| it != "identity");
    let (is_open_ended, says_image) = (response.len.is_none(), response.has_type("image/"));
    let head = response.peek()?;
    Ok(if says_html {
        !fits || is_compressed || is_text(head) || is_html(head)
    } else if says_binary {
        !fits && is_html(head)
    } else {
        let is_odd_text = is_text(head) && (!fits || is_open_ended || is_markup(head));
        is_html(head) || is_odd_text || (says_image && !fits)
    })
}

pub(super) fn is_markup(head: &[u8]) -> bool {
    content(head).starts_with(b"<")
}

/// Whether `head` opens with a tag that a web page starts with.
pub(super) fn is_html(head: &[u8]) -> bool {
    let tags = ["<!doctype html", "<html", "<head", "<body", "<meta", "<script", "<title", "<!--"];
    let head = content(head);
    tags.iter()
        .any(|tag| head.get(..tag.len()).is_some_and(|it| it.eq_ignore_ascii_case(tag.as_bytes())))
}

fn content(head: &[u8]) -> &[u8] {
    head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head).trim_ascii_start()
}

fn is_text(head: &[u8]) -> bool {
    head.iter().all(|byte| !byte.is_ascii_control() || byte.is_ascii_whitespace())
}
