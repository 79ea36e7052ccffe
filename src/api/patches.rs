//! Routes that list, build and fetch patches.

use std::collections::HashMap;

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Redirect, Response};
use patchway_client::wire::{AppName, BuildResponse, Patch, Version};
use patchway_delta::{Encoding, Format};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::auth::{CanPublish, CanRead, CanUpdate};
use super::client::Client;
use super::extract::{JsonBody, OnPlatform, Path, Query};
use super::page::{Page, Paging};
use super::prefix::Prefix;
use super::problem::Result;
use super::{Api, headers};
use crate::by_name::Named;
use crate::catalog::{PatchKey, PatchRecord};
use crate::planner::{blob_url, revisions};
use crate::service::Pair;

/// A patch as the API shows it, with the releases that it joins if they are known.
fn describe(patch: PatchRecord, pair: Option<&Pair>) -> Patch {
    let sha256 = patch.ready().map(|built| built.sha256);
    Patch {
        from: pair.map(|pair| pair.old.release.version.clone()),
        to: pair.map(|pair| pair.new.release.version.clone()),
        platform: pair.map(|pair| pair.new.release.platform.clone()),
        from_sha256: patch.key.old,
        to_sha256: patch.key.new,
        format: patch.key.format.name().into(),
        encoding: patch.key.encoding.name().into(),
        state: patch.state.to_string(),
        refining: patch.refining,
        attempts: patch.attempts,
        full_size: patch.new_size,
        size: patch.built.map(|built| built.size),
        revision: patch.built.and_then(|built| built.revision),
        sha256,
        url: sha256.map(blob_url),
        build_ms: patch.built.map(|built| built.build_ms),
        cross_checked: patch.built.is_some_and(|built| built.cross_checked),
        reason: patch.reason,
    }
}

/// List an app's patches, latest first
#[utoipa::path(
    get, path = "/v1/apps/{app}/patches", tag = "admin", security(("token" = ["read"])),
    params(("app" = AppName, Path), Paging),
    responses(
        (status = 200, description = "A page of patches", body = Page<Patch>),
        (status = 404, description = "There is no such app"),
    ),
)]
pub async fn list_patches(
    _: CanRead,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Patch>>> {
    let patches = api.service.patches(&app, paging.cursor()?, paging.rows()).await?;
    let Page { items, next_cursor } = paging.page(patches, |patch| patch.id.to_string());
    let named = api.service.name_patches(&app, items.clone()).await?;
    let pairs: HashMap<_, _> = named.iter().map(|named| (named.patch.id, &named.pair)).collect();
    let items = items.into_iter().map(|patch| {
        let pair = pairs.get(&patch.id).copied();
        describe(patch, pair)
    });
    Ok(Json(Page { items: items.collect(), next_cursor }))
}

/// A pair to build.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BuildRequest {
    from: Version,
    to: Version,
    /// Default: the format that suits the pair best.
    #[serde(default)]
    #[schema(value_type = Vec<String>)]
    formats: Vec<Named<Format>>,
    /// The latest revision that a `native` patch may need. Default: the newest, or 1 once the
    /// newest is known to need more.
    #[schema(value_type = Option<u64>, maximum = 4294967295_u32)]
    native_revision: Option<u32>,
}

/// Build a pair now, or try it again
#[utoipa::path(
    post, path = "/v1/apps/{app}/patches", tag = "admin", security(("token" = ["publish"])),
    params(("app" = AppName, Path), OnPlatform),
    request_body = BuildRequest,
    responses(
        (status = 202, description = "Queued, or ready already", body = BuildResponse),
        (status = 404, description = "A version is unknown, or the target is withdrawn"),
        (status = 422, description = "Both versions are the same file"),
    ),
)]
pub async fn build_patches(
    _: CanPublish,
    State(api): State<Api>,
    Path(app): Path<AppName>,
    Query(platform): Query<OnPlatform>,
    JsonBody(request): JsonBody<BuildRequest>,
) -> Result<(StatusCode, Json<BuildResponse>)> {
    let pair = api.service.pair(&platform.track(app), &request.from, &request.to).await?;
    let formats: Vec<_> = request.formats.iter().map(|format| format.0).collect();
    let patches = api.service.build_formats(&pair, &formats, request.native_revision).await?;
    let items = patches.into_iter().map(|patch| describe(patch, Some(&pair))).collect();
    Ok((StatusCode::ACCEPTED, Json(BuildResponse { items })))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PatchKind {
    /// Default: the format that suits the pair best.
    #[param(value_type = Option<String>)]
    pub format: Option<Named<Format>>,
    /// `xz`, `zstd` or `none`. Default: the format's own.
    #[param(value_type = Option<String>)]
    pub encoding: Option<Named<Encoding>>,
    /// The latest revision of the `native` format that the client can apply; 0 is none. Default: 1.
    #[param(value_type = Option<u64>, maximum = 4294967295_u32)]
    pub native_revision: Option<u32>,
}

impl PatchKind {
    pub fn key(self, pair: &Pair) -> Result<PatchKey> {
        let (format, encoding) = (self.format.map(|it| it.0), self.encoding.map(|it| it.0));
        Ok(pair.key(format, encoding, revisions::of_client(self.native_revision))?)
    }
}

/// Fetch the patch between two versions
#[utoipa::path(
    get, path = "/v1/apps/{app}/patches/{from}/{to}", tag = "client", security((), ("token" = ["read"])),
    params(
        ("app" = AppName, Path), ("from" = Version, Path), ("to" = Version, Path),
        OnPlatform, PatchKind,
        ("Prefer" = Option<String>, Header, description = "`wait=N` waits up to N seconds, 60 at most"),
    ),
    responses(
        (status = 307, description = "It is ready", headers(("Location" = String))),
        (status = 202, description = "It is being built", headers(("Retry-After" = u32))),
        (status = 404, description = "A version is unknown, or the target is withdrawn"),
        (status = 422, description = "The format cannot serve this pair"),
    ),
)]
#[expect(clippy::too_many_arguments, reason = "each is an extractor")]
pub async fn get_patch(
    device: CanUpdate,
    client: Client,
    prefix: Prefix,
    State(api): State<Api>,
    Path((app, from, to)): Path<(AppName, Version, Version)>,
    Query(platform): Query<OnPlatform>,
    Query(kind): Query<PatchKind>,
    headers: HeaderMap,
) -> Result<Response> {
    let pair = api.service.known_pair(&platform.track(app), &from, &to).await?;
    let key = kind.key(&pair)?;
    let mut blob = api.service.ready_patch(&key).await?;
    if blob.is_none() {
        api.rates.patches.charge(client).await?;
        blob = api.service.patch(&pair, &key, headers::preferred_wait(&headers)).await?;
    }
    Ok(match blob {
        Some(blob) => {
            let url = if device.private { api.service.signed_url(blob) } else { blob_url(blob) };
            (device.caching(), Redirect::temporary(&prefix.join(&url))).into_response()
        }
        None => {
            (StatusCode::ACCEPTED, device.caching(), [(header::RETRY_AFTER, "2")]).into_response()
        }
    })
}
