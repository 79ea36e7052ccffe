//! All use of object storage: blobs, addressed by their SHA-256, in a folder or a bucket.
//!
//! A blob is spooled to local scratch space first, so that its name is known before the store sees
//! a byte of it. An error of kind `NotFound` means that the store answered, and has no such blob.

mod azure;
mod backend;
mod cache;
mod integrity;
mod pace;
mod quota;
mod reading;
mod redact;
mod redirect;
mod scratch;
mod staging;
#[cfg(test)]
mod tests;
mod upkeep;
mod upload;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use bytesize::ByteSize;
use object_store::ObjectStore;
use patchway_client::wire::Sha256;

use crate::settings::DeliverySettings;
use backend::{Backend, Folder};
use cache::BlobCache;
pub use integrity::Fault;
use quota::Quota;
pub use quota::{Room, Shortage};
pub use reading::{Chunks, LocalFile};
use redirect::Redirects;
use scratch::Scratch;
pub use staging::BlobWriter;

/// The result of a storage operation.
pub type Result<T> = io::Result<T>;

/// How long the store may stay silent. Trades riding out a hiccup for how soon an outage shows.
const ANSWER_TIME: Duration = Duration::from_secs(10);
const BLOBS: &str = "blobs";

/// A handle on the blobs. Clones share it.
#[derive(Clone)]
pub struct Store {
    /// Whoever writes to the scratch folder reserves the room here first.
    pub quota: Quota,
    objects: Arc<dyn ObjectStore>,
    /// Present if the objects are files.
    folder: Option<Arc<Folder>>,
    scratch: Arc<Scratch>,
    cache: BlobCache,
    redirects: Arc<Redirects>,
}

impl Store {
    /// Opens the store, which is in `data_dir` unless `url` names another, and clears what
    /// crashed processes left unfinished in `data_dir`.
    pub async fn open(
        data_dir: &Path,
        url: Option<&str>,
        max_spool: Option<ByteSize>,
        settings: &DeliverySettings,
    ) -> anyhow::Result<Self> {
        let scratch = Scratch::new(data_dir.join("tmp"));
        let Backend { name, objects, folder, signer } = match url {
            Some(url) => Backend::at(url)?,
            None => Backend::in_data_folder(data_dir, settings.cdn_url.get().is_some())?,
        };
        let store = Self {
            quota: Quota::new(max_spool),
            objects,
            folder,
            scratch: Arc::new(scratch),
            cache: BlobCache::new(settings.blob_cache.as_u64()),
            redirects: Arc::new(Redirects::new(settings, signer).await?),
        };
        let unreachable =
            |error| anyhow!("cannot reach the store {name}: {error}; {}", remedy(&error));
        store.ping().await.map_err(unreachable)?;
        Ok(store)
    }

    /// This process's folder for unfinished files. The first call makes it.
    pub fn scratch_folder(&self) -> Result<&Path> {
        self.scratch.path()
    }

    /// Succeeds if the store answers.
    pub async fn ping(&self) -> Result<()> {
        if let Some(folder) = &self.folder {
            return tokio::fs::metadata(folder.root.join(BLOBS)).await.map(drop);
        }
        // Unlike a request for an object, a listing tells a missing bucket from an empty one.
        let nothing = format!("{BLOBS}/none").into();
        within(ANSWER_TIME, self.objects.list_with_delimiter(Some(&nothing))).await.map(drop)
    }
}

fn remedy(error: &io::Error) -> &'static str {
    match error.kind() {
        io::ErrorKind::PermissionDenied => "check its keys, and that they may list it",
        io::ErrorKind::NotFound => "create it, or check --store-url",
        _ if error.to_string().contains("scheme is not allowed") => {
            "use https, or set AWS_ALLOW_HTTP, GOOGLE_ALLOW_HTTP or AZURE_ALLOW_HTTP to true"
        }
        _ => "check --store-url, and the endpoint, region and keys in the environment",
    }
}

fn blob_path(sha256: Sha256) -> object_store::path::Path {
    let name = sha256.to_string();
    format!("{BLOBS}/{}/{name}", &name[..2]).into()
}

/// Gives up on a request to the store after `limit`.
async fn within<T>(
    limit: Duration,
    request: impl Future<Output = object_store::Result<T>>,
) -> Result<T> {
    let late = |_| io::Error::new(io::ErrorKind::TimedOut, format!("no answer within {limit:.0?}"));
    tokio::time::timeout(limit, request).await.map_err(late)?.map_err(with_kind)
}

/// Brings out the kind of the failure underneath, such as a refused connection or a full disk,
/// and leaves out the secrets.
fn with_kind(error: object_store::Error) -> io::Error {
    let kind = match &error {
        object_store::Error::NotFound { .. } => io::ErrorKind::NotFound,
        object_store::Error::PermissionDenied { .. }
        | object_store::Error::Unauthenticated { .. } => io::ErrorKind::PermissionDenied,
        other => anyhow::Chain::new(other)
            .find_map(|cause| cause.downcast_ref().map(io::Error::kind))
            // A missing credentials file is no missing blob.
            .filter(|&kind| kind != io::ErrorKind::NotFound)
            .unwrap_or(io::ErrorKind::Other),
    };
    io::Error::new(kind, redact::redacted(&error))
}
