//! Errors as RFC 9457 `application/problem+json`.

use std::time::Duration;

use axum::http::{HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use patchway_client::wire::Problem;

use crate::service;

pub const MEDIA_TYPE: &str = "application/problem+json";

/// When to try again after a 503, in seconds. Trades a client's wait for the load of its retries.
const RETRY_UNAVAILABLE: u64 = 10;

/// The result of a handler.
pub type Result<T> = std::result::Result<T, ApiError>;

/// A status, and the cause in words fit for the caller.
#[derive(Debug)]
pub struct ApiError {
    status: StatusCode,
    detail: String,
    /// In seconds.
    retry_after: Option<u64>,
}

impl ApiError {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let retry_after = (status == StatusCode::SERVICE_UNAVAILABLE).then_some(RETRY_UNAVAILABLE);
        Self { status, detail: detail.into(), retry_after }
    }

    pub fn status(&self) -> StatusCode {
        self.status
    }

    /// The body of its response.
    pub fn problem(&self) -> Problem {
        Problem {
            kind: "about:blank".into(),
            title: self.status.canonical_reason().unwrap_or_default().into(),
            status: self.status.as_u16(),
            detail: self.detail.clone(),
        }
    }

    /// Tells the caller to wait for at least `wait`.
    pub fn retry_after(self, wait: Duration) -> Self {
        Self { retry_after: Some(wait.as_secs() + 1), ..self }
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
            TooLarge { .. } | Spool(service::Shortage::TooSmall { .. }) => {
                StatusCode::PAYLOAD_TOO_LARGE
            }
            NoPatch(_) => StatusCode::UNPROCESSABLE_ENTITY,
            QueueFull | Spool(_) => StatusCode::SERVICE_UNAVAILABLE,
            Catalog(_) | Store(_) => return Self::fault(error.into(), detail),
            NoRoom(_) => {
                tracing::error!(
                    error = format!("{:#}", anyhow::Error::new(error)),
                    "upload failed"
                );
                StatusCode::INSUFFICIENT_STORAGE
            }
        };
        Self::new(status, detail)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let (problem, headers) = (self.problem(), [(header::CONTENT_TYPE, MEDIA_TYPE)]);
        // The console finds it among the extensions, and makes a page of it.
        let mut response =
            (self.status, headers, Extension(problem.clone()), Json(problem)).into_response();
        let headers = response.headers_mut();
        if self.status == StatusCode::UNAUTHORIZED {
            headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        if let Some(seconds) = self.retry_after {
            headers.insert(header::RETRY_AFTER, seconds.into());
        }
        response
    }
}
