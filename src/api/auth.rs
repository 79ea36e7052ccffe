//! Who may use the admin routes.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use patchway_client::wire::Sha256;
use subtle::ConstantTimeEq;

use super::Api;
use super::problem::{ApiError, Result};

/// The admin token's hash. Comparing hashes hides even the token's length.
#[derive(Clone, Copy)]
pub struct AdminToken(Sha256);

impl AdminToken {
    pub fn new(token: &str) -> Self {
        Self(Sha256::of(token.trim().as_bytes()))
    }

    fn matches(&self, presented: &str) -> bool {
        self.0.as_bytes().ct_eq(Self::new(presented).0.as_bytes()).into()
    }
}

/// Proof that a request carries the admin token. A handler that takes it is an admin route.
pub struct Admin;

impl FromRequestParts<Api> for Admin {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self> {
        let presented = parts
            .headers
            .get(header::AUTHORIZATION)
            .and_then(|value| value.to_str().ok()?.split_once(' '))
            .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"));
        let refusal = match presented {
            Some((_, token)) if api.admin_token.matches(token) => return Ok(Self),
            Some(_) => "the token is not this server's admin token",
            None => "this route needs the admin token, as Authorization: Bearer TOKEN",
        };
        Err(ApiError::new(StatusCode::UNAUTHORIZED, refusal))
    }
}
