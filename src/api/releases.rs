//! Admin routes that list apps and releases, and withdraw one.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use patchway_client::wire::{AppName, AppSummary, Platform, ReleaseDetails, Version};
use serde::Deserialize;
use utoipa::IntoParams;

use super::Api;
use super::auth::{CanAdminister, CanRead, SignedIn};
use super::extract::{OnPlatform, Path, Query};
use super::page::{Page, Paging};
use super::problem::Result;
use crate::catalog::ReleaseRecord;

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
