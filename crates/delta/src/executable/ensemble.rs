//! Finds the executables inside two files, and pairs each new one with an old one.

use std::ops::Range;

use memchr::memmem;
use rayon::prelude::*;

use crate::matching::resemblance::{Library, Sketch};

const MAGICS: [&[u8]; 5] = [b"\x7fELF", b"MZ", b"dex\n", b"\xcf\xfa\xed\xfe", b"\xce\xfa\xed\xfe"];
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
pub fn pairs<K: Copy + Eq + Send + Sync>(
    old: &[u8],
    new: &[u8],
    identify: impl Fn(&[u8]) -> Option<(K, usize)> + Sync,
) -> Vec<Pair<K>> {
    let (olds, news) = rayon::join(|| find(old, &identify), || find(new, &identify));
    let partners: Vec<_> = match (&olds[..], &news[..]) {
        (_, []) | ([], _) => return Vec::new(),
        ([only], [(kind, _)]) => vec![Some(only).filter(|only| only.0 == *kind)],
        _ => {
            let sketches: Vec<_> =
                olds.par_iter().map(|it| Sketch::of(&old[it.1.clone()])).collect();
            let library = Library::new(&sketches);
            let partner = |(kind, range): &(K, Range<usize>)| {
                let ranked = library.ranked(&Sketch::of(&new[range.clone()]));
                ranked.iter().map(|&(part, _)| &olds[part]).find(|old| old.0 == *kind)
            };
            news.par_iter().map(partner).collect()
        }
    };
    let paired = news.iter().zip(partners).filter_map(|((kind, new), partner)| {
        Some(Pair { old: partner?.1.clone(), new: new.clone(), kind: *kind })
    });
    paired.filter(|pair| old[pair.old.clone()] != new[pair.new.clone()]).collect()
}

/// The outermost executables in `file`.
fn find<K>(file: &[u8], identify: impl Fn(&[u8]) -> Option<(K, usize)>) -> Vec<(K, Range<usize>)> {
    let mut starts: Vec<_> =
        MAGICS.iter().flat_map(|magic| memmem::find_iter(file, magic)).collect();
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
