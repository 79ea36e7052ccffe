//! Downloads.

use axum::body::Body;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{Method, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use futures_util::TryStreamExt;
use patchway_client::wire::Sha256;
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::{Path, Query};
use super::openapi::Binary;
use super::problem::{ApiError, Result};
use super::{Api, auth, caching, headers};
use crate::catalog::ServedBlob;
use crate::service::{self, Blob};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UrlSignature {
    /// When a signed URL stops working, in seconds since the Unix epoch.
    expires: Option<u64>,
    /// Opens a private blob without a token. A private app's plans hand it out.
    signature: Option<String>,
}

/// The blob as this request may have it: because it is public, by a signed URL, or by a token.
async fn admit<'b>(
    api: &Api,
    blob: &'b Blob,
    signed: UrlSignature,
    request: &Parts,
) -> Result<&'b ServedBlob> {
    if let Some(public) = blob.public() {
        return Ok(public);
    }
    if let Some((expires, signature)) = signed.expires.zip(signed.signature) {
        let redeemed = api.service.redeem(blob, expires, &signature);
        if redeemed.is_ok() || auth::bearer(request).is_none() {
            return Ok(redeemed?);
        }
    }
    Ok(blob.granted(&auth::device_grant(request, api).await?)?)
}

/// Download a release or a patch
#[utoipa::path(
    get, path = "/v1/blobs/{sha256}", tag = "client", security((), ("token" = ["read"])),
    params(
        ("sha256" = Sha256, Path), UrlSignature,
        ("Range" = Option<String>, Header, description = "One range of bytes"),
        ("If-Range" = Option<String>, Header),
        ("If-None-Match" = Option<String>, Header),
    ),
    responses(
        (status = 200, description = "The blob", body = Binary,
            content_type = "application/octet-stream", headers(("ETag" = String))),
        (status = 206, description = "Part of it", body = Binary,
            content_type = "application/octet-stream", headers(("Content-Range" = String))),
        (status = 307, description = "A bucket or a CDN has it", headers(("Location" = String))),
        (status = 304, description = "The client has it"),
        (status = 404, description = "It is unknown, or its release is withdrawn"),
        (status = 416, description = "The range lies outside it"),
    ),
)]
pub async fn get_blob(
    State(api): State<Api>,
    Path(sha256): Path<Sha256>,
    Query(signed): Query<UrlSignature>,
    request: Parts,
) -> Result<Response> {
    let blob = api.service.blob(sha256).await?;
    let blob = admit(&api, &blob, signed, &request).await?;
    let Parts { method, mut headers, .. } = request;
    let (size, etag) = (blob.size, format!("\"{sha256}\""));
    let caching = [
        (header::ETAG, etag.as_str()),
        (header::CACHE_CONTROL, if blob.private { caching::NEVER } else { caching::FOR_EVER }),
        (header::ACCEPT_RANGES, "bytes"),
    ];
    if headers::is_cached(&headers, &etag) {
        return Ok((StatusCode::NOT_MODIFIED, caching).into_response());
    }

    // RFC 9110 defines ranges for GET alone.
    let wanted = headers::range(&headers, &etag, size).filter(|_| method == Method::GET);
    let (status, part, range) = match wanted {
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
    let node = &api.service.node;
    // Elsewhere a presigned URL is for GET alone, and our tag would not resume a download.
    let resumes_ours = headers.get(header::IF_RANGE).is_some_and(|tag| tag == &etag);
    if method == Method::GET
        && !resumes_ours
        && let Some(url) =
            node.store.redirect(sha256, blob.private).await.map_err(service::Error::from)?
    {
        // The bytes pass us by, so those asked for count as sent. Any If-Range is the other host's.
        headers.remove(header::IF_RANGE);
        let asked = headers::range(&headers, &etag, size).unwrap_or(range);
        let length = asked.end.saturating_sub(asked.start) as usize;
        node.metrics.download(blob, asked.start.min(size))(length);
        return Ok(Redirect::temporary(url.as_str()).into_response());
    }
    let content = [
        (header::CONTENT_TYPE, "application/octet-stream".into()),
        (header::CONTENT_LENGTH, (range.end - range.start).to_string()),
    ];
    let body = if method == Method::HEAD {
        Body::empty()
    } else {
        let mut count = node.metrics.download(blob, range.start);
        let bytes = api.service.read_blob(&blob.app, sha256, range).await?;
        Body::from_stream(bytes.inspect_ok(move |piece| count(piece.len())))
    };
    Ok((status, caching, content, part, body).into_response())
}
