//! The HTTP API: thin handlers over [`Service`], whose annotations make up openapi.yaml.

mod apps;
mod auth;
mod blobs;
mod caching;
mod channels;
mod client;
pub mod cookie;
mod extract;
mod headers;
mod limits;
mod monitoring;
mod openapi;
mod page;
mod patches;
mod prefix;
mod problem;
mod rates;
mod releases;
mod reports;
mod server;
mod tokens;
mod updates;
mod uploads;

use std::ops::Deref;
use std::sync::{Arc, OnceLock};

use axum::http::{Method, StatusCode, Uri};
use axum::routing::get;
use axum::{Router, middleware};
use bytes::Bytes;
use tokio::sync::Semaphore;
use utoipa::OpenApi;
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouterExt};
use utoipa_axum::routes;

use crate::service::Service;
pub use auth::judge_token;
pub use client::Client;
pub use extract::{OnPlatform, Path, Query, SmallBody};
pub use limits::{ConnectionLimits, RequestLimits};
pub use monitoring::worker_router;
pub use page::Paging;
pub use patches::PatchKind;
pub use prefix::Prefix;
pub use problem::{ApiError, Result};
use rates::{Rates, WithinReportRate};
pub use releases::PlatformFilter;
pub use server::{Server, Site, Tls};

/// What every handler can reach. It is cloned several times for each request, so it is one pointer.
#[derive(Clone)]
pub struct Api(Arc<Shared>);

pub struct Shared {
    pub service: Service,
    limits: RequestLimits,
    rates: Rates,
    uploads: Arc<Semaphore>,
    openapi: OnceLock<Bytes>,
}

impl Deref for Api {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl Api {
    pub fn new(service: Service, limits: RequestLimits) -> Self {
        let uploads = Semaphore::new(limits.max_concurrent_uploads as usize).into();
        let rates = Rates::new(&limits);
        Self(Arc::new(Shared { service, limits, rates, uploads, openapi: OnceLock::new() }))
    }

    /// What a server's main address answers: the API and the `console`.
    pub fn site(&self, console: Router<Self>, with_metrics: bool) -> anyhow::Result<Site> {
        let mut routes = self.routes();
        if with_metrics {
            routes = routes.routes(routes!(monitoring::get_metrics));
        }
        let (routes, mut document) = routes.split_for_parts();
        let (probes, probes_document) = probes().split_for_parts();
        document.merge(probes_document);
        let document = openapi::render(document)?;
        self.openapi.get_or_init(|| document.into());

        let routes = limits::shed_load(routes.merge(console), self.limits.max_requests);
        let routes = routes.merge(probes.clone());
        Ok(Site {
            routes: self.finish(routes.fallback(no_route)),
            when_full: self.finish(probes.fallback(async || limits::full("connections"))),
        })
    }

    /// What an address that is set apart for monitoring answers.
    pub fn monitoring_site(&self) -> Site {
        let routes = Router::from(probes()).route("/metrics", get(monitoring::get_metrics));
        self.finish(routes.fallback(no_route)).into()
    }

    fn routes(&self) -> OpenApiRouter<Self> {
        let report_rate =
            middleware::from_extractor_with_state::<WithinReportRate, _>(self.clone());
        OpenApiRouter::with_openapi(openapi::Document::openapi())
            .routes(routes!(releases::list_apps))
            .routes(routes!(apps::configure_app))
            .routes(routes!(releases::list_releases))
            .routes(routes!(uploads::publish, releases::withdraw))
            .routes(routes!(uploads::get_upload))
            .routes(routes!(patches::list_patches, patches::build_patches))
            .routes(routes!(patches::get_patch))
            .routes(routes!(tokens::create_token, tokens::list_tokens))
            .routes(routes!(tokens::revoke_token))
            .routes(routes!(channels::list_channels))
            .routes(routes!(channels::get_channel, channels::set_channel))
            .routes(routes!(channels::pause_channel))
            .routes(routes!(channels::resume_channel))
            .routes(routes!(channels::roll_back_channel))
            .routes(routes!(channels::sign_channel))
            .routes(routes!(updates::check_update))
            .routes(routes!(reports::report).layer(report_rate))
            .routes(routes!(blobs::get_blob))
            .routes(routes!(openapi::get_openapi))
    }

    fn finish(&self, routes: Router<Self>) -> Router {
        let routes = routes.method_not_allowed_fallback(async |method: Method| {
            ApiError::new(StatusCode::METHOD_NOT_ALLOWED, format!("this route has no {method}"))
        });
        caching::by_default_never(routes)
            .layer(middleware::from_fn_with_state(self.clone(), monitoring::observe))
            .with_state(self.clone())
    }
}

/// The routes that answer however busy the server is.
fn probes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(monitoring::health)).routes(routes!(monitoring::readiness))
}

async fn no_route(uri: Uri) -> ApiError {
    let detail = format!("there is no route {}; see /openapi.yaml", uri.path());
    ApiError::new(StatusCode::NOT_FOUND, detail)
}
