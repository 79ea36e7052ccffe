//! Finds the executables inside two files, and pairs each new one with an old one.

use std::ops::Range;

use memchr::memmem;
use rayon::prelude::*;

use super::magic::{MAGICS, Magic};
use super::wasm;
use crate::matching::resemblance::{Library, Sketch};
use crate::rereads::Rereads;

/// A smaller executable saves less than it costs to describe.
const MIN_LEN: usize = 512;
/// Refusing a DEX file can take a pass over all of it, so the search gives up on them at some point.
const MAX_FALSE_DEX: usize = 64;

pub struct Pair<K> {
    pub old: Range<usize>,
    pub new: Range<usize>,
    pub kind: K,
}

/// The pairs, in the new file's order. `identify` gives the kind and the length of the executable
/// that some bytes start with. One that did not change, or that resembles none, is left out.
/// So is one that would take an applier past its limit on [`Rereads`].
pub fn pairs<K: Copy + Eq + Send + Sync>(
    old: &[u8],
    new: &[u8],
    identify: impl Fn(&[u8]) -> Option<(K, usize)> + Sync,
) -> Vec<Pair<K>> {
    let pairs = parsed_pairs(old, new, identify, |&kind| kind).into_iter();
    pairs.map(|Pair { old, new, kind: (kind, _) }| Pair { old, new, kind }).collect()
}

/// Likewise, but each pair keeps what `parse` made of its old executable and its new one.
pub fn parsed_pairs<T: Clone + Send + Sync, K: Eq>(
    old: &[u8],
    new: &[u8],
    parse: impl Fn(&[u8]) -> Option<(T, usize)> + Sync,
    kind_of: impl Fn(&T) -> K + Sync,
) -> Vec<Pair<(T, T)>> {
    let (olds, news) = rayon::join(|| find(old, &parse), || find(new, &parse));
    let partners: Vec<_> = match (&olds[..], &news[..]) {
        (_, []) | ([], _) => return Vec::new(),
        ([only], [(parsed, _)]) => {
            vec![Some(only).filter(|only| kind_of(&only.0) == kind_of(parsed))]
        }
        _ => {
            let sketches: Vec<_> =
                olds.par_iter().map(|it| Sketch::of(&old[it.1.clone()])).collect();
            let library = Library::new(&sketches);
            let partner = |(parsed, range): &(T, Range<usize>)| {
                let ranked = library.ranked(&Sketch::of(&new[range.clone()]));
                ranked
                    .iter()
                    .map(|&(part, _)| &olds[part])
                    .find(|old| kind_of(&old.0) == kind_of(parsed))
            };
            news.par_iter().map(partner).collect()
        }
    };
    let paired = news.iter().zip(partners).filter_map(|((after, new), partner)| {
        let (before, old) = partner?.clone();
        Some(Pair { old, new: new.clone(), kind: (before, after.clone()) })
    });
    let changed = paired.filter(|pair| old[pair.old.clone()] != new[pair.new.clone()]);
    let mut rereads = Rereads::new(old.len() as u64);
    changed.filter(|it| rereads.count(it.old.len() as u64, it.new.start as u64).is_ok()).collect()
}

/// The outermost executables in `file`.
fn find<K>(file: &[u8], identify: impl Fn(&[u8]) -> Option<(K, usize)>) -> Vec<(K, Range<usize>)> {
    // The parts of a universal file are found by themselves.
    let magics = MAGICS.iter().filter(|(_, format)| *format != Magic::Universal);
    let magics = magics.map(|&(magic, _)| magic).chain([wasm::MAGIC]);
    let mut starts: Vec<_> = magics.flat_map(|magic| memmem::find_iter(file, magic)).collect();
    starts.sort_unstable();
    let mut found = Vec::new();
    let (mut end, mut dex_attempts) = (0, MAX_FALSE_DEX);
    for start in starts {
        let is_dex =
            file[start] == b'd' && file.get(start + 4..).is_some_and(|it| it.starts_with(b"03"));
        if start < end || (is_dex && dex_attempts == 0) {
            continue;
        }
        match identify(&file[start..]).filter(|it| it.1 >= MIN_LEN) {
            Some((kind, len)) => {
                end = start + len;
                found.push((kind, start..end));
            }
            None => dex_attempts -= usize::from(is_dex),
        }
    }
    found
}
