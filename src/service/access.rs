//! Who is asking, and what they may do.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use patchway_client::wire::{AppName, AppSummary, Scope, Sha256, Token};
use subtle::ConstantTimeEq;

use super::mac::MacKey;
use super::tokens::{is_token_secret, random_hex};
use super::{Error, Result, Service};
use crate::catalog::{Catalog, ServedBlob};
use crate::memo::Memo;

/// What a working token allows.
#[derive(Clone, Debug)]
pub struct Grant {
    scope: Scope,
    /// `None` is every app.
    apps: Option<Arc<[AppName]>>,
}

impl Grant {
    pub(super) const EVERYTHING: Self = Self { scope: Scope::Admin, apps: None };

    pub(super) fn of(token: Option<Token>) -> Option<Self> {
        let Token { scope, apps, .. } = token.filter(|token| !token.revoked)?;
        Some(Self { scope, apps: apps.map(Into::into) })
    }

    pub fn scope(&self) -> Scope {
        self.scope
    }

    pub fn covers(&self, app: &AppName) -> bool {
        self.apps.as_ref().is_none_or(|apps| apps.contains(app))
    }

    /// Succeeds if it allows `scope` on `app`, or on every app if there is none.
    pub fn require(&self, scope: Scope, app: Option<&AppName>) -> Result<()> {
        Err(Error::Forbidden(match app {
            Some(app) if !self.covers(app) => format!("the token is not for the app {app}"),
            None if self.apps.is_some() => "this needs a token for every app".into(),
            _ if self.scope < scope => format!(
                "this needs the scope {}, and the token's is {}",
                scope.name(),
                self.scope.name()
            ),
            _ => return Ok(()),
        }))
    }
}

/// What a server needs to decide who gets in.
pub struct Access {
    /// The start-up token's hash. Comparing hashes hides even the token's length.
    pub(super) admin_token: Sha256,
    pub mac: MacKey,
    /// How long a signed URL works.
    pub(super) url_lifetime: Duration,
    grants: Memo<Sha256, Option<Grant>>,
    pub(super) blobs: Memo<Sha256, Arc<[ServedBlob]>>,
}

impl Access {
    /// Reads the key that all servers of `catalog` share, first making it if need be.
    pub async fn open(
        catalog: &Catalog,
        admin_token: &str,
        url_lifetime: Duration,
    ) -> anyhow::Result<Self> {
        let key = catalog.server_key("mac", &random_hex()).await;
        Ok(Self {
            admin_token: Sha256::of(admin_token.as_bytes()),
            mac: MacKey::new(key.context("cannot read the servers' key")?.as_bytes()),
            url_lifetime,
            grants: Memo::new(&catalog.changes),
            blobs: Memo::new(&catalog.changes),
        })
    }
}

impl Service {
    /// What `secret` allows at this moment.
    pub async fn authenticate(&self, secret: &str) -> Result<Grant> {
        self.grant(secret, async |hash| Ok(Grant::of(self.node.catalog.token(hash).await?))).await
    }

    /// What `secret` allows, from memory: another server's revocation can go unseen for a moment.
    pub async fn authenticate_device(&self, secret: &str) -> Result<Grant> {
        self.grant(secret, async |hash| {
            let load = async { Ok(Grant::of(self.node.catalog.token(hash).await?)) };
            Ok(self.access.grants.get(hash, load).await?)
        })
        .await
    }

    async fn grant<F>(&self, secret: &str, look_up: impl FnOnce(Sha256) -> F) -> Result<Grant>
    where
        F: Future<Output = Result<Option<Grant>>>,
    {
        let hash = Sha256::of(secret.as_bytes());
        if hash.as_bytes().ct_eq(self.access.admin_token.as_bytes()).into() {
            return Ok(Grant::EVERYTHING);
        }
        let grant = if is_token_secret(secret) { look_up(hash).await? } else { None };
        grant.ok_or_else(|| Error::Unauthenticated("the token is unknown or revoked".into()))
    }

    /// The apps that `grant` covers, by name, starting past `after`.
    pub async fn apps_for(
        &self,
        grant: &Grant,
        after: Option<AppName>,
        limit: u32,
    ) -> Result<Vec<AppSummary>> {
        let Some(names) = &grant.apps else { return self.apps(after.as_ref(), limit).await };
        let names: BTreeSet<_> = names.iter().filter(|&name| Some(name) > after.as_ref()).collect();
        let mut apps = Vec::new();
        for name in names {
            if apps.len() == limit as usize {
                break;
            }
            apps.extend(self.node.catalog.app(name).await?);
        }
        Ok(apps)
    }
}
