//! The update check.

use axum::Json;
use axum::extract::State;
use axum::response::IntoResponse;
use patchway_client::wire::{AppName, ChannelName, FullPlan, Sha256, Version};
use patchway_delta::Encoding;
use serde::Deserialize;
use utoipa::IntoParams;

use super::Api;
use super::auth::CanUpdate;
use super::extract::{OnPlatform, Path, Query};
use super::problem::Result;
use crate::planner::Accepted;
use crate::service::{Base, UpdateCheck};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct UpdateQuery {
    /// The hash of the client's file. It wins over `from`.
    from_sha256: Option<Sha256>,
    /// The version that the client has.
    from: Option<Version>,
    /// The version that it wants. Default: the head of `channel`.
    to: Option<Version>,
    /// Default: `stable`.
    channel: Option<ChannelName>,
    /// The formats that it can apply, comma-separated. Default: all.
    formats: Option<String>,
    /// The latest revision of the `native` format that it can apply; 0 is none. Default: 1.
    #[param(value_type = Option<u64>, maximum = 4294967295_u32)]
    native_revision: Option<u32>,
    /// Any text that stays the same for a client. It places it in rollouts, and is never stored.
    #[param(max_length = 128)]
    client_id: Option<String>,
    /// It can apply several patches in a row.
    chain: Option<bool>,
    /// It takes a release that is a folder.
    folders: Option<bool>,
    /// The compressions in which it takes the full file, comma-separated. The server has `zstd`.
    full_encodings: Option<String>,
}

/// Check for an update
#[utoipa::path(
    get, path = "/v1/apps/{app}/update", tag = "client", security((), ("token" = ["read"])),
    params(("app" = AppName, Path), OnPlatform, UpdateQuery),
    responses(
        (status = 200, description = "The plan", body = FullPlan),
        (status = 404, description = "There is no such release, or the channel is empty"),
        (status = 409, description = "The release is a folder, and `folders` is not set"),
    ),
)]
pub async fn check_update(
    device: CanUpdate,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(platform): Query<OnPlatform>,
    Query(query): Query<UpdateQuery>,
) -> Result<impl IntoResponse> {
    let check = UpdateCheck {
        track: platform.track(app),
        base: query.from_sha256.map(Base::File).or(query.from.map(Base::Version)),
        to: query.to,
        channel: query.channel.unwrap_or_default(),
        client_id: query.client_id,
        follows_chains: query.chain.unwrap_or(false),
        takes_folders: query.folders.unwrap_or(false),
        takes_copy: query
            .full_encodings
            .unwrap_or_default()
            .split(',')
            .any(|it| it.trim() == Encoding::Zstd.name()),
        accepted: Accepted::new(&query.formats.unwrap_or_default(), query.native_revision),
    };
    let mut plan = api.service.plan(&check).await?;
    if device.private {
        api.service.sign_urls(&mut plan);
    }
    Ok((device.caching(), Json(plan)))
}
