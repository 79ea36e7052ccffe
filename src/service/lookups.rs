//! Looking up what the catalog holds.

use patchway_client::wire::{AppName, AppSettings, AppSummary, Platform};

use super::{Error, Result, Service};
use crate::catalog::{PatchRecord, ReleaseRecord};

impl Service {
    /// Apps by name, starting past `after`.
    pub async fn apps(&self, after: Option<&AppName>, limit: u32) -> Result<Vec<AppSummary>> {
        Ok(self.node.catalog.apps(after, limit).await?)
    }

    /// An app's releases, latest first, starting below the id `before`.
    pub async fn releases(
        &self,
        app: &AppName,
        platform: Option<&Platform>,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<ReleaseRecord>> {
        self.require_app(app).await?;
        Ok(self.node.catalog.releases(app, platform, before, limit).await?)
    }

    /// An app's patches in every state, latest first, starting below the id `before`.
    pub async fn patches(
        &self,
        app: &AppName,
        before: Option<i64>,
        limit: u32,
    ) -> Result<Vec<PatchRecord>> {
        self.require_app(app).await?;
        Ok(self.node.catalog.patches(app, before, limit).await?)
    }

    /// Whether an app's plans and blobs need a token. An unknown app's do not.
    pub async fn is_private(&self, app: &AppName) -> Result<bool> {
        Ok(self.views.state(app).await?.is_some_and(|state| state.private))
    }

    /// Changes an app's settings, which may come before its first release.
    pub async fn configure_app(&self, app: &AppName, settings: AppSettings) -> Result<()> {
        self.node.catalog.configure_app(app, &settings).await?;
        tracing::info!(%app, private = settings.private, "app configured");
        Ok(())
    }

    pub(super) async fn require_app(&self, app: &AppName) -> Result<()> {
        if !self.node.catalog.has_app(app).await? {
            return Err(Error::NotFound(format!("there is no app {app}")));
        }
        Ok(())
    }
}
