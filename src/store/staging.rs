//! Writing a blob, whose name is known only once its last byte has been hashed.

use std::io::{self, Write};

use bytes::Bytes;
use object_store::path::Path;
use object_store::{ObjectStoreExt, WriteMultipart};
use patchway_client::files::HashingWriter;
use patchway_client::wire::Sha256;

use super::{Result, Store, blob_path};

/// The smallest part that S3 takes.
const PART_SIZE: usize = 5 << 20;
/// With [`PART_SIZE`], trades a writer's memory for its speed on a distant store.
const PARTS_IN_FLIGHT: usize = 2;

/// A blob being written. Dropping it leaves nothing.
pub struct BlobWriter {
    store: Store,
    path: Path,
    parts: WriteMultipart,
    hasher: HashingWriter<io::Sink>,
}

impl BlobWriter {
    pub(super) async fn start(store: Store, path: Path) -> Result<Self> {
        let upload = store.objects.put_multipart(&path).await?;
        let parts = WriteMultipart::new_with_chunk_size(upload, PART_SIZE);
        Ok(Self { store, path, parts, hasher: HashingWriter::new(io::sink()) })
    }

    /// Appends `bytes`, waiting while the store is behind.
    pub async fn write(&mut self, bytes: Bytes) -> Result<()> {
        self.parts.wait_for_capacity(PARTS_IN_FLIGHT).await?;
        self.hasher.write_all(&bytes)?;
        // Copying lets go of the network buffer, which may be far larger than `bytes`.
        self.parts.write(&bytes);
        Ok(())
    }

    /// The hash of what has been written.
    pub fn sha256(&self) -> Sha256 {
        self.hasher.sha256()
    }

    /// How many bytes have been written.
    pub fn size(&self) -> u64 {
        self.hasher.size()
    }

    /// Makes the blob durable under its hash.
    pub async fn commit(self) -> Result<()> {
        // As a task of its own, this cannot be abandoned between its two steps.
        let commit = tokio::spawn(async move {
            let (objects, destination) = (&self.store.objects, blob_path(self.sha256()));
            self.parts.finish().await?;
            let renamed = objects.rename(&self.path, &destination).await;
            if renamed.is_err() {
                objects.delete(&self.path).await.ok();
            }
            renamed
        });
        Ok(commit.await.map_err(io::Error::other)??)
    }
}
