//! Decides which digests are derived, in what order, and what stands in their place.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ops::Range;

use rayon::prelude::*;

use super::list::{self, Demand, Digest};
use super::manifests::{Inventory, Manifest, Source, Text};
use super::notation::Algorithm;
use crate::native::open::Flat;
use crate::native::parameters::Parameters;
use crate::revision::Revision;

const SINCE: Revision = Revision::Two;
/// The bytes that a manifest may make an applier hold back, for each digest that this derives. More
/// would reach further members, but rebuilding stands still while it waits for them.
const HELD_PER_DIGEST: u64 = 64 << 10;
/// What the digests must come to, in bytes, to pay for their list and for the header of revision 2.
const MIN_SAVING: usize = 60;

/// A digest that the other file does not hold, and what it is the digest of.
struct Changed<'a> {
    text: &'a Text,
    source: &'a Source<'a>,
}

impl Changed<'_> {
    fn range(&self) -> Range<usize> {
        self.source.at..self.source.at + self.source.bytes.len()
    }

    fn entry(&self) -> Digest {
        let (Range { start, end }, &Text { at, notation, .. }) = (self.range(), self.text);
        Digest { source: Some(start as u64..end as u64), target: at as u64, notation }
    }
}

/// Puts placeholders in `new` for the digests that are worth deriving, adds to what it needs, and
/// returns their list. A placeholder is the source's old digest, so that a match runs on through it.
pub fn derive(old: &Flat, new: &mut Flat, parameters: Parameters) -> Vec<u8> {
    if parameters.revision < SINCE {
        return Vec::new();
    }
    let new_inventory = Inventory::of(new);
    if new_inventory.manifests.is_empty() {
        return Vec::new();
    }
    let old_inventory = Inventory::of(old);
    let (old_digests, new_digests) = (digests_of(&old_inventory), digests_of(&new_inventory));
    let (gone, mut fresh) = rayon::join(
        || changed(&old_inventory, &new_digests),
        || changed(&new_inventory, &old_digests),
    );
    let key = |it: &Changed| (it.source.name, it.text.notation.algorithm);
    let former: HashMap<_, _> =
        gone.iter().flatten().map(|it| (key(it), &it.text.digest)).collect();

    // A manifest with no old one in sight may still have one, as in a disk image, and copy from it.
    for (manifest, fresh) in new_inventory.manifests.iter().zip(&mut fresh) {
        let shares = manifest.texts.iter().any(|text| old_digests.contains(&text.digest[..]));
        if !shares && !fresh.iter().any(|it| former.contains_key(&key(it))) {
            fresh.clear();
        }
    }

    let (chosen, digests, demand) = schedule(&new_inventory.manifests, &fresh, parameters);
    let distinct: HashSet<_> = chosen.iter().map(|it| &it.text.digest).collect();
    if distinct.iter().map(|digest| digest.len()).sum::<usize>() < MIN_SAVING {
        return Vec::new();
    }
    let placeholders = Vec::from_iter(chosen.iter().map(|it| {
        let Text { at, notation, .. } = *it.text;
        (at, former.get(&key(it)).map_or_else(|| notation.blank(), |it| notation.text(it)))
    }));
    placeholders.iter().for_each(|(at, text)| new.bytes.overwrite(*at, text));
    (new.needs, new.memory) = (new.needs.max(SINCE), new.memory + demand.memory());
    list::write(&digests)
}

fn digests_of<'a>(inventory: &'a Inventory) -> HashSet<&'a [u8]> {
    inventory.manifests.iter().flat_map(|it| &it.texts).map(|text| &text.digest[..]).collect()
}

/// For each manifest, the digests that are not `known` and have a source outside it, in the order
/// in which those sources end.
fn changed<'a>(inventory: &'a Inventory, known: &HashSet<&[u8]>) -> Vec<Vec<Changed<'a>>> {
    let is_changed = |text: &&Text| !known.contains(&text.digest[..]);
    let texts = inventory.manifests.iter().flat_map(|it| &it.texts).filter(is_changed);
    let mut sources = HashMap::<_, Vec<_>>::new();
    for algorithm in BTreeSet::from_iter(texts.map(|text| text.notation.algorithm)) {
        let digests: Vec<_> = inventory.sources.par_iter().map(|it| hash(algorithm, it)).collect();
        for (digest, source) in digests.into_iter().zip(&inventory.sources) {
            sources.entry(digest).or_default().push(source);
        }
    }
    let with_source = |text: &'a Text| {
        // Of several that are alike, the nearest before the text holds nothing back.
        let alike = sources.get(&text.digest[..])?;
        let place = alike.partition_point(|source| source.at < text.at).saturating_sub(1);
        Some(Changed { text, source: alike[place] })
    };
    let in_manifest = |Manifest { range, texts }: &'a Manifest| {
        let mut found = Vec::from_iter(texts.iter().filter(is_changed).filter_map(with_source));
        found.retain(|it| it.range().end <= range.start || range.end <= it.range().start);
        found.sort_by_key(|it| (it.range().end, it.text.notation.algorithm));
        found
    };
    inventory.manifests.iter().map(in_manifest).collect()
}

fn hash(algorithm: Algorithm, source: &Source) -> Box<[u8]> {
    let mut hasher = algorithm.hasher();
    hasher.update(source.bytes);
    hasher.finalize()
}

/// Those of each manifest's digests that an applier can derive at a fair cost, and their list.
fn schedule<'a>(
    manifests: &[Manifest],
    fresh: &'a [Vec<Changed<'a>>],
    parameters: Parameters,
) -> (Vec<&'a Changed<'a>>, Vec<Digest>, Demand) {
    // The numbers of the manifests that a source has bytes of.
    let inside = |changed: &Changed| {
        let Range { start, end } = changed.range();
        manifests.partition_point(|it| it.range.end <= start)
            ..manifests.partition_point(|it| it.range.start < end)
    };
    // A manifest's turn comes with its last source, and a signature file's just after its manifest's.
    let last_end = |number: usize| fresh[number].last().map_or(0, |it| it.range().end);
    let mut order = Vec::from_iter(0..manifests.len());
    order.sort_by_cached_key(|&number| {
        let awaited = fresh[number].iter().flat_map(inside).map(|it| last_end(it) + 1);
        awaited.fold(last_end(number), usize::max)
    });

    let (mut chosen, mut digests) = (Vec::<&Changed>::new(), Vec::new());
    let (mut demand, mut is_hashed) = (Demand::default(), vec![false; manifests.len()]);
    for number in order {
        // What has been hashed must have had its own texts by then.
        if is_hashed[number] {
            continue;
        }
        let max_held = fair_hold(&fresh[number], demand, parameters);
        for changed in &fresh[number] {
            let mut entry = changed.entry();
            if chosen.last().is_some_and(|last| last.text.digest == changed.text.digest) {
                entry.source = None;
            }
            let is_fair = demand.held_for(&entry) <= max_held;
            if let Some(sum) = demand.and(&entry, parameters).filter(|_| is_fair) {
                demand = sum;
                is_hashed[inside(changed)].fill(true);
                chosen.push(changed);
                digests.push(entry);
            }
        }
    }
    (chosen, digests, demand)
}

/// The most bytes that enough of a manifest's digests are worth holding back for.
fn fair_hold(fresh: &[Changed], demand: Demand, parameters: Parameters) -> u64 {
    let entries =
        fresh.iter().map(Changed::entry).filter(|it| demand.and(it, parameters).is_some());
    let mut holds = Vec::from_iter(entries.map(|it| demand.held_for(&it)));
    holds.sort_unstable();
    let fair = holds.into_iter().zip(1..).filter(|&(held, count)| held <= count * HELD_PER_DIGEST);
    fair.last().map_or(0, |(held, _)| held)
}
