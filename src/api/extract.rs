//! Extractors whose refusals are problems, and the parameters that several routes share.

use axum::extract::{DefaultBodyLimit, FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, Uri};
use patchway_client::wire::{AppName, Platform};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use utoipa::IntoParams;

use super::problem::{ApiError, Result};
use super::{Api, RequestLimits};
use crate::catalog::Track;

/// The path's parameters.
pub struct Path<T>(pub T);

impl<T: DeserializeOwned + Send, S: Send + Sync> FromRequestParts<S> for Path<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|why| ApiError::new(why.status(), why.body_text()))
    }
}

/// The query string. A `+` stands for itself: versions hold pluses, and no value holds a space.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Send + Sync> FromRequestParts<S> for Query<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let query = parts.uri.query().unwrap_or_default().replace('+', "%2B");
        let uri = Uri::try_from(format!("/?{query}"))
            .map_err(|why| ApiError::new(StatusCode::BAD_REQUEST, why.to_string()))?;
        let query = axum::extract::Query::try_from_uri(&uri);
        query.map(|query| Self(query.0)).map_err(|why| ApiError::new(why.status(), why.body_text()))
    }
}

/// A body that is held in memory, and so must be within the limits for JSON.
pub struct SmallBody(pub bytes::Bytes);

impl FromRequest<Api> for SmallBody {
    type Rejection = ApiError;

    async fn from_request(mut request: Request, api: &Api) -> Result<Self> {
        let RequestLimits { max_json, json_timeout, .. } = api.limits;
        DefaultBodyLimit::max(max_json.as_u64() as usize).apply(&mut request);
        let body = tokio::time::timeout(json_timeout, bytes::Bytes::from_request(request, api))
            .await
            .map_err(|_| {
                let limit = humantime::format_duration(json_timeout);
                let detail = format!("the body did not arrive within {limit}");
                ApiError::new(StatusCode::REQUEST_TIMEOUT, detail)
            })?
            .map_err(|why| match why.status() {
                status @ StatusCode::PAYLOAD_TOO_LARGE => ApiError::new(
                    status,
                    format!("the body is larger than the limit of {max_json}"),
                ),
                status => ApiError::new(status, why.body_text()),
            })?;
        Ok(Self(body))
    }
}

/// A JSON body, whatever its declared type: `curl -d` calls everything a form.
pub struct JsonBody<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Api> for JsonBody<T> {
    type Rejection = ApiError;

    async fn from_request(request: Request, api: &Api) -> Result<Self> {
        let SmallBody(body) = SmallBody::from_request(request, api).await?;
        let json = body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&body);
        // An empty body suits a route whose body is optional.
        let json = if json.is_empty() { b"null" } else { json };
        serde_json::from_slice(json).map(Self).map_err(|why| {
            ApiError::new(StatusCode::BAD_REQUEST, format!("cannot read the JSON body: {why}"))
        })
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct OnPlatform {
    /// Default: `any`.
    platform: Option<Platform>,
}

impl OnPlatform {
    pub fn track(self, app: AppName) -> Track {
        Track { app, platform: self.platform.unwrap_or_default() }
    }
}
