//! Admin routes that publish a release, and tell what came of that.

use axum::Json;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use patchway_client::wire::{
    AppName, ChannelName, Platform, ReleaseDetails, Scope, Signature, UploadId, UploadState,
    Version,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::auth::CanPublish;
use super::extract::{Path, Query};
use super::limits::UploadSlot;
use super::openapi::Binary;
use super::problem::{ApiError, Result};
use super::{Api, headers};
use crate::catalog::Track;
use crate::service::{Receipt, Upload};

/// `curl --data-binary` sends the same media type as `curl -d`, so this cannot be a refusal.
const MAY_BE_MANGLED: &str = "the body came as a form, and `curl -d` drops a file's line breaks; \
     compare the SHA-256 with your file's, and upload with `curl -T`";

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
    /// The body is a zip or a tar, and what it holds is to be released as a folder.
    folder: Option<bool>,
}

/// A release that was uploaded.
#[derive(Serialize, ToSchema)]
pub struct Uploaded {
    #[serde(flatten)]
    release: ReleaseDetails,
    /// It was withdrawn until now.
    restored: bool,
    /// What will go wrong on some of the channel's clients, and the remedy.
    warnings: Vec<String>,
}

/// Publish a release
///
/// Once the last byte is in, the server finishes whatever becomes of the connection.
#[utoipa::path(
    put, path = "/v1/apps/{app}/releases/{version}", tag = "admin", security(("token" = ["publish"])),
    params(
        ("app" = AppName, Path), ("version" = Version, Path), Destination,
        ("Content-Digest" = Option<String>, Header, description = "`sha-256=:BASE64:` of the body"),
        ("Patchway-Signature" = Option<Signature>, Header, description = "The publisher's signature"),
        ("Patchway-Upload-Id" = Option<UploadId>, Header, description = "A new id, to ask by if the answer is lost"),
    ),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses(
        (status = 201, description = "Published", body = Uploaded),
        (status = 200, description = "The version already holds these bytes", body = Uploaded),
        (status = 403, description = "The token may not publish, or may not restore a withdrawn release"),
        (status = 404, description = "There is no such release to repair"),
        (status = 409, description = "The version holds other bytes"),
        (status = 413, description = "The file is over the upload limit"),
        (status = 415, description = "The body is not the bare file"),
        (status = 507, description = "The server's disk has no room for the file"),
    ),
)]
pub async fn publish(
    CanPublish(grant): CanPublish,
    _slot: UploadSlot,
    State(api): State<Api>,
    Path((app, version)): Path<(AppName, Version)>,
    Query(to): Query<Destination>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<Uploaded>)> {
    headers::require_whole_file(&headers)?;
    let upload = Upload {
        track: Track { app: app.clone(), platform: to.platform.unwrap_or_default() },
        version,
        channel: to.channel.unwrap_or_default(),
        rollout_percent: to.rollout_percent,
        signature: headers::parsed(&headers, Signature::HEADER)?,
        claimed_size: headers::content_length(&headers),
        claimed_sha256: headers::content_digest(&headers)?,
        is_folder: to.folder.unwrap_or(false),
        may_restore: grant.scope() >= Scope::Admin,
    };
    let id = headers::parsed(&headers, UploadId::HEADER)?;
    let store = async {
        let body = body.into_data_stream();
        let receipt = match to.repair {
            Some(true) => api.service.repair(&upload, body).await,
            _ => api.service.publish(&upload, body).await,
        };
        receipt.map_err(ApiError::from)
    };
    let Receipt { record, created, restored, mut warnings } = match id {
        Some(id) => api.service.follow_upload(&app, &id, store, outcome).await?,
        None => store.await?,
    };
    if headers::is_form(&headers) && upload.claimed_sha256.is_none() {
        warnings.push(MAY_BE_MANGLED.into());
    }
    let status = if created { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, Json(Uploaded { release: record.into(), restored, warnings })))
}

fn outcome(result: &Result<Receipt>) -> UploadState {
    match result {
        &Ok(Receipt { ref record, created, restored, .. }) => {
            UploadState::Done { release: record.release.clone(), created, restored }
        }
        Err(error) => UploadState::Failed { problem: error.problem() },
    }
}

/// Ask what came of an upload
#[utoipa::path(
    get, path = "/v1/apps/{app}/uploads/{id}", tag = "admin", security(("token" = ["publish"])),
    params(("app" = AppName, Path), ("id" = UploadId, Path, description = "Its `Patchway-Upload-Id`")),
    responses(
        (status = 200, description = "Where it stands", body = UploadState),
        (status = 404, description = "It never arrived, its server died, or it is over an hour old"),
    ),
)]
pub async fn get_upload(
    _: CanPublish,
    State(api): State<Api>,
    Path((app, id)): Path<(AppName, UploadId)>,
) -> Result<Json<UploadState>> {
    Ok(Json(api.service.upload_state(&app, &id).await?))
}
