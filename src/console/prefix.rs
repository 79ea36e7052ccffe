//! Keeping the browser under a proxy's path prefix.
//!
//! Pages and redirects are written with the server's own absolute paths, and get the prefix here.

use axum::body::{Body, to_bytes};
use axum::extract::Request;
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::Response;

use crate::api::{ApiError, Prefix, Result};

/// The attributes that hold a URL. maud escapes quotes, so text cannot pass for one of them.
const ATTRIBUTES: [&str; 3] = [" href=\"", " src=\"", " action=\""];

pub async fn add_prefix(prefix: Prefix, request: Request, next: Next) -> Result<Response> {
    let (mut head, body) = next.run(request).await.into_parts();
    if let Some(location) = head.headers.get_mut(header::LOCATION) {
        let path = prefix.join(location.to_str().unwrap_or_default());
        *location = HeaderValue::try_from(path).expect("a prefix and a path are ASCII");
    }
    let media_type = head.headers.get(header::CONTENT_TYPE);
    if !media_type.is_some_and(|it| it.as_bytes().starts_with(b"text/html")) {
        return Ok(Response::from_parts(head, body));
    }

    let page = to_bytes(body, usize::MAX).await;
    let page = page.map_err(|why| ApiError::fault(why.into(), "the page cannot be shown"))?;
    let (mut page, root) = (String::from_utf8_lossy(&page).into_owned(), prefix.join("/"));
    for attribute in ATTRIBUTES {
        page = page.replace(&format!("{attribute}/"), &format!("{attribute}{root}"));
    }
    head.headers.remove(header::CONTENT_LENGTH);
    Ok(Response::from_parts(head, Body::from(page)))
}
