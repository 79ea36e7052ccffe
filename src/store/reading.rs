//! Reading a blob: as a stream, or as a local file.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::{GetOptions, GetResultPayload, ObjectStoreExt};
use patchway_client::wire::Sha256;
use tempfile::TempPath;
use tokio::io::AsyncWriteExt;

use super::{ANSWER_TIME, Result, Room, Store, blob_path, pace, within};

/// Bytes, as they are read.
pub type Chunks = BoxStream<'static, Result<Bytes>>;

/// A file on this machine that holds a blob.
pub enum LocalFile {
    /// The store's own.
    Original(PathBuf),
    /// Removed when dropped.
    Copy { path: TempPath, _room: Arc<Room> },
}

impl LocalFile {
    pub fn path(&self) -> &Path {
        match self {
            Self::Original(path) => path,
            Self::Copy { path, .. } => path,
        }
    }
}

impl Store {
    /// Streams part of a blob, from memory if the blob is small. `range` must lie within it.
    pub async fn read(&self, sha256: Sha256, range: Range<u64>) -> Result<Chunks> {
        if range.is_empty() {
            return Ok(stream::empty().boxed());
        }
        if self.cache.takes(range.end)
            && let Some(blob) = self.cache.get(sha256, self.open_blob(sha256, None)).await?
            && range.end <= blob.len() as u64
        {
            let part = blob.slice(range.start as usize..range.end as usize);
            return Ok(stream::iter([Ok(part)]).boxed());
        }
        let (size, chunks) = self.open_blob(sha256, Some(range.clone())).await?;
        if size < range.end {
            let damage = format!("blob {sha256} is cut short at {size} bytes");
            return Err(io::Error::new(io::ErrorKind::UnexpectedEof, damage));
        }
        Ok(chunks)
    }

    /// Streams all that the store holds under this name now, whatever the cache remembers.
    pub async fn read_uncached(&self, sha256: Sha256) -> Result<Chunks> {
        Ok(self.open_blob(sha256, None).await?.1)
    }

    /// A blob's size, as the store has it.
    pub async fn size(&self, sha256: Sha256) -> Result<u64> {
        Ok(within(ANSWER_TIME, self.objects.head(&blob_path(sha256))).await?.size)
    }

    /// What the local file of a blob of this size takes in the spool.
    pub fn room_for_local_file(&self, size: u64) -> u64 {
        if self.folder.is_some() { 0 } else { size }
    }

    /// A local file that holds a blob, to be mapped. A bucket's is downloaded.
    pub async fn local_file(&self, sha256: Sha256) -> Result<LocalFile> {
        let room = self.quota.reserve(self.room_for_local_file(self.size(sha256).await?))?;
        self.local_file_in(sha256, &room.into()).await
    }

    /// The same, in room that the caller has reserved for it.
    pub async fn local_file_in(&self, sha256: Sha256, room: &Arc<Room>) -> Result<LocalFile> {
        if let Some(folder) = &self.folder {
            return Ok(LocalFile::Original(folder.files.path_to_filesystem(&blob_path(sha256))?));
        }
        let mut chunks = self.read_uncached(sha256).await?;
        let (mut file, path) = self.spool()?;
        while let Some(chunk) = chunks.try_next().await? {
            file.write_all(&chunk).await?;
        }
        file.flush().await?;
        Ok(LocalFile::Copy { path, _room: room.clone() })
    }

    /// The size of the whole blob, and the bytes of `range`.
    async fn open_blob(&self, sha256: Sha256, range: Option<Range<u64>>) -> Result<(u64, Chunks)> {
        let (path, options) = (blob_path(sha256), GetOptions::new().with_range(range));
        let found = within(ANSWER_TIME, self.objects.get_opts(&path, options)).await?;
        let chunks = match found.payload {
            // object_store's own stream over a file reads 8 KiB at a time.
            GetResultPayload::File(file, _) => file_chunks(file, found.range, pace::chunk_sizes()),
            GetResultPayload::Stream(body) => stream::try_unfold(body, |mut body| async {
                Ok(within(ANSWER_TIME, body.try_next()).await?.map(|chunk| (chunk, body)))
            })
            .boxed(),
        };
        Ok((found.meta.size, chunks))
    }
}

/// Reads part of a file on demand, in chunks as large as `next_size` says.
pub fn file_chunks(
    file: File,
    mut range: Range<u64>,
    mut next_size: impl FnMut() -> u64 + Send + 'static,
) -> Chunks {
    let pieces = std::iter::from_fn(move || {
        let (start, size) = (range.start, next_size().min(range.end - range.start));
        range.start += size;
        (size > 0).then_some((start, size))
    });
    let file = Arc::new(file);
    let read = move |(start, size): (u64, u64)| {
        let (file, mut chunk) = (file.clone(), vec![0; size as usize]);
        let read = move || file.read_exact_at(&mut chunk, start).map(|()| chunk.into());
        async { tokio::task::spawn_blocking(read).await? }
    };
    stream::iter(pieces).then(read).boxed()
}
