//! Flattens both files as planned, and writes a delta for each window.

use std::time::Duration;

use super::format::{Identity, Memory, Patch, Window};
use super::matching::windows;
use super::notes::Note;
use super::open::choices::Choices;
use super::open::flatten;
use super::open::plan::{plan, plan_files};
use super::open::tree::Tree;
use super::parameters::Parameters;
use super::{delta, digests, notes};
use crate::revision::Revision;
use crate::{DiffOptions, Result};

/// One of several files that are diffed as one.
#[derive(Clone, Copy)]
pub struct NamedFile<'a> {
    pub name: &'a [u8],
    pub bytes: &'a [u8],
}

impl<'a> NamedFile<'a> {
    pub fn contents(files: &[Self]) -> Vec<&'a [u8]> {
        files.iter().map(|file| file.bytes).collect()
    }
}

pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    generate_with(old, new, Parameters::new(Revision::new(options.revision.into())?), options)
}

/// The patch uses nothing newer than the revision of `parameters`, and is stamped with the lowest
/// revision that has all it uses.
pub fn generate_with(
    old: &[u8],
    new: &[u8],
    parameters: Parameters,
    options: &DiffOptions,
) -> Result<Vec<u8>> {
    write(|| plan(old, new, parameters.revision, options), &[old], &[new], parameters, options)
}

/// The patch that turns the files `old`, each a segment, into the files `new`, joined.
pub fn generate_for_files(
    old: &[NamedFile],
    new: &[NamedFile],
    options: &DiffOptions,
) -> Result<Vec<u8>> {
    let revision = Revision::new(options.revision.into())?;
    let plan = || plan_files(old, new, revision, options);
    let (old, new) = (NamedFile::contents(old), NamedFile::contents(new));
    write(plan, &old, &new, Parameters::new(revision), options)
}

fn write<'a>(
    plan: impl FnOnce() -> (Tree<'a>, Tree<'a>) + Send,
    old: &[&[u8]],
    new: &[&[u8]],
    mut parameters: Parameters,
    options: &DiffOptions,
) -> Result<Vec<u8>> {
    let ((old_tree, new_tree), (old_identity, new_identity)) =
        rayon::join(plan, || rayon::join(|| Identity::of(old), || Identity::of(new)));
    options.monitor().check()?;
    let (old, mut new) = rayon::join(
        || flatten(&old_tree, &[], parameters),
        || flatten(&new_tree, &old_tree.originals(), parameters),
    );
    let digests = digests::derive(&old, &mut new, parameters);
    let old = old.bytes;

    // The layout's cost, then each part's.
    let mut costs = vec![0; new.parts.len() + 1];
    let (mut deltas, mut sections) = (Vec::new(), Vec::new());
    for (range, sources) in windows::cut(&old, &new.bytes, options.window) {
        let [first, end] = [range.start + 1, range.end]
            .map(|edge| new.parts.partition_point(|part| part.0 < edge));
        let marks: Vec<_> = new.parts[first..end].iter().map(|it| it.0 - range.start).collect();
        let selected = (!sources.is_empty()).then(|| old.select(&sources));
        let target = new.bytes.joined(range);
        let encoded =
            delta::encode(selected.as_ref().unwrap_or(&old), &target, &marks, parameters, options)?;
        costs[first..].iter_mut().zip(&encoded.costs.parts).for_each(|(sum, it)| *sum += it);
        // An archive's entries are noted whole.
        let is_unnamed = |part: usize| part > 0 && new.parts[part - 1].1.name.is_empty();
        for (part, name, cost) in &encoded.costs.sections {
            if is_unnamed(first + part) {
                costs[first + part] -= cost;
                sections.push((new.parts[first + part - 1].1, name.clone(), *cost));
            }
        }
        deltas.push((target.len() as u64, sources, encoded));
    }

    let is_plain = parameters.sizes().is_empty() && !old_tree.arrangement.is_searched_whole;
    let of_header = if is_plain { Revision::One } else { Revision::Two };
    let of_search = old_tree.segments.iter().map(|segment| segment.level.needs(&segment.bytes));
    let needs = deltas.iter().map(|(.., encoded)| encoded.needs).chain(of_search);
    parameters.revision = needs.fold(new.needs.max(of_header), Revision::max);

    let (choices, old_memory) = old_tree.describe(parameters.revision);
    let new_memory = new.memory + new_tree.arrangement.scatter_memory();
    let delta_memory = deltas.iter().map(|(.., encoded)| encoded.memory).max().unwrap_or(0);
    let parts = new.parts.iter().zip(&costs[1..]).map(|(it, &cost)| (it.1, cost));
    let sections =
        Vec::from_iter(sections.iter().map(|(note, name, cost)| (Note { name, ..*note }, *cost)));
    let windows = deltas.iter().map(|(len, sources, encoded)| Window {
        len: *len,
        sources: sources.clone(),
        delta: &encoded.bytes,
    });
    let patch = Patch {
        parameters,
        transforms: new.transforms,
        old: old_identity,
        new: new_identity,
        memory: Memory { old: old_memory, delta: delta_memory, new: new_memory },
        work: Some(Duration::from_nanos(new.work)),
        old_arrangement: old_tree.arrangement.clone(),
        new_arrangement: new_tree.arrangement.clone(),
        digests: &digests,
        choices: Choices::new(&choices, parameters.revision),
        notes: &notes::write(costs[0], parts, &sections),
        windows: windows.collect(),
    };
    Ok(patch.to_bytes())
}
