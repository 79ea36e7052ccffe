//! What a cache between the server and its clients may keep.

use axum::Router;
use axum::http::{HeaderValue, header};
use tower_http::set_header::SetResponseHeaderLayer;

/// For every reply that does not say otherwise.
pub const NEVER: &str = "private, no-store";
/// For a public answer that any change may outdate. Fastly disregards a bare `no-cache`.
pub const ASK_AGAIN: &str = "no-cache, max-age=0";
/// For a public blob, whose URL names its bytes.
pub const FOR_EVER: &str = "public, max-age=31536000, immutable";

/// Has `routes` forbid caching by default. A cache that is told nothing may keep a reply, and replay
/// it to a client that lacks the token.
pub fn by_default_never<S: Clone + Send + Sync + 'static>(routes: Router<S>) -> Router<S> {
    let never = HeaderValue::from_static(NEVER);
    routes.layer(SetResponseHeaderLayer::if_not_present(header::CACHE_CONTROL, never))
}
