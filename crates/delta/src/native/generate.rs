//! Flattens both files as planned, and writes a delta for each window.

use super::flat::flatten;
use super::format::{Identity, Memory, Patch, Window};
use super::plan::plan;
use super::{delta, notes, windows};
use crate::{DiffOptions, Result};

pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    let ((old_tree, new_tree), (old_identity, new_identity)) = rayon::join(
        || plan(old, new, options),
        || rayon::join(|| Identity::of(old), || Identity::of(new)),
    );
    let (old, new) = rayon::join(|| flatten(&old_tree).bytes, || flatten(&new_tree));

    // The layout's cost, then each part's.
    let mut costs = vec![0; new.parts.len() + 1];
    let mut deltas = Vec::new();
    for (range, sources) in windows::cut(&old, &new.bytes, options.window) {
        let [first, end] = [range.start + 1, range.end]
            .map(|edge| new.parts.partition_point(|part| part.start < edge));
        let marks: Vec<_> = new.parts[first..end].iter().map(|it| it.start - range.start).collect();
        let selected = (!sources.is_empty()).then(|| old.select(&sources));
        let target = new.bytes.joined(range);
        let encoded = delta::encode(selected.as_ref().unwrap_or(&old), &target, &marks, options)?;
        costs[first..].iter_mut().zip(&encoded.costs).for_each(|(sum, &it)| *sum += u64::from(it));
        deltas.push((target.len() as u64, sources, encoded));
    }

    let (choices, old_memory) = old_tree.describe();
    let new_memory = new.memory + new_tree.arrangement.scatter_memory();
    let delta_memory = deltas.iter().map(|(.., encoded)| encoded.memory).max().unwrap_or(0);
    let parts = new.parts.iter().zip(&costs[1..]).map(|(it, &cost)| (it.name, it.treatment, cost));
    let windows = deltas.iter().map(|(len, sources, encoded)| Window {
        len: *len,
        sources: sources.clone(),
        delta: &encoded.bytes,
    });
    let patch = Patch {
        transforms: new.transforms,
        old: old_identity,
        new: new_identity,
        memory: Memory { old: old_memory, delta: delta_memory, new: new_memory },
        old_arrangement: old_tree.arrangement.clone(),
        new_arrangement: new_tree.arrangement.clone(),
        choices: &choices,
        notes: &notes::write(costs[0], parts),
        windows: windows.collect(),
    };
    Ok(patch.to_bytes())
}
