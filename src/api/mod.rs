//! The HTTP API: thin handlers over [`Service`], whose annotations make up openapi.yaml.

mod auth;
mod blobs;
mod channels;
mod extract;
mod headers;
mod monitoring;
mod openapi;
mod page;
mod patches;
mod problem;
mod releases;
mod reports;
mod tokens;
mod updates;

use std::sync::Arc;
use std::time::Duration;

use axum::http::{Method, StatusCode, Uri};
use axum::serve::ListenerExt;
use axum::{Router, middleware};
use bytes::Bytes;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::service::Service;
pub use monitoring::worker_router;
use problem::ApiError;

/// What every handler can reach.
#[derive(Clone)]
struct Api {
    service: Arc<Service>,
    openapi: Bytes,
}

/// Every route of a server.
pub fn router(service: Service) -> anyhow::Result<Router> {
    let (router, document) = OpenApiRouter::with_openapi(openapi::Document::openapi())
        .routes(routes!(releases::list_apps))
        .routes(routes!(releases::list_releases))
        .routes(routes!(releases::publish, releases::withdraw))
        .routes(routes!(patches::list_patches, patches::build_patches))
        .routes(routes!(patches::get_patch))
        .routes(routes!(tokens::create_token, tokens::list_tokens))
        .routes(routes!(tokens::revoke_token))
        .routes(routes!(channels::list_channels))
        .routes(routes!(channels::get_channel, channels::set_channel))
        .routes(routes!(channels::pause_channel))
        .routes(routes!(channels::resume_channel))
        .routes(routes!(channels::roll_back_channel))
        .routes(routes!(updates::check_update))
        .routes(routes!(reports::report))
        .routes(routes!(blobs::get_blob))
        .routes(routes!(monitoring::health))
        .routes(routes!(monitoring::readiness))
        .routes(routes!(monitoring::get_metrics))
        .routes(routes!(openapi::get_openapi))
        .split_for_parts();
    let api = Api { service: service.into(), openapi: openapi::render(document)?.into() };
    Ok(router
        .fallback(async |uri: Uri| {
            let detail = format!("there is no route {}; see /openapi.yaml", uri.path());
            ApiError::new(StatusCode::NOT_FOUND, detail)
        })
        .method_not_allowed_fallback(async |method: Method| {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route has no {method}"))
        })
        .layer(middleware::from_fn_with_state(api.clone(), monitoring::observe))
        .with_state(api))
}

/// Serves until `shutdown`, and then gives the requests under way up to `grace` to finish.
pub async fn serve(
    listener: TcpListener,
    router: Router,
    shutdown: &CancellationToken,
    grace: Duration,
) -> std::io::Result<()> {
    // Without it, a small body waits for the acknowledgement of its headers.
    let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
    let server =
        axum::serve(listener, router).with_graceful_shutdown(shutdown.clone().cancelled_owned());
    let out_of_time = async {
        shutdown.cancelled().await;
        tokio::time::sleep(grace).await;
        tracing::warn!("dropping the requests that are still under way");
    };
    tokio::select! {
        result = server => result,
        () = out_of_time => Ok(()),
    }
}
