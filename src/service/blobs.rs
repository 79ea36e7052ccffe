//! Who may download a blob, and the signed URLs that open a private one.

use std::io::ErrorKind::{NotFound, UnexpectedEof};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use patchway_client::wire::{AppName, FullPlan, Sha256};

use super::{Error, Grant, Result, Service};
use crate::catalog::ServedBlob;
use crate::planner::blob_url;
use crate::store::Chunks;

const PURPOSE: &str = "blob-url";

/// A blob, and the apps that serve it: at least one, public ones first.
pub struct Blob {
    sha256: Sha256,
    servings: Arc<[ServedBlob]>,
}

impl Blob {
    /// The blob for anyone, if a public app serves it.
    pub fn public(&self) -> Option<&ServedBlob> {
        self.servings.first().filter(|serving| !serving.private)
    }

    /// The blob for the holder of a token.
    pub fn granted(&self, grant: &Grant) -> Result<&ServedBlob> {
        let serving = self.servings.iter().find(|serving| grant.covers(&serving.app));
        serving.ok_or_else(|| Error::Forbidden("the token is not for this blob's app".into()))
    }
}

impl Service {
    /// A blob that some clients may download, from memory.
    pub async fn blob(&self, sha256: Sha256) -> Result<Blob> {
        // A miss counts as a failure, so that it is not remembered: a plan may name the blob next.
        let load = async {
            let servings = self.node.catalog.served_blob(sha256).await?;
            if servings.is_empty() { Err(sqlx::Error::RowNotFound) } else { Ok(servings.into()) }
        };
        match self.access.blobs.get(sha256, load).await {
            Ok(servings) => Ok(Blob { sha256, servings }),
            Err(error) if matches!(*error, sqlx::Error::RowNotFound) => {
                Err(Error::NotFound(format!("there is no blob {sha256}")))
            }
            Err(error) => Err(error.into()),
        }
    }

    /// Part of one of `app`'s blobs. One that the store lacks, whole or in part, is rechecked: its
    /// clients take the failure for an outage, and report nothing.
    pub async fn read_blob(
        &self,
        app: &AppName,
        sha256: Sha256,
        range: Range<u64>,
    ) -> Result<Chunks> {
        let read = self.node.store.read(sha256, range).await;
        if read.as_ref().is_err_and(|error| matches!(error.kind(), NotFound | UnexpectedEof)) {
            self.blame(app, sha256).await?;
        }
        Ok(read?)
    }

    /// A URL at which anyone can download the blob until it expires.
    pub fn signed_url(&self, sha256: Sha256) -> String {
        let expires = unix_time().saturating_add(self.access.url_lifetime).as_secs();
        let signature = self.access.mac.sign(PURPOSE, &claim(sha256, expires));
        format!("{}?expires={expires}&signature={signature}", blob_url(sha256))
    }

    /// Gives every download of a plan a signed URL.
    pub fn sign_urls(&self, FullPlan { plan, folder, .. }: &mut FullPlan) {
        let steps = plan.chain.iter_mut().map(|step| &mut step.patch);
        for download in plan.options.iter_mut().chain(steps) {
            download.url = self.signed_url(download.sha256);
        }
        for archive in folder.iter_mut().flat_map(|it| it.base.iter_mut().chain(&mut it.candidates))
        {
            archive.url = archive.url.as_ref().map(|_| self.signed_url(archive.release.sha256));
        }
    }

    /// The blob for the holder of a signed URL.
    pub fn redeem<'b>(
        &self,
        blob: &'b Blob,
        expires: u64,
        signature: &str,
    ) -> Result<&'b ServedBlob> {
        if !self.access.mac.verify(PURPOSE, &claim(blob.sha256, expires), signature) {
            return Err(Error::Forbidden("the URL's signature does not match it".into()));
        }
        if unix_time().as_secs() > expires {
            return Err(Error::Forbidden("the URL has expired; ask for the plan again".into()));
        }
        Ok(&blob.servings[0])
    }
}

fn claim(sha256: Sha256, expires: u64) -> String {
    format!("{sha256} {expires}")
}

fn unix_time() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}
