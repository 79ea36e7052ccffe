//! Admin routes for apps and releases.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use patchway_client::wire::{
    AppName, AppSummary, ChannelName, Platform, ReleaseDetails, Signature, Version,
};
use serde::Deserialize;
use utoipa::IntoParams;

use super::auth::{CanAdminister, CanPublish, CanRead, SignedIn};
use super::extract::{OnPlatform, Path, Query};
use super::limits::UploadSlot;
use super::openapi::Binary;
use super::page::{Page, Paging};
use super::problem::Result;
use super::{Api, headers};
use crate::catalog::{ReleaseRecord, Track};
use crate::service::Upload;

impl From<ReleaseRecord> for ReleaseDetails {
    fn from(record: ReleaseRecord) -> Self {
        Self {
            release: record.release,
            content: record.content.name().into(),
            published_at: humantime::format_rfc3339_millis(record.published_at).to_string(),
            signature: record.signature,
            withdrawn: record.withdrawn,
            retired: record.retired,
        }
    }
}

/// A mistyped parameter is refused, since going without it would release to everyone.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Destination {
    /// Default: `any`.
    platform: Option<Platform>,
    /// The channel whose head it becomes. Default: `stable`.
    channel: Option<ChannelName>,
    /// The share of that channel's clients to offer it to. Default: 100.
    #[param(maximum = 100)]
    rollout_percent: Option<u8>,
    /// Only store the file of an existing release again. No channel moves.
    repair: Option<bool>,
}

/// Publish a release
#[utoipa::path(
    put, path = "/v1/apps/{app}/releases/{version}", tag = "admin", security(("token" = ["publish"])),
    params(
        ("app" = AppName, Path), ("version" = Version, Path), Destination,
        ("Content-Digest" = Option<String>, Header, description = "`sha-256=:BASE64:` of the body"),
        ("Patchway-Signature" = Option<Signature>, Header, description = "The publisher's signature"),
    ),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses(
        (status = 201, description = "Published", body = ReleaseDetails),
        (status = 200, description = "The version already holds these bytes", body = ReleaseDetails),
        (status = 404, description = "There is no such release to repair"),
        (status = 409, description = "The version holds other bytes"),
        (status = 413, description = "The file is over the upload limit"),
        (status = 507, description = "The server's disk has no room for the file"),
    ),
)]
pub async fn publish(
    _: CanPublish,
    _slot: UploadSlot,
    State(api): State<Api>,
    Path((app, version)): Path<(AppName, Version)>,
    Query(to): Query<Destination>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<ReleaseDetails>)> {
    let upload = Upload {
        track: Track { app, platform: to.platform.unwrap_or_default() },
        version,
        channel: to.channel.unwrap_or_default(),
        rollout_percent: to.rollout_percent,
        signature: headers::signature(&headers)?,
        claimed_size: headers::content_length(&headers),
        claimed_sha256: headers::content_digest(&headers)?,
    };
    let body = body.into_data_stream();
    let (record, created) = match to.repair {
        Some(true) => (api.service.repair(&upload, body).await?, false),
        _ => api.service.publish(&upload, body).await?,
    };
    Ok((if created { StatusCode::CREATED } else { StatusCode::OK }, Json(record.into())))
}

/// Withdraw a release
#[utoipa::path(
    delete, path = "/v1/apps/{app}/releases/{version}", tag = "admin", security(("token" = ["admin"])),
    params(("app" = AppName, Path), ("version" = Version, Path), OnPlatform),
    responses(
        (status = 204, description = "It is no longer offered"),
        (status = 404, description = "There is no such release"),
    ),
)]
pub async fn withdraw(
    _: CanAdminister,
    State(api): State<Api>,
    Path((app, version)): Path<(AppName, Version)>,
    Query(platform): Query<OnPlatform>,
) -> Result<StatusCode> {
    api.service.withdraw(&platform.track(app), &version).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the token's apps by name
#[utoipa::path(
    get, path = "/v1/apps", tag = "admin", security(("token" = ["read"])), params(Paging),
    responses((status = 200, description = "A page of apps", body = Page<AppSummary>)),
)]
pub async fn list_apps(
    SignedIn(grant): SignedIn,
    State(api): State<Api>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<AppSummary>>> {
    let apps = api.service.apps_for(&grant, paging.cursor()?, paging.rows()).await?;
    Ok(Json(paging.page(apps, |app| app.name.to_string())))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PlatformFilter {
    /// Default: every platform.
    pub platform: Option<Platform>,
}

/// List an app's releases, latest first
#[utoipa::path(
    get, path = "/v1/apps/{app}/releases", tag = "admin", security(("token" = ["read"])),
    params(("app" = AppName, Path), PlatformFilter, Paging),
    responses(
        (status = 200, description = "A page of releases", body = Page<ReleaseDetails>),
        (status = 404, description = "There is no such app"),
    ),
)]
pub async fn list_releases(
    _: CanRead,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(PlatformFilter { platform }): Query<PlatformFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<ReleaseDetails>>> {
    let releases =
        api.service.releases(&app, platform.as_ref(), paging.cursor()?, paging.rows()).await?;
    Ok(Json(paging.page(releases, |release| release.id.to_string())))
}
