//! Extractors that prove what a request may do. A handler takes one as its first argument.

use axum::extract::{FromRequestParts, RawPathParams};
use axum::http::request::Parts;
use axum::http::{HeaderName, StatusCode, header};
use patchway_client::wire::{AppName, Scope};

use super::client::Client;
use super::problem::{ApiError, Result};
use super::{Api, caching};
use crate::service::{self, Grant, Session};

/// With the session's cookie, it stands in for a token.
const CSRF_HEADER: &str = "x-csrf-token";

/// The secret in `Authorization: Bearer`.
pub fn bearer(parts: &Parts) -> Option<&str> {
    let (scheme, secret) =
        parts.headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(secret.trim())
}

fn required_bearer(parts: &Parts) -> Result<&str> {
    let detail = "this needs a token, as Authorization: Bearer TOKEN";
    bearer(parts).ok_or_else(|| ApiError::new(StatusCode::UNAUTHORIZED, detail))
}

/// Has `authenticate` judge `secret`, within its client's rate of failures.
pub async fn judge_token(
    api: &Api,
    secret: &str,
    client: Client,
    authenticate: impl Future<Output = service::Result<Grant>>,
) -> Result<Grant> {
    let failures = &api.rates.failed_sign_ins;
    // Only a token that a person chose can be guessed, so only such a one goes unread from a client
    // that is over the rate. The others keep working beside a neighbour whose token is revoked.
    if !service::is_token_secret(secret) {
        failures.check(client).await?;
    }
    let grant = authenticate.await;
    if matches!(grant, Err(service::Error::Unauthenticated(_))) {
        failures.charge(client).await?;
    }
    Ok(grant?)
}

/// The route's `{app}`, if it has one.
async fn route_app(parts: &mut Parts) -> Result<Option<AppName>> {
    let parameters = RawPathParams::from_request_parts(parts, &())
        .await
        .map_err(|why| ApiError::new(why.status(), why.body_text()))?;
    let app = parameters.iter().find(|&(name, _)| name == "app");
    let app = app.map(|(_, app)| app.parse::<AppName>()).transpose();
    app.map_err(|why| ApiError::new(StatusCode::BAD_REQUEST, why.to_string()))
}

/// A token that works, or a page of the console that acts for one. The handler looks at what it allows.
pub struct SignedIn(pub Grant);

impl FromRequestParts<Api> for SignedIn {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self> {
        if let Some(csrf) = parts.headers.get(CSRF_HEADER).filter(|_| bearer(parts).is_none()) {
            let csrf = csrf.to_str().unwrap_or_default().to_owned();
            let session = Session::from_request_parts(parts, api).await?;
            api.service.check_csrf(&session, &csrf)?;
            return Ok(Self(session.grant));
        }
        let (secret, client) = (required_bearer(parts)?, Client::of(parts, api));
        judge_token(api, secret, client, api.service.authenticate(secret)).await.map(Self)
    }
}

/// What a device's token allows, from memory.
pub async fn device_grant(parts: &Parts, api: &Api) -> Result<Grant> {
    let (secret, client) = (required_bearer(parts)?, Client::of(parts, api));
    judge_token(api, secret, client, api.service.authenticate_device(secret)).await
}

macro_rules! scoped {
    ($name:ident, $scope:ident) => {
        #[doc = concat!("A token with [`Scope::", stringify!($scope), "`] on the route's `{app}`,")]
        /// or on every app if the route names none.
        pub struct $name(#[allow(dead_code, reason = "few handlers look further")] pub Grant);

        impl FromRequestParts<Api> for $name {
            type Rejection = ApiError;

            async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self> {
                let SignedIn(grant) = SignedIn::from_request_parts(parts, api).await?;
                grant.require(Scope::$scope, route_app(parts).await?.as_ref())?;
                Ok(Self(grant))
            }
        }
    };
}

scoped!(CanRead, Read);
scoped!(CanPublish, Publish);
scoped!(CanAdminister, Admin);

/// A device of the route's `{app}`: anyone if the app is public, or else a token that can read it.
pub struct CanUpdate {
    /// The app is private, so the answer's URLs must be signed.
    pub private: bool,
}

impl CanUpdate {
    /// The `Cache-Control` of an answer to this device.
    pub fn caching(&self) -> [(HeaderName, &'static str); 1] {
        [(header::CACHE_CONTROL, if self.private { caching::NEVER } else { caching::ASK_AGAIN })]
    }
}

impl FromRequestParts<Api> for CanUpdate {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self> {
        let app = route_app(parts).await?;
        if let Some(app) = &app
            && !api.service.is_private(app).await?
        {
            return Ok(Self { private: false });
        }
        device_grant(parts, api).await?.require(Scope::Read, app.as_ref())?;
        Ok(Self { private: true })
    }
}
