//! Telling that this process has changed the catalog since an answer was read.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Counts this process's changes to the catalog. Clones share the count.
#[derive(Clone, Default)]
pub struct Changes(Arc<AtomicU64>);

impl Changes {
    /// Outdates every answer that this process holds. Call it after the commit.
    pub fn note(&self) {
        self.0.fetch_add(1, Ordering::SeqCst);
    }

    pub fn count(&self) -> u64 {
        self.0.load(Ordering::SeqCst)
    }
}
