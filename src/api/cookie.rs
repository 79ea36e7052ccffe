//! The cookie that holds a session's secret.

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderName, StatusCode, header};

use super::problem::{ApiError, Result};
use super::{Api, Prefix};
use crate::service::{SESSION_LIFE, Session};

const NAME: &str = "patchway_session";

/// The header that stores `secret`, or that removes the cookie if there is none.
pub fn set(secret: Option<&str>, https: bool, prefix: &Prefix) -> [(HeaderName, String); 1] {
    let (value, life) = secret.map_or(("", 0), |secret| (secret, SESSION_LIFE.as_secs()));
    let secure = if https { "; Secure" } else { "" };
    let path = prefix.join("/");
    let cookie =
        format!("{NAME}={value}; Max-Age={life}; Path={path}; HttpOnly; SameSite=Strict{secure}");
    [(header::SET_COOKIE, cookie)]
}

/// The browser's session. It proves who sent a request, but not that they meant to.
impl FromRequestParts<Api> for Session {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self> {
        let lines = parts.headers.get_all(header::COOKIE).iter();
        // Another site's cookie on this host need not be ASCII.
        let mut cookies = lines.flat_map(|line| line.as_bytes().split(|&byte| byte == b';'));
        let secret = cookies.find_map(|cookie| {
            str::from_utf8(cookie).ok()?.trim().strip_prefix(NAME)?.strip_prefix('=')
        });
        let secret =
            secret.ok_or_else(|| ApiError::new(StatusCode::UNAUTHORIZED, "sign in first"))?;
        Ok(api.service.session(secret).await?)
    }
}
