//! Writing a blob, whose name is known only once its last byte has been hashed.

use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use bytes::Bytes;
use futures_util::StreamExt;
use object_store::ObjectStoreExt;
use patchway_client::files::HashingWriter;
use patchway_client::wire::Sha256;
use tempfile::TempPath;
use tokio::fs::File;
use tokio::io::{AsyncWriteExt, BufWriter};
use tokio::runtime::Handle;
use tokio_util::io::ReaderStream;

use super::{Result, Room, Store, blob_path, integrity, with_kind};

/// Trades a writer's memory for fewer trips to the blocking pool.
const WRITE_SIZE: usize = 512 << 10;

/// A blob being written, to scratch space until it is committed. Dropping it leaves nothing.
pub struct BlobWriter {
    store: Store,
    file: BufWriter<File>,
    path: TempPath,
    hasher: HashingWriter<io::Sink>,
    room: Room,
}

impl Store {
    /// Starts a blob, with room in the spool for `expected_size`. It takes more as it needs it.
    pub async fn writer(&self, expected_size: u64) -> Result<BlobWriter> {
        let room = self.quota.reserve(expected_size)?;
        let ((file, path), hasher) = (self.spool()?, HashingWriter::new(io::sink()));
        Ok(BlobWriter { store: self.clone(), file, path, hasher, room })
    }

    /// An empty local file, removed when dropped or after a crash.
    pub fn scratch_file(&self) -> Result<TempPath> {
        Ok(self.spool()?.1)
    }

    /// Makes a scratch file a durable blob, provided that it hashes to `expected`. If that works,
    /// the file may be gone.
    pub async fn put_file(&self, path: &Path, expected: Sha256) -> Result<()> {
        let chunks = ReaderStream::with_capacity(File::open(path).await?, WRITE_SIZE);
        if integrity::hash(chunks.boxed()).await? != expected {
            return Err(io::Error::other(format!("{} changed on disk", path.display())));
        }
        let (store, path) = (self.clone(), path.to_owned());
        to_the_end(async move { store.place(&path, expected).await }).await
    }

    /// A scratch file, open for writing.
    pub(super) fn spool(&self) -> Result<(BufWriter<File>, TempPath)> {
        // It may become a blob, whose mode is for the umask to decide.
        let mode = std::fs::Permissions::from_mode(0o666);
        let file = tempfile::Builder::new().permissions(mode).tempfile_in(self.scratch.path()?)?;
        let (file, path) = file.into_parts();
        Ok((BufWriter::with_capacity(WRITE_SIZE, file.into()), path))
    }

    async fn place(&self, path: &Path, sha256: Sha256) -> Result<()> {
        let (file, destination) = (File::open(path).await?, blob_path(sha256));
        // Scratch space within the store's own folder spares a copy.
        let root = self.folder.as_ref().map(|folder| &folder.root);
        match root.and_then(|root| path.strip_prefix(root).ok()?.to_str()) {
            Some(staged) => {
                file.sync_all().await?;
                self.objects.rename(&staged.into(), &destination).await.map_err(with_kind)?;
            }
            None => self.upload(path, file.metadata().await?.len(), &destination).await?,
        }
        self.cache.forget(sha256).await;
        Ok(())
    }
}

impl BlobWriter {
    /// Appends `bytes`, waiting while the disk is behind.
    pub async fn write(&mut self, bytes: Bytes) -> Result<()> {
        self.room.grow_to(self.size() + bytes.len() as u64)?;
        self.hasher.write_all(&bytes)?;
        self.file.write_all(&bytes).await
    }

    /// A writer that appends, for a thread that may block.
    pub fn blocking<'a>(&'a mut self, runtime: &'a Handle) -> impl Write + 'a {
        Blocking { blob: self, runtime }
    }

    /// The file that has all that has been written, for as long as this lives.
    pub async fn flushed(&mut self) -> Result<&Path> {
        self.file.flush().await.map(|()| &*self.path)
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
        to_the_end(self.finish()).await
    }

    async fn finish(mut self) -> Result<()> {
        self.file.flush().await?;
        self.store.place(&self.path, self.sha256()).await
    }
}

struct Blocking<'a> {
    blob: &'a mut BlobWriter,
    runtime: &'a Handle,
}

impl Write for Blocking<'_> {
    fn write(&mut self, bytes: &[u8]) -> Result<usize> {
        self.runtime.block_on(self.blob.write(Bytes::copy_from_slice(bytes))).map(|()| bytes.len())
    }

    fn flush(&mut self) -> Result<()> {
        Ok(())
    }
}

/// As a task of its own, `work` cannot be abandoned with an upload neither done nor aborted.
async fn to_the_end(work: impl Future<Output = Result<()>> + Send + 'static) -> Result<()> {
    tokio::spawn(work).await?
}
