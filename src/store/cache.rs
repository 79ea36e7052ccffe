//! Small blobs in memory, each shared by all who download it.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{TryFutureExt, TryStreamExt};
use moka::future::Cache;
use patchway_client::wire::Sha256;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::Result;
use super::reading::Chunks;

/// How long another process's repair of a blob can go unseen. Trades that for reads of the store.
const LIFE: Duration = Duration::from_secs(10);
/// The largest blob that is kept. Its first download waits until all of it has been read.
const MAX_BLOB: u64 = 4 << 20;
/// One blob takes no more than this fraction of the cache.
const MIN_BLOBS: u64 = 8;
/// Roughly what an entry costs besides its bytes.
const ENTRY_COST: u32 = 256;

/// Clones share the blobs.
#[derive(Clone)]
pub struct BlobCache {
    blobs: Cache<Sha256, Entry>,
    /// A permit for each byte. A slow download keeps its blob in memory after the cache has let go
    /// of it, so the cache's own capacity is no bound.
    memory: Arc<Semaphore>,
    max_blob: u64,
}

/// A blob, or `None` for one that is to be streamed.
///
/// moka drops a removed value at some later time, which depends on what other threads are doing.
/// So an entry is emptied as it is removed, to give its memory back at once.
#[derive(Clone)]
struct Entry(Arc<Mutex<Option<Bytes>>>);

impl Entry {
    fn blob(&self) -> Option<Bytes> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    fn empty(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take();
    }
}

/// Bytes that count against the memory until their last reader is done.
struct Counted {
    bytes: Vec<u8>,
    _permit: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Counted {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl BlobCache {
    /// Keeps `capacity` bytes, and lets downloads under way hold as much again.
    pub fn new(capacity: u64) -> Self {
        let weight =
            |_: &_, entry: &Entry| ENTRY_COST + entry.blob().map_or(0, |blob| blob.len()) as u32;
        let memory = capacity.saturating_mul(2).min(Semaphore::MAX_PERMITS as u64);
        Self {
            blobs: Cache::builder()
                .max_capacity(capacity)
                .weigher(weight)
                .time_to_live(LIFE)
                .eviction_listener(|_, entry, _| entry.empty())
                .build(),
            memory: Arc::new(Semaphore::new(memory as usize)),
            max_blob: MAX_BLOB.min(capacity / MIN_BLOBS),
        }
    }

    /// Whether a blob of this size could be kept.
    pub fn takes(&self, size: u64) -> bool {
        size <= self.max_blob
    }

    /// A whole blob, unless it is to be streamed. However many ask at once, one of them runs `open`,
    /// which gives the blob's size and bytes.
    pub async fn get(
        &self,
        sha256: Sha256,
        open: impl Future<Output = Result<(u64, Chunks)>>,
    ) -> Result<Option<Bytes>> {
        if let Some(known) = self.blobs.get(&sha256).await {
            return Ok(known.blob());
        }
        let load = self.load(open).map_ok(|blob| Entry(Arc::new(Mutex::new(blob))));
        let loaded = Box::pin(self.blobs.try_get_with(sha256, load)).await;
        loaded.map(|entry| entry.blob()).map_err(|error| io::Error::new(error.kind(), error))
    }

    /// Call this after a blob is replaced or deleted.
    pub async fn forget(&self, sha256: Sha256) {
        self.blobs.invalidate(&sha256).await;
    }

    async fn load(
        &self,
        open: impl Future<Output = Result<(u64, Chunks)>>,
    ) -> Result<Option<Bytes>> {
        let (size, mut chunks) = open.await?;
        if !self.takes(size) {
            return Ok(None);
        }
        // An expired blob gives its memory back only when the cache gets round to it.
        self.blobs.run_pending_tasks().await;
        let Ok(_permit) = self.memory.clone().try_acquire_many_owned(size as u32) else {
            return Ok(None);
        };
        let mut bytes = Vec::with_capacity(size as usize);
        while let Some(chunk) = chunks.try_next().await? {
            bytes.extend_from_slice(&chunk);
        }
        Ok(Some(Bytes::from_owner(Counted { bytes, _permit })))
    }
}

#[cfg(test)]
mod tests {
    use futures_util::{StreamExt, stream};

    use super::*;

    #[tokio::test]
    async fn a_blob_gives_its_memory_back_as_it_leaves_the_cache() {
        let (cache, sha256) = (BlobCache::new(8000), Sha256::of(b""));
        let open = async { Ok((1000, stream::iter([Ok(vec![7; 1000].into())]).boxed())) };
        assert!(cache.get(sha256, open).await.unwrap().is_some());
        assert_eq!(cache.memory.available_permits(), 15_000);
        cache.forget(sha256).await;
        assert_eq!(cache.memory.available_permits(), 16_000);
    }
}
