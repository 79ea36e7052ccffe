//! Routes that show and move channels.

use axum::Json;
use axum::extract::State;
use patchway_client::wire::{
    AppName, ChannelDetails, ChannelName, Rollback, SetChannel, SignChannel,
};

use super::Api;
use super::auth::{CanPublish, CanRead};
use super::extract::{JsonBody, OnPlatform, Path, Query};
use super::page::{Page, Paging};
use super::problem::Result;

/// A comma sorts before every character of a name, so cursors sort as channels do.
fn cursor(ChannelDetails { channel, .. }: &ChannelDetails) -> String {
    format!("{},{}", channel.name, channel.platform)
}

/// List an app's channels on every platform, by name
#[utoipa::path(
    get, path = "/v1/apps/{app}/channels", tag = "admin", security(("token" = ["read"])),
    params(("app" = AppName, Path), Paging),
    responses(
        (status = 200, description = "A page of channels", body = Page<ChannelDetails>),
        (status = 404, description = "There is no such app"),
    ),
)]
pub async fn list_channels(
    _: CanRead,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<ChannelDetails>>> {
    let after: String = paging.cursor()?.unwrap_or_default();
    let channels = api.service.channels(&app).await?.into_iter();
    let rows = channels.filter(|channel| cursor(channel) > after).take(paging.rows() as usize);
    Ok(Json(paging.page(rows.collect(), cursor)))
}

/// Show a channel
#[utoipa::path(
    get, path = "/v1/apps/{app}/channels/{channel}", tag = "admin", security(("token" = ["read"])),
    params(("app" = AppName, Path), ("channel" = ChannelName, Path), OnPlatform),
    responses(
        (status = 200, description = "The channel", body = ChannelDetails),
        (status = 404, description = "It is empty"),
    ),
)]
pub async fn get_channel(
    _: CanRead,
    State(api): State<Api>,
    Path((app, channel)): Path<(AppName, ChannelName)>,
    Query(platform): Query<OnPlatform>,
) -> Result<Json<ChannelDetails>> {
    Ok(Json(api.service.channel(&platform.track(app), &channel).await?))
}

/// Point a channel at a release, or change its rollout
#[utoipa::path(
    put, path = "/v1/apps/{app}/channels/{channel}", tag = "admin", security(("token" = ["publish"])),
    params(("app" = AppName, Path), ("channel" = ChannelName, Path), OnPlatform),
    request_body = SetChannel,
    responses(
        (status = 200, description = "The channel", body = ChannelDetails),
        (status = 404, description = "The version is unknown or withdrawn"),
        (status = 409, description = "Its head is not `from`"),
    ),
)]
pub async fn set_channel(
    _: CanPublish,
    State(api): State<Api>,
    Path((app, channel)): Path<(AppName, ChannelName)>,
    Query(platform): Query<OnPlatform>,
    JsonBody(request): JsonBody<SetChannel>,
) -> Result<Json<ChannelDetails>> {
    Ok(Json(api.service.set_channel(&platform.track(app), &channel, &request).await?))
}

/// Stop all of a channel's open rollouts
#[utoipa::path(
    post, path = "/v1/apps/{app}/channels/{channel}/pause", tag = "admin", security(("token" = ["publish"])),
    params(("app" = AppName, Path), ("channel" = ChannelName, Path), OnPlatform),
    responses(
        (status = 200, description = "The channel", body = ChannelDetails),
        (status = 404, description = "It is empty"),
    ),
)]
pub async fn pause_channel(
    _: CanPublish,
    State(api): State<Api>,
    Path((app, channel)): Path<(AppName, ChannelName)>,
    Query(platform): Query<OnPlatform>,
) -> Result<Json<ChannelDetails>> {
    Ok(Json(api.service.pause(&platform.track(app), &channel, true).await?))
}

/// End a pause
#[utoipa::path(
    post, path = "/v1/apps/{app}/channels/{channel}/resume", tag = "admin", security(("token" = ["publish"])),
    params(("app" = AppName, Path), ("channel" = ChannelName, Path), OnPlatform),
    responses(
        (status = 200, description = "The channel", body = ChannelDetails),
        (status = 404, description = "It is empty"),
    ),
)]
pub async fn resume_channel(
    _: CanPublish,
    State(api): State<Api>,
    Path((app, channel)): Path<(AppName, ChannelName)>,
    Query(platform): Query<OnPlatform>,
) -> Result<Json<ChannelDetails>> {
    Ok(Json(api.service.pause(&platform.track(app), &channel, false).await?))
}

/// Send all of a channel's clients to its fallback
#[utoipa::path(
    post, path = "/v1/apps/{app}/channels/{channel}/rollback", tag = "admin",
    security(("token" = ["publish"])),
    params(("app" = AppName, Path), ("channel" = ChannelName, Path), OnPlatform),
    request_body = Option<Rollback>,
    responses(
        (status = 200, description = "The channel", body = ChannelDetails),
        (status = 404, description = "It is empty"),
        (status = 409, description = "It has no fallback, or its head is not `from`"),
    ),
)]
pub async fn roll_back_channel(
    _: CanPublish,
    State(api): State<Api>,
    Path((app, channel)): Path<(AppName, ChannelName)>,
    Query(platform): Query<OnPlatform>,
    JsonBody(request): JsonBody<Option<Rollback>>,
) -> Result<Json<ChannelDetails>> {
    let request = request.unwrap_or_default();
    Ok(Json(api.service.roll_back(&platform.track(app), &channel, &request).await?))
}

/// Give releases of a channel new signatures, and move nothing
#[utoipa::path(
    post, path = "/v1/apps/{app}/channels/{channel}/sign", tag = "admin",
    security(("token" = ["publish"])),
    params(("app" = AppName, Path), ("channel" = ChannelName, Path), OnPlatform),
    request_body = SignChannel,
    responses(
        (status = 200, description = "The channel", body = ChannelDetails),
        (status = 404, description = "It is empty"),
        (status = 409, description = "It does not have one of the versions"),
    ),
)]
pub async fn sign_channel(
    _: CanPublish,
    State(api): State<Api>,
    Path((app, channel)): Path<(AppName, ChannelName)>,
    Query(platform): Query<OnPlatform>,
    JsonBody(request): JsonBody<SignChannel>,
) -> Result<Json<ChannelDetails>> {
    Ok(Json(api.service.sign_channel(&platform.track(app), &channel, &request).await?))
}
