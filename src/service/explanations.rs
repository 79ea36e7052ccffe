//! Where the bytes of a stored patch went.

use std::cmp::Reverse;
use std::io;
use std::sync::Arc;

use moka::future::Cache;
use patchway_client::files::MappedFile;
use patchway_client::wire::Sha256;
use patchway_delta::{ApplyOptions, Explanation};
use tokio::sync::Semaphore;

use super::{Error, Result, Service};

/// How many parts are kept by name. Trades detail for memory, since an archive may have millions.
const NAMED_PARTS: usize = 20;
/// This runs in the server's own process, so it gets less memory than a diff does.
const MAX_EXPANDED: u64 = 256 << 20;
/// Trades memory for explaining a patch again.
const REMEMBERED: u64 = 256;

/// A patch's explanation, cut down to the parts that cost most.
pub struct Summary {
    /// Its parts and sections are the dearest first.
    pub explanation: Explanation,
    /// How many parts were cut, and their bytes.
    pub other_parts: (usize, u64),
}

/// Explains one patch at a time, and remembers the results.
pub struct Explainer {
    summaries: Cache<Sha256, Arc<Summary>>,
    turn: Arc<Semaphore>,
}

impl Default for Explainer {
    fn default() -> Self {
        Self { summaries: Cache::new(REMEMBERED), turn: Arc::new(Semaphore::new(1)) }
    }
}

impl Service {
    /// Explains the patch that is stored as `blob`.
    pub async fn explain(&self, blob: Sha256) -> Result<Arc<Summary>> {
        let Explainer { summaries, turn } = &self.explainer;
        if let Some(summary) = summaries.get(&blob).await {
            return Ok(summary);
        }
        let turn = turn.clone().acquire_owned().await;
        let file = self.node.store.local_file(blob).await?;
        let work = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            summarise(&MappedFile::open(file.path())?).map(Arc::new)
        });
        let summary = work.await.map_err(io::Error::from)??;
        summaries.insert(blob, summary.clone()).await;
        Ok(summary)
    }
}

fn summarise(patch: &[u8]) -> Result<Summary> {
    let mut options = ApplyOptions::default();
    options.max_expanded = MAX_EXPANDED;
    let mut explanation = patchway_delta::explain(patch, &options)
        .map_err(|why| Error::NoPatch(format!("the patch cannot be explained here: {why}")))?;
    explanation.sections.sort_by_key(|section| Reverse(section.bytes));
    let parts = &mut explanation.parts;
    parts.sort_by_key(|part| Reverse(part.bytes));
    let others = parts.split_off(parts.len().min(NAMED_PARTS));
    parts.shrink_to_fit();
    let other_parts = (others.len(), others.iter().map(|part| part.bytes).sum());
    Ok(Summary { explanation, other_parts })
}
