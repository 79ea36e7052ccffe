//! Errors as RFC 9457 `application/problem+json`.

use axum::Json;
use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use patchway_client::wire::Problem;

use crate::service;

pub const MEDIA_TYPE: &str = "application/problem+json";

/// The result of a handler.
pub type Result<T> = std::result::Result<T, ApiError>;

/// A status, and the cause in words fit for the caller.
#[derive(Debug)]
pub struct ApiError {
    status: StatusCode,
    detail: String,
}

impl ApiError {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        Self { status, detail: detail.into() }
    }

    /// Logs `fault` in full, and tells the caller only `detail`.
    pub fn fault(fault: anyhow::Error, detail: impl Into<String>) -> Self {
        tracing::error!(error = format!("{fault:#}"), "request failed");
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }
}

impl From<service::Error> for ApiError {
    fn from(error: service::Error) -> Self {
        use service::Error::*;
        let detail = error.to_string();
        let status = match error {
            Invalid(_) => StatusCode::BAD_REQUEST,
            Unauthenticated(_) => StatusCode::UNAUTHORIZED,
            Forbidden(_) => StatusCode::FORBIDDEN,
            NotFound(_) => StatusCode::NOT_FOUND,
            Conflict(_) => StatusCode::CONFLICT,
            TooLarge { .. } => StatusCode::PAYLOAD_TOO_LARGE,
            NoPatch(_) => StatusCode::UNPROCESSABLE_ENTITY,
            QueueFull => StatusCode::SERVICE_UNAVAILABLE,
            Catalog(_) | Store(_) => return Self::fault(error.into(), detail),
        };
        Self::new(status, detail)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let problem = Problem {
            kind: "about:blank".into(),
            title: self.status.canonical_reason().unwrap_or_default().into(),
            status: self.status.as_u16(),
            detail: self.detail,
        };
        let advice = match self.status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::SERVICE_UNAVAILABLE => Some((header::RETRY_AFTER, "10")),
            _ => None,
        };
        let mut response =
            (self.status, [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(problem)).into_response();
        if let Some((name, value)) = advice {
            response.headers_mut().insert(name, HeaderValue::from_static(value));
        }
        response
    }
}
