//! Clients' reports.

use axum::extract::State;
use axum::http::StatusCode;
use patchway_client::wire::{AppName, Report};

use super::Api;
use super::auth::CanUpdate;
use super::extract::{JsonBody, Path};
use super::problem::Result;

/// Report how an update went
///
/// A report raises metrics, and makes a worker verify the patches that it blames again. It never
/// withdraws a release.
#[utoipa::path(
    post, path = "/v1/apps/{app}/reports", tag = "client", security((), ("token" = ["read"])),
    params(("app" = AppName, Path)),
    request_body = Report,
    responses(
        (status = 202, description = "It is counted"),
        (status = 404, description = "The app has no release with that hash"),
    ),
)]
pub async fn report(
    _: CanUpdate,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    JsonBody(report): JsonBody<Report>,
) -> Result<StatusCode> {
    api.service.report(&app, &report).await?;
    Ok(StatusCode::ACCEPTED)
}
