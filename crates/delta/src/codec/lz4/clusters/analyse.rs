//! Finds the recipe of a file's clusters. Each is tried on its own, since its content is known.

use super::layout::{BLOCK_LEN, Layout};
use super::method::ClusterMethod;
use crate::codec::Hints;
use crate::codec::blocks::{Analysis, Block, OPEN_ENDED, Run, Runs, is_whole, write_runs};
use crate::codec::lz4::compress::TABLES_MEMORY;
use crate::codec::lz4::search::plain_levels;

pub fn recipe(stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
    let (cluster_len, clusters) = clusters_of(stream, content)?;
    let originals = hints.original.and_then(|it| clusters_of(it.stream, it.content));
    let analysis = Analysis {
        blocks: &clusters,
        originals: &originals.unwrap_or_default().1,
        hint: hints.last.and_then(|last| Runs::<ClusterMethod>::new(last).last_setting()),
        memory: TABLES_MEMORY + 2 * cluster_len as u64,
        monitor: hints.monitor,
    };
    let mut runs = analysis.runs(|at, hint| {
        let cluster = &clusters[at];
        if is_raw(cluster, content) {
            return Some(ClusterMethod::RAW);
        }
        let levels = hint.into_iter().chain(plain_levels().filter(|&level| Some(level) != hint));
        let mut methods = levels.flat_map(|level| {
            [false, true].map(|is_cut| ClusterMethod { level: Some(level), cluster_len, is_cut })
        });
        methods.find(|method| fits(method, cluster, content))
    })?;
    open_the_end(&mut runs);
    let mut recipe = Vec::new();
    write_runs(&runs, &mut recipe);
    Some(recipe)
}

/// Lets the last run take whatever is left, so that files of any length have the same recipe. That
/// includes a raw last block, which every method makes.
fn open_the_end(runs: &mut Vec<Run<ClusterMethod>>) {
    if let [.., Run::Compress { method, .. }, Run::Compress { method: last, count: 1, .. }] =
        &runs[..]
        && !method.is_cut
        && *last == ClusterMethod::RAW
    {
        runs.pop();
    }
    if let Some(Run::Compress { count, .. }) = runs.last_mut() {
        *count = OPEN_ENDED;
    }
}

fn is_raw(cluster: &Block, content: &[u8]) -> bool {
    cluster.bytes.len() == BLOCK_LEN && *cluster.bytes == content[cluster.content.clone()]
}

fn fits(method: &ClusterMethod, cluster: &Block, content: &[u8]) -> bool {
    let (len, rest) = (cluster.content.len(), &content[cluster.content.start..]);
    let ahead = &rest[..rest.len().min(method.look_ahead(len as u64))];
    method.cluster(ahead).is_ok_and(|(bytes, taken)| bytes == *cluster.bytes && taken == len)
}

/// The length of the longest cluster, and all the clusters.
fn clusters_of<'a>(stream: &'a [u8], content: &[u8]) -> Option<(usize, Vec<Block<'a>>)> {
    let (layout, mut clusters) = (Layout::of(stream)?, Vec::new());
    let lengths = layout.walk(content.len() as u64, |cluster| {
        clusters.push(Block::new(stream, cluster.place, cluster.content));
    });
    is_whole(lengths, stream, content).then_some((layout.cluster_len, clusters))
}
