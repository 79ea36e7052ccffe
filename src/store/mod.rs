//! All use of object storage: blobs, addressed by their SHA-256.

mod scratch;
mod staging;

use std::io::{self, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use futures_util::stream::{BoxStream, StreamExt, TryStreamExt};
use object_store::local::LocalFileSystem;
use object_store::{GetOptions, GetResultPayload, ObjectStore, ObjectStoreExt};
use patchway_client::wire::Sha256;
use tempfile::TempPath;
use tokio::io::{AsyncReadExt, AsyncSeekExt};
use tokio_util::io::ReaderStream;

use scratch::Scratch;
pub use staging::BlobWriter;

/// The result of a storage operation.
pub type Result<T> = io::Result<T>;

/// Trades the memory that each download holds for fewer trips to the blocking pool.
const READ_SIZE: usize = 128 << 10;
const BLOBS: &str = "blobs";

/// A handle on the blobs. Clones share it.
#[derive(Clone)]
pub struct Store {
    objects: Arc<LocalFileSystem>,
    root: Arc<Path>,
    scratch: Arc<Scratch>,
}

impl Store {
    /// Opens the store in `data_dir`, and clears what crashed processes left unfinished there.
    pub fn open(data_dir: &Path) -> Result<Self> {
        std::fs::create_dir_all(data_dir.join(BLOBS))?;
        let root = data_dir.canonicalize()?;
        Ok(Self {
            objects: Arc::new(LocalFileSystem::new_with_prefix(&root)?.with_fsync(true)),
            scratch: Arc::new(Scratch::create(&root.join("tmp"))?),
            root: root.into(),
        })
    }

    /// Starts a blob.
    pub async fn writer(&self) -> Result<BlobWriter> {
        static SERIAL: AtomicU64 = AtomicU64::new(0);
        let scratch = self.scratch.path().strip_prefix(&self.root).map_err(io::Error::other)?;
        let path = format!("{}/{}", scratch.display(), SERIAL.fetch_add(1, Ordering::Relaxed));
        BlobWriter::start(self.clone(), path.into()).await
    }

    /// Makes a local file a durable blob, provided that it hashes to `expected`.
    pub async fn put_file(&self, path: &Path, expected: Sha256) -> Result<()> {
        let mut chunks = ReaderStream::with_capacity(tokio::fs::File::open(path).await?, READ_SIZE);
        let mut writer = self.writer().await?;
        while let Some(chunk) = chunks.try_next().await? {
            writer.write(chunk).await?;
        }
        if writer.sha256() != expected {
            return Err(io::Error::other(format!("{} changed on disk", path.display())));
        }
        writer.commit().await
    }

    /// Streams part of a blob. `range` must lie within it.
    pub async fn read(
        &self,
        sha256: Sha256,
        range: Range<u64>,
    ) -> Result<BoxStream<'static, Result<Bytes>>> {
        if range.is_empty() {
            return Ok(futures_util::stream::empty().boxed());
        }
        let options = GetOptions::new().with_range(Some(range.clone()));
        Ok(match self.objects.get_opts(&blob_path(sha256), options).await?.payload {
            // object_store's own stream over a file reads 8 KiB at a time.
            GetResultPayload::File(file, _) => {
                let mut file = tokio::fs::File::from_std(file);
                file.seek(SeekFrom::Start(range.start)).await?;
                ReaderStream::with_capacity(file.take(range.end - range.start), READ_SIZE).boxed()
            }
            GetResultPayload::Stream(stream) => stream.map_err(io::Error::from).boxed(),
        })
    }

    /// A local file that holds a blob, for a child process to map.
    pub async fn local_file(&self, sha256: Sha256) -> Result<PathBuf> {
        let path = blob_path(sha256);
        self.objects.head(&path).await?;
        Ok(self.objects.path_to_filesystem(&path)?)
    }

    /// An empty local file, removed when dropped or after a crash.
    pub fn scratch_file(&self) -> Result<TempPath> {
        Ok(tempfile::NamedTempFile::new_in(self.scratch.path())?.into_temp_path())
    }

    /// Succeeds if the store is there.
    pub async fn ping(&self) -> Result<()> {
        tokio::fs::metadata(self.root.join(BLOBS)).await.map(drop)
    }
}

fn blob_path(sha256: Sha256) -> object_store::path::Path {
    let name = sha256.to_string();
    format!("{BLOBS}/{}/{name}", &name[..2]).into()
}
