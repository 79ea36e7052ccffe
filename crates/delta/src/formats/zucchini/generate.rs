//! Patches each paired executable as an element, and the gaps between them as raw bytes.

use std::ops::Range;

use rayon::prelude::*;

use super::apply::rebuild_executable;
use super::format::{Check, Element, Header, OFFSET_BOUND};
use super::program::Program;
use super::{element, labels};
use crate::executable::ensemble::{self, Pair};
use crate::executable::{self, Kind};
use crate::matches::rebased;
use crate::matching::{Costs, Matcher};
use crate::ranges::{complement, gather};
use crate::{DiffOptions, Error, Format, Result};

/// Generates version 2.0 for [`Format::Zucchini`], and 1.0 otherwise. A patch that another format
/// embeds goes to Android's applier, which has no PE support.
pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    check_lengths(old, new)?;
    if old.is_empty() && !new.is_empty() {
        return Err(Error::unsuitable("Zucchini cannot start from an empty file"));
    }
    let standalone = matches!(options.format, Format::Zucchini | Format::ZucchiniV1);
    let major_version = if options.format == Format::Zucchini { 2 } else { 1 };
    let matcher = Matcher::new(Costs::ZUCCHINI, options.effort, options.monitor());

    let pairs = executable_pairs(old, new, standalone);
    let executables = pairs
        .par_iter()
        .map(|pair| executable_element(old, new, pair, &matcher, major_version == 1));
    let mut elements = executables.filter_map(Result::transpose).collect::<Result<Vec<_>>>()?;
    let gaps = complement(elements.iter().map(|it| it.new.clone()), new.len());
    elements.extend(raw_elements(old, new, &gaps, &matcher)?);
    elements.sort_by_key(|element| element.new.start);

    let check = |file: &[u8]| Check { len: file.len() as u32, crc: crc32fast::hash(file) };
    let element_count = elements.len() as u32;
    let mut patch =
        Header { major_version, old: check(old), new: check(new), element_count }.to_bytes();
    elements.iter().for_each(|element| element.write(&mut patch));
    Ok(patch)
}

/// Pairs the executables of `new` with those of `old`. Android's applier needs `with_pe` off.
pub fn executable_pairs(old: &[u8], new: &[u8], with_pe: bool) -> Vec<Pair<Kind>> {
    ensemble::pairs(old, new, |image| {
        let found = executable::parse(image).map(|it| (it.kind(), it.size()));
        found.filter(|(kind, _)| with_pe || !matches!(kind, Kind::PeX86 | Kind::PeX64))
    })
}

/// Refuses files that are too long for the format.
pub fn check_lengths(old: &[u8], new: &[u8]) -> Result<()> {
    let longest = old.len().max(new.len());
    if longest >= OFFSET_BOUND as usize {
        let reason = format!("Zucchini's offsets stop at 2 GiB, and a file has {longest} bytes");
        return Err(Error::unsuitable(reason));
    }
    Ok(())
}

/// `None` for a malformed executable that references cannot rebuild.
fn executable_element(
    old: &[u8],
    new: &[u8],
    pair: &Pair<Kind>,
    matcher: &Matcher,
    untied: bool,
) -> Result<Option<Element<Vec<u8>>>> {
    matcher.monitor.check()?;
    let (old, new) = (&old[pair.old.clone()], &new[pair.new.clone()]);
    let (Some(old_program), Some(new_program)) =
        rayon::join(|| Program::new(old), || Program::new(new))
    else {
        return Ok(None);
    };
    // In a DEX file, labels spread one table further with each round: strings, types, members, code.
    let rounds = if pair.kind == Kind::Dex { 4 } else { 2 };
    let matches = labels::align(&old_program, &new_program, matcher, rounds)?;
    let element = element::executable(&old_program, &new_program, &matches, untied);
    drop((old_program, new_program));

    let rebuilds = rebuild_executable(old, &element).is_ok_and(|rebuilt| rebuilt == new);
    Ok(rebuilds.then(|| Element { old: pair.old.clone(), new: pair.new.clone(), ..element }))
}

/// An element for each gap, which may draw on the whole old file. They are matched as one text, so
/// that the old file is indexed once.
fn raw_elements(
    old: &[u8],
    new: &[u8],
    gaps: &[Range<usize>],
    matcher: &Matcher,
) -> Result<Vec<Element<Vec<u8>>>> {
    if gaps.is_empty() {
        return Ok(Vec::new());
    }
    let matches = matcher.align(old, &gather(new, gaps.iter().cloned()))?;
    let mut start = 0;
    let elements = gaps.iter().map(|gap| {
        let range = start..start + gap.len();
        start = range.end;
        let local = rebased(&matches, &range);
        Element { new: gap.clone(), ..element::raw(old, &new[gap.clone()], &local) }
    });
    Ok(elements.collect())
}
