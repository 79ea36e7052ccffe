//! What holds for every request to the console: who may post, what a page may load, and that a
//! refusal is a page too.

use axum::extract::Request;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use maud::html;
use patchway_client::wire::Problem;

use super::host::host;
use super::layout::Page;
use super::sign_in;
use crate::api::ApiError;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";

pub async fn guard(request: Request, next: Next) -> Response {
    let (is_post, uri) = (request.method() == Method::POST, request.uri().clone());
    let mut response = if is_post && is_cross_site(request.headers(), &uri) {
        ApiError::new(StatusCode::FORBIDDEN, "the form was sent from another site").into_response()
    } else {
        next.run(request).await
    };

    if let Some(Problem { title, detail, .. }) = response.extensions_mut().remove() {
        let page = if response.status() == StatusCode::UNAUTHORIZED {
            let wanted = uri.path_and_query().filter(|_| !is_post);
            sign_in::page(wanted.map_or("/", |path| path.as_str()), None, html! {})
        } else {
            Page::new(&title).render(html! {
                section.card.narrow {
                    h1 { (title) }
                    p.refusal role="alert" { (detail) }
                    p { "Go back to try again, or see " a href="/" { "all apps" } "." }
                }
            })
        };
        let (mut head, _) = response.into_parts();
        head.headers.remove(header::CONTENT_TYPE);
        head.headers.remove(header::CONTENT_LENGTH);
        response = (head, page).into_response();
    }
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

/// Whether a browser says that another origin sent this. It is what protects the sign-in form, which
/// has no session to tie a token to. Browsers send `Sec-Fetch-Site` only over HTTPS and to loopback.
fn is_cross_site(headers: &HeaderMap, uri: &Uri) -> bool {
    let text = |name| headers.get(name).map(|value: &HeaderValue| value.to_str().unwrap_or("?"));
    match (text("sec-fetch-site"), text("origin")) {
        (Some(site), _) => !matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => {
            origin.split_once("://").is_none_or(|(_, sender)| Some(sender) != host(headers, uri))
        }
        (None, None) => false,
    }
}
