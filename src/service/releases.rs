//! Publishing and withdrawing.

use std::fmt::Display;
use std::pin::pin;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use patchway_client::wire::{ChannelName, Release, Sha256, Signature, Version};
use patchway_delta::Content;

use super::channels::{check_signature, rollout_percent};
use super::probe::Probe;
use super::{Error, Pair, Result, Service};
use crate::catalog::{Publication, Published, ReleaseRecord, Track};
use crate::store::BlobWriter;

/// What a publisher says about the file that it sends.
pub struct Upload {
    pub track: Track,
    pub version: Version,
    pub channel: ChannelName,
    pub rollout_percent: Option<u8>,
    pub signature: Option<Signature>,
    /// Used only to refuse early. The bytes are counted as they come.
    pub claimed_size: Option<u64>,
    pub claimed_sha256: Option<Sha256>,
}

impl Service {
    /// Stores `body` as a release, and queues patches to it. Returns the release, and whether it is
    /// new. A refused upload leaves nothing.
    pub async fn publish(
        &self,
        upload: &Upload,
        body: impl Stream<Item = std::result::Result<Bytes, impl Display>>,
    ) -> Result<(ReleaseRecord, bool)> {
        let Upload { track, version, channel, .. } = upload;
        let catalog = &self.node.catalog;
        let rollout_percent = rollout_percent(upload.rollout_percent)?;
        let (blob, content) = self.receive(upload, body).await?;
        let (sha256, size) = (blob.sha256(), blob.size());
        let Track { app, platform } = track.clone();
        let release = &Release { app, version: version.clone(), platform, sha256, size };
        let signature = upload.signature.as_ref();
        signature.map(|signature| check_signature(signature, release)).transpose()?;
        if let Some(taken) = catalog.release(track, version).await?
            && taken.release.sha256 != sha256
        {
            return Err(conflict(&taken.release));
        }

        // The blob is durable before the row that names it.
        catalog.hold(sha256).await?;
        blob.commit().await.map_err(Error::of_upload)?;
        let publication = Publication { release, signature, channel, rollout_percent, content };
        let published = catalog.publish(&publication).await?;
        catalog.let_go(sha256).await;
        let (record, created) = match published {
            Published::Created(record) => (record, true),
            Published::Repeated(record) => (record, false),
            Published::Conflict(taken) => return Err(conflict(&taken.release)),
        };
        tracing::info!(app = %track.app, %version, %channel, %sha256, size, created, "published");

        for old in catalog.likely_bases(&record, channel, self.settings.bases).await? {
            self.prepare(&Pair { old, new: record.clone() }).await?;
        }
        Ok((record, created))
    }

    /// Stops offering a release. Devices that have it can still be patched away from it.
    pub async fn withdraw(&self, track: &Track, version: &Version) -> Result<()> {
        self.node.catalog.withdraw(&self.release(track, version).await?).await?;
        tracing::info!(app = %track.app, %version, "withdrawn");
        Ok(())
    }

    async fn receive(
        &self,
        upload: &Upload,
        body: impl Stream<Item = std::result::Result<Bytes, impl Display>>,
    ) -> Result<(BlobWriter, Content)> {
        self.check_size(upload.claimed_size.unwrap_or(0))?;
        let mut blob = self.node.store.writer().await.map_err(Error::of_upload)?;
        let mut probe = Probe::default();
        let mut body = pin!(body);
        while let Some(bytes) = body.next().await.transpose().map_err(|error| {
            Error::Invalid(format!("the upload broke off after {} bytes: {error}", blob.size()))
        })? {
            self.check_size(blob.size() + bytes.len() as u64)?;
            probe.feed(&bytes);
            if let Err(error) = blob.write(bytes).await {
                let received = blob.size();
                drop(blob);
                self.discard(body, received).await;
                return Err(Error::of_upload(error));
            }
        }
        match upload.claimed_sha256 {
            Some(claimed) if claimed != blob.sha256() => Err(Error::Invalid(format!(
                "the upload's SHA-256 is {}, but its Content-Digest says {claimed}",
                blob.sha256()
            ))),
            _ => Ok((blob, probe.content())),
        }
    }

    /// Reads the rest of an upload. A client that is still sending would otherwise hear of a broken
    /// connection, and not of the cause.
    async fn discard<E>(
        &self,
        mut body: impl Stream<Item = std::result::Result<Bytes, E>> + Unpin,
        mut received: u64,
    ) {
        while self.check_size(received).is_ok()
            && let Some(Ok(bytes)) = body.next().await
        {
            received += bytes.len() as u64;
        }
    }

    fn check_size(&self, size: u64) -> Result<()> {
        let limit = self.settings.max_upload;
        if size > limit.as_u64() { Err(Error::TooLarge { limit }) } else { Ok(()) }
    }
}

fn conflict(Release { app, version, sha256, .. }: &Release) -> Error {
    Error::Conflict(format!(
        "{app} {version} already exists with other bytes (SHA-256 {sha256}); use a new version"
    ))
}
