//! Downloads.

use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::TryStreamExt;
use patchway_client::wire::Sha256;

use super::extract::Path;
use super::openapi::Binary;
use super::problem::{ApiError, Result};
use super::{Api, headers};
use crate::service;

/// Download a release or a patch
#[utoipa::path(
    get, path = "/v1/blobs/{sha256}", tag = "client",
    params(
        ("sha256" = Sha256, Path),
        ("Range" = Option<String>, Header, description = "One range of bytes"),
        ("If-Range" = Option<String>, Header),
        ("If-None-Match" = Option<String>, Header),
    ),
    responses(
        (status = 200, description = "The blob", body = Binary,
            content_type = "application/octet-stream", headers(("ETag" = String))),
        (status = 206, description = "Part of it", body = Binary,
            content_type = "application/octet-stream", headers(("Content-Range" = String))),
        (status = 304, description = "The client has it"),
        (status = 404, description = "It is unknown, or its release is withdrawn"),
        (status = 416, description = "The range lies outside it"),
    ),
)]
pub async fn get_blob(
    State(api): State<Api>,
    Path(sha256): Path<Sha256>,
    method: Method,
    headers: HeaderMap,
) -> Result<Response> {
    let blob = api.service.blob(sha256).await?;
    let (size, etag) = (blob.size, format!("\"{sha256}\""));
    let caching = [
        (header::ETAG, etag.as_str()),
        (header::CACHE_CONTROL, "public, max-age=31536000, immutable"),
        (header::ACCEPT_RANGES, "bytes"),
    ];
    if headers::is_cached(&headers, &etag) {
        return Ok((StatusCode::NOT_MODIFIED, caching).into_response());
    }

    let (status, part, range) = match headers::range(&headers, &etag, size) {
        None => (StatusCode::OK, None, 0..size),
        Some(range) if range.is_empty() => {
            let detail = format!("the range lies outside the blob's {size} bytes");
            let error = ApiError::new(StatusCode::RANGE_NOT_SATISFIABLE, detail);
            return Ok(
                ([(header::CONTENT_RANGE, format!("bytes */{size}"))], error).into_response()
            );
        }
        Some(range) => {
            let part = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            (StatusCode::PARTIAL_CONTENT, Some([(header::CONTENT_RANGE, part)]), range)
        }
    };
    let content = [
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::CONTENT_LENGTH, (range.end - range.start).to_string()),
    ];
    let body = if method == Method::HEAD {
        Body::empty()
    } else {
        let node = &api.service.node;
        let mut count = node.metrics.download(&blob, range.start);
        let bytes = node.store.read(sha256, range).await.map_err(service::Error::from)?;
        Body::from_stream(bytes.inspect_ok(move |piece| count(piece.len())))
    };
    Ok((status, caching, content, part, body).into_response())
}
