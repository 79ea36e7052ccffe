//! Publishing and withdrawing.

use std::fmt::Display;
use std::pin::pin;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use patchway_client::wire::{ChannelName, Release, Sha256, Signature, Version};
use patchway_delta::Content;

use super::channels::{check_signature, log_warnings, rollout_percent};
use super::probe::Probe;
use super::{Error, Pair, Result, Service};
use crate::catalog::{PatchState, Priority, Publication, Published, ReleaseRecord, Track};
use crate::planner::copies;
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
    /// The file is an archive of the release, which is a folder.
    pub is_folder: bool,
    /// The publisher may withdraw releases, and so may restore one.
    pub may_restore: bool,
}

/// What an upload led to.
pub struct Receipt {
    pub record: ReleaseRecord,
    /// The version is new.
    pub created: bool,
    /// The version was withdrawn until now.
    pub restored: bool,
    /// Its own, and those of its channel.
    pub warnings: Vec<String>,
}

/// The file of a release, in the spool.
pub(super) struct Received {
    pub blob: BlobWriter,
    pub content: Content,
    pub may_compress: bool,
    pub warnings: Vec<String>,
}

impl Service {
    /// Stores `body` as a release, and queues patches to it. A refused upload leaves nothing.
    pub async fn publish(
        &self,
        upload: &Upload,
        body: impl Stream<Item = std::result::Result<Bytes, impl Display>>,
    ) -> Result<Receipt> {
        let Upload { ref track, ref version, ref channel, may_restore, .. } = *upload;
        let catalog = &self.node.catalog;
        let rollout_percent = rollout_percent(upload.rollout_percent)?;
        let Received { blob, content, may_compress, mut warnings } =
            self.receive(upload, upload.is_folder, body).await?;
        let (sha256, size) = (blob.sha256(), blob.size());
        let Track { app, platform } = track.clone();
        let release = &Release { app, version: version.clone(), platform, sha256, size };
        let signature = upload.signature.as_ref();
        signature.map(|signature| check_signature(signature, release)).transpose()?;
        match catalog.release(track, version).await? {
            Some(taken) if taken.release.sha256 != sha256 => return Err(conflict(&taken.release)),
            Some(taken) if taken.is_folder() != upload.is_folder => return Err(other_kind(&taken)),
            Some(taken) if taken.withdrawn && !may_restore => return Err(not_restored(&taken)),
            _ => {}
        }

        let publication =
            Publication { release, signature, channel, rollout_percent, content, may_restore };
        let published = self.keep(blob, catalog.publish(&publication)).await?;
        let created = matches!(published, Published::Created(_));
        let restored = matches!(published, Published::Restored(_));
        let record = match published {
            Published::Created(it) | Published::Repeated(it) | Published::Restored(it) => it,
            Published::Conflict(taken) => return Err(conflict(&taken.release)),
            Published::Withdrawn(taken) => return Err(not_restored(&taken)),
        };
        let app = &track.app;
        tracing::info!(%app, %version, %channel, %sha256, size, created, restored, "published");

        for old in catalog.likely_bases(&record, channel, self.settings.bases).await? {
            self.prepare(&Pair { old, new: record.clone() }).await?;
        }
        // Any other release gets its copy if a client asks for one.
        if let Some(key) = copies::key(&record).filter(|_| may_compress)
            && let Some(copy) = self.enqueue(&record.release, &key, Priority::Background).await?
            && copy.state == PatchState::Failed
        {
            catalog.requeue(&copy, self.settings.admin_queue).await?;
        }
        let mut channels = self.channels_on(track).await?;
        channels.retain(|details| details.channel.name == *channel);
        channels.iter().for_each(|details| log_warnings(app, details));
        warnings.extend(channels.into_iter().flat_map(|details| details.warnings));
        Ok(Receipt { record, created, restored, warnings })
    }

    /// Stores `body` as the file of a release that has it already, and retries the patches that a
    /// damaged copy may have spoiled. No channel moves, and a withdrawn release stays so.
    pub async fn repair(
        &self,
        upload: &Upload,
        body: impl Stream<Item = std::result::Result<Bytes, impl Display>>,
    ) -> Result<Receipt> {
        let (catalog, record) =
            (&self.node.catalog, self.release(&upload.track, &upload.version).await?);
        let Received { blob, .. } = self.receive(upload, record.is_folder(), body).await?;
        let sha256 = blob.sha256();
        if sha256 != record.release.sha256 {
            return Err(conflict(&record.release));
        }
        let record = self.keep(blob, catalog.repair(record)).await?;
        tracing::info!(app = %upload.track.app, version = %upload.version, %sha256, "repaired");
        for patch in catalog.failed_patches(sha256).await? {
            catalog.requeue(&patch, self.settings.admin_queue).await?;
        }
        Ok(Receipt { record, created: false, restored: false, warnings: Vec::new() })
    }

    /// Makes `blob` durable, and only then has `name` write the row that names it.
    async fn keep<T>(
        &self,
        blob: BlobWriter,
        name: impl Future<Output = sqlx::Result<T>>,
    ) -> Result<T> {
        let (catalog, sha256) = (&self.node.catalog, blob.sha256());
        catalog.hold(sha256).await?;
        blob.commit().await.map_err(Error::of_upload)?;
        let named = name.await?;
        catalog.let_go(sha256).await;
        Ok(named)
    }

    /// Stops offering a release. Devices that have it can still be patched away from it.
    pub async fn withdraw(&self, track: &Track, version: &Version) -> Result<()> {
        self.node.catalog.withdraw(&self.release(track, version).await?).await?;
        tracing::info!(app = %track.app, %version, "withdrawn");
        self.channels_on(track).await?.iter().for_each(|details| log_warnings(&track.app, details));
        Ok(())
    }

    async fn receive(
        &self,
        upload: &Upload,
        is_folder: bool,
        body: impl Stream<Item = std::result::Result<Bytes, impl Display>>,
    ) -> Result<Received> {
        let claimed_size = upload.claimed_size.unwrap_or(0);
        self.check_size(claimed_size)?;
        let mut blob = self.node.store.writer(claimed_size).await.map_err(Error::of_upload)?;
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
            _ if is_folder => self.import_folder(blob).await,
            _ => Ok(Received {
                blob,
                content: probe.content(),
                may_compress: probe.ends_compress(),
                warnings: Vec::new(),
            }),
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

    pub(super) fn check_size(&self, size: u64) -> Result<()> {
        let limit = self.settings.max_upload;
        if size > limit.as_u64() { Err(Error::TooLarge { limit }) } else { Ok(()) }
    }
}

fn conflict(Release { app, version, sha256, .. }: &Release) -> Error {
    Error::Conflict(format!(
        "{app} {version} already exists with other bytes (SHA-256 {sha256}); use a new version"
    ))
}

fn other_kind(record: &ReleaseRecord) -> Error {
    let Release { app, version, .. } = &record.release;
    let kind = if record.is_folder() { "a folder" } else { "a file" };
    Error::Conflict(format!("{app} {version} already exists as {kind}; use a new version"))
}

fn not_restored(record: &ReleaseRecord) -> Error {
    let Release { app, version, .. } = &record.release;
    let gone = if record.retired { "retired" } else { "withdrawn" };
    Error::Forbidden(format!(
        "{app} {version} was {gone}, and restoring it needs the scope admin; use a new version"
    ))
}
