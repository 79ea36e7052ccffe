//! Creating, listing and revoking tokens.

use patchway_client::wire::{CreatedToken, NewToken, Sha256, Token};

use super::{Error, Result, Service};

/// Lets people and secret scanners know a token when they see one.
pub const TOKEN_PREFIX: &str = "pwy_";
/// Too many to guess, so a fast hash is enough to store a secret.
const SECRET_BYTES: usize = 32;

pub(super) fn random_hex() -> String {
    let mut bytes = [0; SECRET_BYTES];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    hex::encode(bytes)
}

/// Whether `secret` looks like one that [`Service::create_token`] made.
pub fn is_token_secret(secret: &str) -> bool {
    secret.strip_prefix(TOKEN_PREFIX).is_some_and(|random| random.len() == 2 * SECRET_BYTES)
}

impl Service {
    /// Makes a token. The result holds the only copy of its secret.
    pub async fn create_token(&self, mut new: NewToken) -> Result<CreatedToken> {
        if let Some(apps) = &mut new.apps {
            if apps.is_empty() {
                return Err(Error::Invalid("apps is empty; leave it out for every app".into()));
            }
            apps.sort();
            apps.dedup();
        }
        let token = format!("{TOKEN_PREFIX}{}", random_hex());
        let details = self.node.catalog.create_token(&new, Sha256::of(token.as_bytes())).await?;
        tracing::info!(id = details.id, name = %new.name, scope = ?new.scope, "token created");
        Ok(CreatedToken { details, token })
    }

    /// Tokens, revoked ones too, latest first, starting below the id `before`.
    pub async fn tokens(&self, before: Option<i64>, limit: u32) -> Result<Vec<Token>> {
        Ok(self.node.catalog.tokens(before, limit).await?)
    }

    /// Revokes a token for good. Doing so again changes nothing.
    pub async fn revoke_token(&self, id: i64) -> Result<()> {
        if !self.node.catalog.revoke_token(id).await? {
            return Err(Error::NotFound(format!("there is no token {id}")));
        }
        tracing::info!(id, "token revoked");
        Ok(())
    }
}
