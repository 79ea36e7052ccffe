//! What the server takes from its clients, and how much at once.

use std::time::Duration;

use axum::error_handling::HandleErrorLayer;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::{BoxError, Router};
use bytesize::ByteSize;
use clap::{Args, value_parser};
use tokio::sync::OwnedSemaphorePermit;
use tower::ServiceBuilder;
use tower::limit::GlobalConcurrencyLimitLayer;

use super::Api;
use super::client::Proxies;
use super::problem::{ApiError, Result};
use crate::settings::duration;

/// The limits on connections.
#[derive(Args, Clone, Copy, Debug)]
#[command(next_help_heading = "Limits")]
pub struct ConnectionLimits {
    /// The most open connections
    #[arg(long, env = "PATCHWAY_MAX_CONNECTIONS", default_value_t = 10_000, value_name = "N")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub max_connections: u32,
    /// The most that a request's line and headers may take up
    #[arg(long, env = "PATCHWAY_MAX_HEADERS", default_value = "32KiB", value_name = "SIZE")]
    #[arg(value_parser = buffer_size)]
    pub max_headers: ByteSize,
    /// How long a request's headers may take to arrive, with the TLS handshake before the first
    #[arg(long, env = "PATCHWAY_HEADER_TIMEOUT", default_value = "10s", value_name = "TIME")]
    #[arg(value_parser = timeout)]
    pub header_timeout: Duration,
    /// How long a connection, an upload or a download may stand still
    #[arg(long, env = "PATCHWAY_IDLE_TIMEOUT", default_value = "75s", value_name = "TIME")]
    #[arg(value_parser = timeout)]
    pub idle_timeout: Duration,
}

impl ConnectionLimits {
    /// For an address that only probes and scrapers use.
    pub const MONITORING: Self = Self {
        max_connections: 64,
        max_headers: ByteSize::kib(32),
        header_timeout: Duration::from_secs(10),
        idle_timeout: Duration::from_secs(75),
    };
}

/// The limits on requests.
#[derive(Args, Clone, Debug)]
#[command(next_help_heading = "Limits")]
pub struct RequestLimits {
    /// The most requests that await an answer; a download under way is not one
    #[arg(long, env = "PATCHWAY_MAX_REQUESTS", default_value_t = 4096, value_name = "N")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub max_requests: u32,
    /// The most uploads at a time
    #[arg(long, env = "PATCHWAY_MAX_CONCURRENT_UPLOADS", default_value_t = 32, value_name = "N")]
    #[arg(value_parser = value_parser!(u32).range(1..))]
    pub max_concurrent_uploads: u32,
    /// The largest JSON body
    #[arg(long, env = "PATCHWAY_MAX_JSON", default_value = "64KiB", value_name = "SIZE")]
    #[arg(value_parser = buffer_size)]
    pub max_json: ByteSize,
    /// How long a JSON body may take to arrive
    #[arg(long, env = "PATCHWAY_JSON_TIMEOUT", default_value = "10s", value_name = "TIME")]
    #[arg(value_parser = timeout)]
    pub json_timeout: Duration,
    /// How often a minute one client may ask for a patch that is not ready; 0 is no limit
    #[arg(long, env = "PATCHWAY_PATCH_RATE", default_value_t = 1200, value_name = "N")]
    pub patch_rate: u32,
    /// How many reports a minute one client may send; 0 is no limit
    #[arg(long, env = "PATCHWAY_REPORT_RATE", default_value_t = 600, value_name = "N")]
    pub report_rate: u32,
    /// How many wrong tokens a minute one client may present; 0 is no limit
    #[arg(long, env = "PATCHWAY_FAILED_SIGN_IN_RATE", default_value_t = 120, value_name = "N")]
    pub failed_sign_in_rate: u32,
    /// The proxies whose X-Forwarded-For names the client: addresses or networks, comma-separated
    #[arg(long, env = "PATCHWAY_TRUSTED_PROXIES", value_name = "NETWORKS")]
    #[arg(default_value = "", hide_default_value = true)]
    pub trusted_proxies: Proxies,
}

/// Reads the size of something that is held in memory.
fn buffer_size(text: &str) -> anyhow::Result<ByteSize> {
    let size: ByteSize = text.trim().parse().map_err(anyhow::Error::msg)?;
    let (least, most) = (ByteSize::kib(1), ByteSize::mib(64));
    anyhow::ensure!((least..=most).contains(&size), "it must be from {least} to {most}");
    Ok(size)
}

/// Reads a time that is safe to add to the clock.
fn timeout(text: &str) -> anyhow::Result<Duration> {
    let timeout = duration(text)?;
    anyhow::ensure!(timeout <= Duration::from_hours(24), "it must be at most 24h");
    Ok(timeout)
}

/// The refusal of one more of `what`.
pub fn full(what: &str) -> ApiError {
    ApiError::new(StatusCode::SERVICE_UNAVAILABLE, format!("the server has too many {what}"))
}

/// Lets all of `routes` together work on `most` requests, and refuses the rest at once.
pub fn shed_load(routes: Router<Api>, most: u32) -> Router<Api> {
    routes.layer(
        ServiceBuilder::new()
            .layer(HandleErrorLayer::new(async |_: BoxError| full("requests under way")))
            .load_shed()
            .layer(GlobalConcurrencyLimitLayer::new(most as usize)),
    )
}

/// The room for one upload, which is free again once dropped.
pub struct UploadSlot {
    _permit: OwnedSemaphorePermit,
}

impl FromRequestParts<Api> for UploadSlot {
    type Rejection = ApiError;

    async fn from_request_parts(_: &mut Parts, api: &Api) -> Result<Self> {
        let permit = api.uploads.clone().try_acquire_owned();
        Ok(Self { _permit: permit.map_err(|_| full("uploads under way"))? })
    }
}
