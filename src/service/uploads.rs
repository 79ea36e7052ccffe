//! Telling a publisher what came of an upload whose answer was lost.
//!
//! Storing a large file can outlast a proxy's patience. The server finishes all the same, and the
//! publisher asks by the id that it gave the upload.

use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use patchway_client::wire::{AppName, UploadId, UploadState};

use super::{Error, Result, Service};

/// How often a server says that it is still at work on an upload.
const HEARTBEAT: Duration = Duration::from_secs(5);
/// How long an upload stays pending without that. Trades riding out a slow catalog for how soon the
/// publisher hears that the server has died.
const PENDING_LIFE: Duration = Duration::from_secs(20);
/// How long an outcome is kept.
const OUTCOME_LIFE: Duration = Duration::from_hours(1);

impl Service {
    /// Runs `upload`. It shows as pending meanwhile, and then as `outcome` says.
    pub async fn follow_upload<T>(
        &self,
        app: &AppName,
        id: &UploadId,
        upload: impl Future<Output = T>,
        outcome: impl FnOnce(&T) -> UploadState,
    ) -> T {
        let mut upload = pin!(upload);
        let pending = || self.note_upload(app, id, &UploadState::Pending, PENDING_LIFE);
        pending().await;
        let result = loop {
            if let Ok(result) = tokio::time::timeout(HEARTBEAT, &mut upload).await {
                break result;
            }
            // The upload goes on meanwhile, since the heartbeat may be waiting for its lock. A
            // heartbeat that was abandoned could still land, on top of the outcome.
            if let Either::Left((result, heartbeat)) = select(&mut upload, pin!(pending())).await {
                heartbeat.await;
                break result;
            }
        };
        self.note_upload(app, id, &outcome(&result), OUTCOME_LIFE).await;
        result
    }

    /// Where an upload stands.
    pub async fn upload_state(&self, app: &AppName, id: &UploadId) -> Result<UploadState> {
        let state = self.node.catalog.upload(app, id).await?;
        state
            .ok_or_else(|| Error::NotFound(format!("no server has the upload {id}; send it again")))
    }

    /// The upload matters more than the record of it, so a failure is only logged.
    async fn note_upload(&self, app: &AppName, id: &UploadId, state: &UploadState, life: Duration) {
        if let Err(error) = self.node.catalog.note_upload(app, id, state, life).await {
            tracing::warn!(%error, %app, %id, "cannot record the state of an upload");
        }
    }
}
