//! The web console: pages rendered here, over the same [`Service`](crate::service::Service) as the API.
//!
//! Every page and form works without its script, except the upload, which the script sends to the
//! API's own route. All text reaches a page through `maud`, which escapes it.

mod app;
mod apps;
mod channels;
mod charts;
mod forms;
mod guard;
mod host;
mod layout;
mod links;
mod pair;
mod patches;
mod prefix;
mod sign_in;
mod text;

use axum::http::{StatusCode, header};
use axum::routing::{MethodRouter, any, get, post};
use axum::{Extension, Router, middleware};

use crate::api::{Api, ApiError};

/// The console's routes, for a server that does or does not speak `https` itself.
pub fn routes(https: bool) -> Router<Api> {
    Router::new()
        .route("/", get(apps::page))
        .route("/console/apps/{app}", get(app::page))
        .route("/console/apps/{app}/channels", post(channels::change))
        .route("/console/apps/{app}/patches", get(patches::page).post(pair::build))
        .route("/console/apps/{app}/pairs/{from}/{to}", get(pair::page))
        .route("/console/sign-in", post(sign_in::sign_in))
        .route("/console/sign-out", post(sign_in::sign_out))
        .route(layout::STYLE, asset("text/css", include_str!("assets/console.css")))
        .route(layout::SCRIPT, asset("text/javascript", include_str!("assets/console.js")))
        .route(layout::ICON, asset("image/svg+xml", include_str!("assets/icon.svg")))
        .route("/console/{*rest}", any(async || no_page(StatusCode::NOT_FOUND)))
        .method_not_allowed_fallback(async || no_page(StatusCode::METHOD_NOT_ALLOWED))
        .route_layer(middleware::from_fn(guard::guard))
        .route_layer(middleware::from_fn(prefix::add_prefix))
        .route_layer(Extension(sign_in::Https(https)))
}

fn no_page(status: StatusCode) -> ApiError {
    ApiError::new(status, "there is no such page")
}

fn asset(media_type: &'static str, text: &'static str) -> MethodRouter<Api> {
    get(async move || ([(header::CONTENT_TYPE, format!("{media_type}; charset=utf-8"))], text))
}
