//! The bound on the spool: how many bytes this process's unfinished files may take.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytesize::ByteSize;

/// Why the spool has no room.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Shortage {
    #[error("the server's spool holds {limit}, and this needs more; raise its --max-spool")]
    TooSmall { limit: ByteSize },
    #[error("other work has filled the server's spool of {limit} (--max-spool); try again later")]
    Busy { limit: ByteSize },
}

impl Shortage {
    /// The shortage that `error` stands for, if any.
    pub fn of(error: &io::Error) -> Option<Self> {
        error.get_ref()?.downcast_ref().copied()
    }
}

impl From<Shortage> for io::Error {
    fn from(shortage: Shortage) -> Self {
        Self::other(shortage)
    }
}

/// Counts the room that has been promised. Clones share the count.
#[derive(Clone)]
pub struct Quota {
    pub limit: Option<ByteSize>,
    promised: Arc<AtomicU64>,
}

/// Room in the spool, until it is dropped.
pub struct Room {
    quota: Quota,
    size: u64,
}

impl Quota {
    pub fn new(limit: Option<ByteSize>) -> Self {
        Self { limit, promised: Arc::default() }
    }

    /// Never waits, so those who hold room cannot be waiting for each other's.
    pub fn reserve(&self, size: u64) -> Result<Room, Shortage> {
        let mut room = Room { quota: self.clone(), size: 0 };
        room.grow_to(size).map(|()| room)
    }
}

impl Room {
    pub fn grow_to(&mut self, size: u64) -> Result<(), Shortage> {
        let Some(limit) = self.quota.limit.filter(|_| size > self.size) else { return Ok(()) };
        if size > limit.as_u64() {
            return Err(Shortage::TooSmall { limit });
        }
        let add = |sum: u64| sum.checked_add(size - self.size).filter(|&sum| sum <= limit.as_u64());
        self.quota
            .promised
            .fetch_update(Relaxed, Relaxed, add)
            .map_err(|_| Shortage::Busy { limit })?;
        self.size = size;
        Ok(())
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        self.quota.promised.fetch_sub(self.size, Relaxed);
    }
}
