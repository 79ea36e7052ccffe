//! The parts of openapi.yaml that no single handler owns.

use axum::extract::State;
use axum::http::header;
use axum::response::IntoResponse;
use patchway_client::wire::{AppName, ChannelName, Platform, Problem, Sha256, UploadId, Version};
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, RefOr, Response};
use utoipa::{OpenApi, ToSchema};

use super::{Api, problem};

#[derive(OpenApi)]
#[openapi(
    info(title = "Patchway"),
    components(schemas(AppName, ChannelName, Platform, Problem, Sha256, UploadId, Version))
)]
pub struct Document;

/// A file's bytes.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
pub struct Binary(#[expect(dead_code, reason = "only the schema is used")] Vec<u8>);

/// This document
#[utoipa::path(
    get, path = "/openapi.yaml", tag = "monitoring",
    responses((status = 200, description = "OpenAPI 3.1", content_type = "application/yaml")),
)]
pub async fn get_openapi(State(api): State<Api>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/yaml")], api.openapi.get().cloned().unwrap_or_default())
}

/// Adds what holds for every route to the handlers' annotations, and writes the document out.
pub fn render(mut document: utoipa::openapi::OpenApi) -> anyhow::Result<String> {
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", bearer);
    for path in document.paths.paths.values_mut() {
        let operations = [&mut path.get, &mut path.put, &mut path.post, &mut path.delete];
        operations.into_iter().flatten().for_each(describe_errors);
    }
    Ok(document.to_yaml()?)
}

fn is_json(body: &impl serde::Serialize) -> bool {
    serde_json::to_value(body).is_ok_and(|body| body["content"]["application/json"].is_object())
}

fn describe_errors(operation: &mut Operation) {
    let has_input = operation.parameters.is_some() || operation.request_body.is_some();
    let has_json = operation.request_body.as_ref().is_some_and(is_json);
    let responses = &mut operation.responses.responses;
    for (status, description, applies) in [
        ("400", "The request is malformed", has_input),
        ("401", "The token is missing, unknown or revoked", operation.security.is_some()),
        ("403", "The token or the signed URL does not allow this", operation.security.is_some()),
        ("408", "The body took too long", has_json),
        ("413", "The body is too large", has_json),
        ("429", "The client is over a rate", operation.security.is_some()),
        ("503", "A dependency failed, or the server or its queue is full", true),
    ] {
        if applies {
            responses.entry(status.into()).or_insert(Response::new(description).into());
        }
    }
    for (_, response) in responses.range_mut("400".to_owned()..) {
        if let RefOr::T(response) = response {
            let body = Content::new(Some(Ref::from_schema_name(Problem::name())));
            response.content.insert(problem::MEDIA_TYPE.into(), body.into());
        }
    }
}
