//! Sessions, which let a browser act for a token without keeping it.

use std::time::Duration;

use patchway_client::wire::Sha256;

use super::tokens::random_hex;
use super::{Error, Grant, Result, Service};

/// A working day. Trades signing in again for how long a forgotten browser stays signed in.
pub const SESSION_LIFE: Duration = Duration::from_hours(12);

const CSRF: &str = "csrf";

/// A session whose token still works.
pub struct Session {
    pub grant: Grant,
    /// What its pages send back, to show that a request comes from them.
    pub csrf: String,
    id: Sha256,
}

impl Service {
    /// Opens a session for a token that [`Self::authenticate`] has passed, and returns its secret.
    pub async fn open_session(&self, token: &str) -> Result<String> {
        let (secret, token) = (random_hex(), Sha256::of(token.as_bytes()));
        let is_admin = token == self.access.admin_token;
        let credential = if is_admin { self.admin_credential(&secret) } else { token };
        let id = Sha256::of(secret.as_bytes());
        self.node.catalog.open_session(id, credential, SESSION_LIFE).await?;
        Ok(secret)
    }

    /// The session with this secret. Revoking or changing its token ends it.
    pub async fn session(&self, secret: &str) -> Result<Session> {
        let (catalog, id) = (&self.node.catalog, Sha256::of(secret.as_bytes()));
        let grant = match catalog.session(id).await? {
            Some(held) if held == self.admin_credential(secret) => Some(Grant::EVERYTHING),
            Some(token) => Grant::of(catalog.token(token).await?),
            None => None,
        };
        let grant = grant.ok_or_else(|| Error::Unauthenticated("the session is over".into()))?;
        Ok(Session { grant, csrf: self.access.mac.sign(CSRF, &id.to_string()), id })
    }

    /// Succeeds if `presented` is the session's [`csrf`](Session::csrf).
    pub fn check_csrf(&self, session: &Session, presented: &str) -> Result<()> {
        let genuine = self.access.mac.verify(CSRF, &session.id.to_string(), presented);
        let refusal = "the request does not come from a page of this session; reload the page";
        genuine.then_some(()).ok_or_else(|| Error::Forbidden(refusal.into()))
    }

    pub async fn close_session(&self, session: Session) -> Result<()> {
        Ok(self.node.catalog.close_session(session.id).await?)
    }

    /// A person may have chosen the start-up token, so its bare hash stays out of the catalog.
    fn admin_credential(&self, secret: &str) -> Sha256 {
        Sha256::of(&[secret.as_bytes(), self.access.admin_token.as_bytes()].concat())
    }
}
