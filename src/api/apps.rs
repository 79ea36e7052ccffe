//! The admin route for an app's settings.

use axum::Json;
use axum::extract::State;
use patchway_client::wire::{AppName, AppSettings};

use super::Api;
use super::auth::CanAdminister;
use super::extract::{JsonBody, Path};
use super::problem::Result;

/// Make an app private or public, even before its first release
#[utoipa::path(
    put, path = "/v1/apps/{app}", tag = "admin", security(("token" = ["admin"])),
    params(("app" = AppName, Path)),
    request_body = AppSettings,
    responses((status = 200, description = "Its settings", body = AppSettings)),
)]
pub async fn configure_app(
    _: CanAdminister,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    JsonBody(settings): JsonBody<AppSettings>,
) -> Result<Json<AppSettings>> {
    api.service.configure_app(&app, settings.clone()).await?;
    Ok(Json(settings))
}
