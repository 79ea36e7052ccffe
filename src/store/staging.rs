//! Writing a blob, whose name is known only once its last byte has been hashed.

use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use bytes::Bytes;
use futures_util::TryStreamExt;
use object_store::ObjectStoreExt;
use patchway_client::files::HashingWriter;
use patchway_client::wire::Sha256;
use tempfile::TempPath;
use tokio::fs::File;
use tokio::io::{AsyncWriteExt, BufWriter};
use tokio_util::io::ReaderStream;

use super::{Result, Store, blob_path};

/// Trades a writer's memory for fewer trips to the blocking pool.
const WRITE_SIZE: usize = 512 << 10;

/// A blob being written, to scratch space until it is committed. Dropping it leaves nothing.
pub struct BlobWriter {
    store: Store,
    file: BufWriter<File>,
    path: TempPath,
    hasher: HashingWriter<io::Sink>,
}

impl Store {
    /// Starts a blob.
    pub async fn writer(&self) -> Result<BlobWriter> {
        let (file, path) = self.spool()?;
        Ok(BlobWriter { store: self.clone(), file, path, hasher: HashingWriter::new(io::sink()) })
    }

    /// Makes a local file a durable blob, provided that it hashes to `expected`.
    pub async fn put_file(&self, path: &Path, expected: Sha256) -> Result<()> {
        let mut chunks = ReaderStream::with_capacity(File::open(path).await?, WRITE_SIZE);
        let mut writer = self.writer().await?;
        while let Some(chunk) = chunks.try_next().await? {
            writer.write(chunk).await?;
        }
        if writer.sha256() != expected {
            return Err(io::Error::other(format!("{} changed on disk", path.display())));
        }
        writer.commit().await
    }

    /// A scratch file, open for writing.
    pub(super) fn spool(&self) -> Result<(BufWriter<File>, TempPath)> {
        // It may become a blob, whose mode is for the umask to decide.
        let mode = std::fs::Permissions::from_mode(0o666);
        let file = tempfile::Builder::new().permissions(mode).tempfile_in(self.scratch.path())?;
        let (file, path) = file.into_parts();
        Ok((BufWriter::with_capacity(WRITE_SIZE, file.into()), path))
    }
}

impl BlobWriter {
    /// Appends `bytes`, waiting while the disk is behind.
    pub async fn write(&mut self, bytes: Bytes) -> Result<()> {
        self.hasher.write_all(&bytes)?;
        self.file.write_all(&bytes).await
    }

    /// The hash of what has been written.
    pub fn sha256(&self) -> Sha256 {
        self.hasher.sha256()
    }

    /// How many bytes have been written.
    pub fn size(&self) -> u64 {
        self.hasher.size()
    }

    /// Makes the blob durable under its hash. A blob of that name is replaced, which repairs it.
    pub async fn commit(self) -> Result<()> {
        // As a task of its own, this cannot be abandoned with an upload neither done nor aborted.
        tokio::spawn(self.finish()).await?
    }

    async fn finish(mut self) -> Result<()> {
        self.file.flush().await?;
        let (store, destination) = (&self.store, blob_path(self.sha256()));
        // Scratch space within the store's own folder spares a copy.
        let root = store.folder.as_ref().map(|folder| &folder.root);
        match root.and_then(|root| self.path.strip_prefix(root).ok()?.to_str()) {
            Some(staged) => {
                self.file.get_ref().sync_all().await?;
                store.objects.rename(&staged.into(), &destination).await?;
            }
            None => store.upload(&self.path, self.size(), &destination).await?,
        }
        store.cache.forget(self.sha256()).await;
        Ok(())
    }
}
