//! Health, metrics, and the record of each request.

use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tracing::Instrument;

use super::problem::{ApiError, Result};
use super::{Api, caching};
use crate::metrics::Metrics;

/// Whether the process is alive
#[utoipa::path(
    get, path = "/healthz", tag = "monitoring",
    responses((status = 200, description = "It is", body = String)),
)]
pub async fn health() -> &'static str {
    "ok\n"
}

/// Whether the catalog and the store answer
#[utoipa::path(
    get, path = "/readyz", tag = "monitoring",
    responses(
        (status = 200, description = "They do", body = String),
        (status = 503, description = "One does not"),
    ),
)]
pub async fn readiness(State(api): State<Api>) -> Result<&'static str> {
    api.service.check_ready().await?;
    Ok("ok\n")
}

/// Prometheus metrics
#[utoipa::path(
    get, path = "/metrics", tag = "monitoring",
    responses((status = 200, description = "In the text format", body = String)),
)]
pub async fn get_metrics(State(api): State<Api>) -> Result<Response> {
    exposition(&api.service.node.metrics, api.service.fleet_metrics.render().await)
}

/// The routes of a process that only builds patches.
pub fn worker_router(metrics: Metrics) -> Router {
    let metrics = get(async move || exposition(&metrics, Ok(String::new())));
    caching::by_default_never(
        Router::new().route("/healthz", get(health)).route("/metrics", metrics),
    )
}

fn exposition(metrics: &Metrics, more: prometheus::Result<String>) -> Result<Response> {
    let text = more.and_then(|more| Ok(metrics.render()? + &more));
    let text = text.map_err(|why| ApiError::fault(why.into(), "no metrics"))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text).into_response())
}

/// Times and logs a request.
pub async fn observe(State(api): State<Api>, request: Request, next: Next) -> Response {
    let started = Instant::now();
    let method = request.method().clone();
    let route = request.extensions().get::<MatchedPath>().cloned();
    let span = tracing::info_span!("request", %method, path = request.uri().path());
    let response = next.run(request).instrument(span.clone()).await;

    let (status, took) = (response.status(), started.elapsed());
    let route = route.as_ref().map_or("unmatched", MatchedPath::as_str);
    api.service.node.metrics.request(&method, route, status, took);
    tracing::debug!(parent: &span, status = status.as_u16(), ?took, "answered");
    response
}
