//! Reaching a target through several ready patches.

use std::collections::HashMap;

use patchway_client::wire::{Release, Sha256, Step};

use super::{Accepted, patch_option};
use crate::catalog::PatchRecord;

/// Trades a client's time, as every step writes a whole file, for the bytes that it downloads.
const MAX_STEPS: usize = 8;

/// Patches, by the file that they apply to.
pub struct PatchGraph(HashMap<Sha256, Vec<PatchRecord>>);

impl FromIterator<PatchRecord> for PatchGraph {
    fn from_iter<I: IntoIterator<Item = PatchRecord>>(patches: I) -> Self {
        let mut graph = HashMap::<_, Vec<_>>::new();
        for patch in patches {
            graph.entry(patch.key.old).or_default().push(patch);
        }
        Self(graph)
    }
}

impl PatchGraph {
    /// The steps from `have` to `target` with the fewest bytes, if that is fewer than its full file.
    pub fn chain(&self, have: Sha256, target: &Release, accepted: &Accepted) -> Vec<Step> {
        let mut cheapest = HashMap::from([(have, 0)]);
        let mut frontier = HashMap::from([(have, (0u64, Vec::new()))]);
        let mut best = Vec::new();
        for _ in 0..MAX_STEPS {
            let mut reached = HashMap::new();
            for (file, (bytes, path)) in &frontier {
                for patch in self.0.get(file).into_iter().flatten() {
                    let usable = accepted.can_apply(patch);
                    let Some(built) = patch.ready().filter(|_| usable) else { continue };
                    let bytes = bytes.saturating_add(built.size);
                    let least = cheapest.entry(patch.key.new).or_insert(target.size);
                    if bytes < *least {
                        *least = bytes;
                        reached.insert(patch.key.new, (bytes, [&path[..], &[patch]].concat()));
                    }
                }
            }
            best = reached.remove(&target.sha256).map_or(best, |(_, path)| path);
            frontier = reached;
        }
        best.into_iter().filter_map(step).collect()
    }
}

fn step(patch: &PatchRecord) -> Option<Step> {
    Some(Step { patch: patch_option(patch)?, to_sha256: patch.key.new, to_size: patch.new_size })
}
