//! Which unchanged files a patch should draw on. A device must read each, so each has to pay.

use std::cmp::Reverse;
use std::collections::{BTreeSet, HashMap};

use rayon::prelude::*;

use crate::Result;
use crate::matching::resemblance::{BYTES_PER_SAMPLE, Sketch, Wanted};
use crate::native::NamedFile;
use crate::options::Monitor;

/// A file is lent if it has this many bytes that no source has, and one more for each
/// [`READ_PER_SHARED`] of its own.
const MIN_SHARED: usize = 128;
const READ_PER_SHARED: usize = 1024;
/// Trades the generator's memory for noticing short passages in large folders.
const MAX_SAMPLES: usize = 4 << 20;
/// A shorter file gains too little from an unchanged one of its name.
const MIN_LEN_BY_NAME: usize = 4 << 10;

/// The indices of the files of `old` that are no sources yet, and would help to make `fresh`.
pub fn choose(
    old: &[NamedFile],
    is_source: &[bool],
    fresh: &[NamedFile],
    monitor: Monitor,
) -> Result<BTreeSet<usize>> {
    let (sources, others): (Vec<_>, Vec<_>) =
        (0..old.len()).filter(|&it| !old[it].bytes.is_empty()).partition(|&it| is_source[it]);
    let sources = Vec::from_iter(sources.into_iter().map(|index| old[index]));
    let mut lent = by_content(old, &others, &sources, fresh, monitor);
    lent.extend(by_name(old, &others, &sources, fresh));
    monitor.check().map(|()| lent)
}

fn by_content(
    old: &[NamedFile],
    others: &[usize],
    sources: &[NamedFile],
    fresh: &[NamedFile],
    monitor: Monitor,
) -> BTreeSet<usize> {
    let len: usize = sources.iter().chain(fresh).map(|file| file.bytes.len()).sum();
    let sparseness = len / (MAX_SAMPLES * BYTES_PER_SAMPLE) + 1;
    let sketch = |file: &NamedFile| Sketch::sparse(file.bytes, sparseness * BYTES_PER_SAMPLE);
    let sketches = |files: &[NamedFile]| files.par_iter().map(sketch).collect::<Vec<_>>();
    let mut missing = Wanted::new(&sketches(fresh));
    sketches(sources).iter().for_each(|source| missing.supply(source));
    if missing.is_empty() {
        return BTreeSet::new();
    }

    let gain = |missing: &Wanted, index: usize, sketch: &Sketch| {
        let price = MIN_SHARED + old[index].bytes.len() / READ_PER_SHARED;
        (missing.found_in(sketch) * sparseness).checked_sub(price)
    };
    let helpful = others.par_iter().filter(|_| monitor.check().is_ok()).filter_map(|&index| {
        let sketch = sketch(&old[index]);
        Some((Reverse(gain(&missing, index, &sketch)?), index, missing.part_of(sketch)))
    });
    let mut helpful: Vec<_> = helpful.collect();
    helpful.sort_by_key(|&(gain, index, _)| (gain, index));
    let mut lent = BTreeSet::new();
    for (_, index, sketch) in helpful {
        if gain(&missing, index, &sketch).is_some() {
            missing.supply(&sketch);
            lent.insert(index);
        }
    }
    lent
}

/// Compressed files hide their likeness. So a file that is new at its path gets the unchanged one of
/// its last name that is nearest in size, as when a release keeps two versions side by side.
fn by_name(
    old: &[NamedFile],
    others: &[usize],
    sources: &[NamedFile],
    fresh: &[NamedFile],
) -> Vec<usize> {
    fn last_name<'a>(file: &NamedFile<'a>) -> &'a [u8] {
        file.name.rsplit(|&byte| byte == b'/').next().unwrap_or_default()
    }

    let mut sizes = HashMap::<_, BTreeSet<_>>::new();
    for &index in others {
        sizes.entry(last_name(&old[index])).or_default().insert((old[index].bytes.len(), index));
    }
    let paths: BTreeSet<_> = sources.iter().map(|source| source.name).collect();
    let nearest = |file: &NamedFile| {
        let (len, sizes) = (file.bytes.len(), sizes.get(last_name(file))?);
        let around = sizes.range(..(len, 0)).next_back().into_iter();
        let around = around.chain(sizes.range((len, 0)..).next());
        let &(size, index) = around.min_by_key(|(size, _)| size.abs_diff(len))?;
        (size.abs_diff(len) < len / 2).then_some(index)
    };
    let is_worth_it =
        |it: &&NamedFile| it.bytes.len() >= MIN_LEN_BY_NAME && !paths.contains(it.name);
    fresh.iter().filter(is_worth_it).filter_map(nearest).collect()
}
