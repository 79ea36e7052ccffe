//! Answers from the catalog, kept in memory for a moment.

use std::hash::Hash;
use std::sync::Arc;
use std::time::Duration;

use moka::future::Cache;

use crate::catalog::{Changes, promptly};

/// How long another process's change can go unseen. Trades that for the load on the catalog.
pub const MAX_STALENESS: Duration = Duration::from_secs(2);
/// The most answers in one [`Memo`]. Trades memory for queries.
const CAPACITY: u64 = 50_000;

/// Remembers answers for [`MAX_STALENESS`], or until this process changes the catalog. However many
/// ask at once, one of them loads the answer. A failure is not remembered.
pub struct Memo<K, V> {
    /// With the count in the key, a load that a change overtakes is stored where nobody looks.
    answers: Cache<(u64, K), V>,
    changes: Changes,
}

impl<K: Hash + Eq + Send + Sync + 'static, V: Clone + Send + Sync + 'static> Memo<K, V> {
    pub fn new(changes: &Changes) -> Self {
        let answers = Cache::builder().max_capacity(CAPACITY).time_to_live(MAX_STALENESS).build();
        Self { answers, changes: changes.clone() }
    }

    /// The answer for `key`, from `load` if none is remembered.
    pub async fn get(
        &self,
        key: K,
        load: impl Future<Output = sqlx::Result<V>>,
    ) -> Result<V, Arc<sqlx::Error>> {
        let key = (self.changes.count(), key);
        match self.answers.get(&key).await {
            Some(answer) => Ok(answer),
            None => Box::pin(self.answers.try_get_with(key, promptly(load))).await,
        }
    }
}
