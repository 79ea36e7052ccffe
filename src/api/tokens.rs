//! Admin routes for tokens.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use patchway_client::wire::{CreatedToken, NewToken, Token};

use super::Api;
use super::auth::CanAdminister;
use super::extract::{JsonBody, Path, Query};
use super::page::{Page, Paging};
use super::problem::Result;

/// Create a token
#[utoipa::path(
    post, path = "/v1/tokens", tag = "admin", security(("token" = ["admin"])),
    request_body = NewToken,
    responses((status = 201, description = "The only sight of its secret", body = CreatedToken)),
)]
pub async fn create_token(
    _: CanAdminister,
    State(api): State<Api>,
    JsonBody(new): JsonBody<NewToken>,
) -> Result<impl IntoResponse> {
    let created = api.service.create_token(new).await?;
    Ok((StatusCode::CREATED, Json(created)))
}

/// List tokens, latest first
#[utoipa::path(
    get, path = "/v1/tokens", tag = "admin", security(("token" = ["admin"])), params(Paging),
    responses((status = 200, description = "A page of tokens", body = Page<Token>)),
)]
pub async fn list_tokens(
    _: CanAdminister,
    State(api): State<Api>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Token>>> {
    let tokens = api.service.tokens(paging.cursor()?, paging.rows()).await?;
    Ok(Json(paging.page(tokens, |token| token.id.to_string())))
}

/// Revoke a token
#[utoipa::path(
    delete, path = "/v1/tokens/{id}", tag = "admin", security(("token" = ["admin"])),
    params(("id" = i64, Path)),
    responses(
        (status = 204, description = "It no longer works"),
        (status = 404, description = "There is no such token"),
    ),
)]
pub async fn revoke_token(
    _: CanAdminister,
    State(api): State<Api>,
    Path(id): Path<i64>,
) -> Result<StatusCode> {
    api.service.revoke_token(id).await?;
    Ok(StatusCode::NO_CONTENT)
}
