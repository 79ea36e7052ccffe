//! Writes the script for two files: finds their programs, and matches them in rounds.

use std::borrow::Cow;
use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::page_hashes::PageHashes;
use super::pinning;
use super::realign::Surveyed;
use super::sampling::Sampling;
use super::script::{CODE_MODELS_SINCE, Script};
use crate::executable::magic::Magic;
use crate::executable::outline::Outline;
use crate::executable::{self, ensemble, firmware};
use crate::matches::Match;
use crate::matching::{Costs, Matcher};
use crate::native::references::program::ReferenceType::*;
use crate::native::references::program::{Image, OldAndNew, Program, Region};
use crate::revision::Revision;
use crate::{DiffOptions, Effort, Result};

/// What things cost under the models, which code a literal so well that few short matches pay.
const MODELLED: Costs = Costs {
    start: 380,
    distance_bit: 8,
    gap: 24,
    literal: 42,
    predicted_literal: 16,
    interruption: 32,
    difference: 60,
    repeated_difference: 10,
};
/// Literals are slow to decode, so beyond this many the matcher keeps them few.
const MAX_CHEAP_LITERALS: usize = 128 << 10;
const THRIFTY: Costs = Costs { start: 220, literal: 48, predicted_literal: 28, ..MODELLED };

/// The old outline and the new, which a DEX file lacks.
type Outlines = (Option<Arc<Outline>>, Option<Arc<Outline>>);

pub struct Survey<'a> {
    pub script: Script,
    /// The new bytes that it describes, in which page hashes are zeros.
    pub new: Cow<'a, [u8]>,
    /// For each of its programs but DEX files, the old outline and the new.
    pub outlines: Vec<Option<[Arc<Outline>; 2]>>,
}

pub fn survey<'a>(
    old: &[u8],
    new: &'a [u8],
    revision: Revision,
    options: &DiffOptions,
) -> Result<Survey<'a>> {
    // A DEX file has no outline.
    let parse = |image: &[u8]| match Magic::of(image) {
        Some(Magic::Dex) => executable::parse(image).map(|it| (None, it.size())),
        _ => Outline::parse(image, revision).map(Arc::new).map(|it| (Some(it.clone()), it.len)),
    };
    let machine = |outline: &Option<Arc<Outline>>| Some(outline.as_ref()?.instruction_sets.clone());
    let mut pairs = ensemble::parsed_pairs(old, new, parse, machine);
    if pairs.is_empty() {
        pairs.extend(firmware_pair(old, new, revision));
    }
    let signed = pairs.iter().filter(|it| Magic::of(&new[it.new.clone()]) == Some(Magic::MachO));
    let page_hashes: Vec<_> =
        signed.filter_map(|it| PageHashes::find(&new[it.new.clone()], it.new.start)).collect();
    let mut new = Cow::Borrowed(new);
    page_hashes.iter().for_each(|page_hashes| new.to_mut()[page_hashes.table()].fill(0));

    // A DEX file's references are known from the start; a machine's reference types are chosen by
    // the matches.
    let (dexes, others): (Vec<_>, Vec<_>) = pairs.iter().partition(|pair| pair.kind.0.is_none());
    let mut programs: Vec<_> =
        dexes.iter().map(|it| dex_program(it.old.clone(), it.new.clone())).collect();
    let has_dex = !programs.is_empty();
    let effort = options.effort;
    let first_effort = if pairs.is_empty() { effort } else { Effort::Fast };
    let mut matches =
        align(old, &new, &programs, None, &Matcher::new(THRIFTY, first_effort, options.monitor()))?;
    programs.par_extend(others.par_iter().filter_map(|it| {
        let outlines = it.kind.0.as_deref().zip(it.kind.1.as_deref())?;
        machine_program(old, &new, (it.old.clone(), it.new.clone()), outlines, &matches, effort)
    }));
    programs.sort_by_key(|it| it.program.new.bytes.start);

    let rounds = match effort {
        Effort::Fast => u32::from(has_dex),
        Effort::Default => 1 + u32::from(has_dex),
        Effort::Best if programs.is_empty() => 1,
        Effort::Best => 3,
    };
    for _ in 0..rounds {
        let unmatched = new.len() - matches.iter().map(|it| it.len).sum::<usize>();
        let is_cheap =
            unmatched <= if effort == Effort::Best { 8 << 20 } else { MAX_CHEAP_LITERALS };
        if is_cheap || !pairs.is_empty() {
            let matcher =
                Matcher::new(if is_cheap { MODELLED } else { THRIFTY }, effort, options.monitor());
            matches = align(old, &new, &programs, Some(&matches), &matcher)?;
        }
    }
    let programs = Vec::from_iter(programs.into_iter().map(|it| it.program));
    let outlines = programs.iter().map(|program| {
        let pair = &pairs[pairs.partition_point(|it| it.new.start < program.new.bytes.start)];
        Some([pair.kind.0.clone()?, pair.kind.1.clone()?])
    });
    let outlines = outlines.collect();
    let models_code = revision >= CODE_MODELS_SINCE;
    let mut script = Script { matches, programs, page_hashes, models_code, is_aligned: false };
    // Without such code they gain nothing, and would only raise the patch's revision.
    let mut regions = script.programs.iter().flat_map(|program| &program.regions);
    script.models_code = regions.any(|region| script.syntax(region).is_some());
    Ok(Survey { script, new, outlines })
}

/// The two files as one program, if both are memory images for the same processor.
fn firmware_pair(old: &[u8], new: &[u8], revision: Revision) -> Option<ensemble::Pair<Outlines>> {
    let (before, after) = (firmware::outline(old, revision)?, firmware::outline(new, revision)?);
    (before.instruction_sets == after.instruction_sets).then(|| ensemble::Pair {
        old: 0..old.len(),
        new: 0..new.len(),
        kind: (Some(before.into()), Some(after.into())),
    })
}

/// Matches the files with the references of `programs` rewritten by the `last` matches.
fn align(
    old: &[u8],
    new: &[u8],
    programs: &[Surveyed],
    last: Option<&[Match]>,
    matcher: &Matcher,
) -> Result<Vec<Match>> {
    let (mut old_copy, mut new_copy) = (Cow::Borrowed(old), Cow::Borrowed(new));
    let mut rewritten = HashSet::new();
    for surveyed in programs {
        let Program { old: old_image, new: new_image, .. } = &surveyed.program;
        // An old program that several new ones descend from is rewritten for the first.
        let old_bytes = rewritten
            .insert(old_image.bytes.start)
            .then(|| &mut old_copy.to_mut()[old_image.bytes.clone()]);
        let new_bytes = &mut new_copy.to_mut()[new_image.bytes.clone()];
        surveyed.rewrite((old, new), (old_bytes, new_bytes), last);
    }
    matcher.align(&old_copy, &new_copy)
}

fn dex_program(old: Range<usize>, new: Range<usize>) -> Surveyed {
    let regions = |bytes: &Range<usize>| {
        vec![Region { bytes: 0..bytes.len() as u32, is_packed: false, types: vec![Dex] }]
    };
    let image = |bytes| Image { bytes, mappings: Vec::new() };
    let (new_regions, new_address_bound) = (regions(&new), new.len() as u32);
    let program = Program {
        address_bound: old.len() as u32,
        regions: regions(&old),
        old: image(old),
        new: image(new),
        pins: Vec::new(),
    };
    Surveyed { program, new_regions, new_address_bound }
}

fn address_bound(outline: &Outline) -> u32 {
    let ends = outline.sections.iter().map(|it| it.address.saturating_add(it.memory_len));
    outline.unmapped.as_ref().map(|it| it.addresses.end).or(ends.max()).unwrap_or(0)
}

fn image(bytes: Range<usize>, outline: &Outline) -> Image {
    let filled = outline.sections.iter().filter(|it| !it.bytes.is_empty());
    let mut mappings: Vec<_> =
        filled.map(|it| (it.bytes.start, it.address)).chain([(0, 0)]).collect();
    mappings.sort_unstable();
    mappings.dedup_by_key(|(offset, address)| address.wrapping_sub(*offset));
    mappings.remove(0);
    Image { bytes, mappings }
}

fn machine_program(
    old: &[u8],
    new: &[u8],
    bytes: (Range<usize>, Range<usize>),
    (before, after): (&Outline, &Outline),
    matches: &[Match],
    effort: Effort,
) -> Option<Surveyed> {
    let (old_image, new_image) = (&old[bytes.0.start..], &new[bytes.1.start..]);
    let zeroed =
        before.sections.iter().filter(|it| it.bytes.is_empty() && !it.name.starts_with(b".t"));
    let pins = zeroed.filter_map(|old| {
        Some((old.address, after.sections.iter().find(|new| new.name == old.name)?.address))
    });
    let mut program = Program {
        old: image(bytes.0, before),
        new: image(bytes.1, after),
        address_bound: address_bound(before),
        pins: pins.collect(),
        regions: Vec::new(),
    };

    let new_anchors = after.anchors(new_image);
    let anchors = before
        .anchors(old_image)
        .into_iter()
        .filter_map(|(name, old)| Some((old, new_anchors.iter().find(|it| it.0 == name)?.1)));
    let anchors: Vec<OldAndNew> = anchors.collect();
    let code_types = || before.instruction_sets.iter().copied().map(Instructions);

    if let Some(unmapped) = before.unmapped.as_ref().zip(after.unmapped.as_ref()) {
        let pins = pinning::pins((old, new), &program, before, unmapped, matches);
        program.pins.extend(pins);
    }

    let code = before.sections.iter().filter(|it| it.is_code);
    let code = code.map(|it| it.address..it.address.saturating_add(it.memory_len)).collect();
    let sampling = Sampling::new(old, new, &program, code, matches, effort);
    let regions = before.sections.par_iter().filter_map(|section| {
        let mut types = Vec::from_iter(code_types().filter(|_| section.is_code));
        types.extend((section.name == b".reloc").then_some(Relocations));
        types.extend(anchors.iter().copied().map(Anchored).chain([Relative]));
        Some((sampling.region(section.bytes.clone(), &types)?, &section.name))
    });
    let mut regions: Vec<_> = regions.collect();
    regions.sort_by_key(|it| it.0.bytes.start);
    regions.dedup_by(|next, last| next.0.bytes.start < last.0.bytes.end);
    let new_regions = regions.iter().filter_map(|(region, name)| {
        let section = after.sections.iter().find(|it| it.name == **name && !it.bytes.is_empty())?;
        let types = region.types.iter().map(|&of| match of {
            Anchored((_, new)) => Anchored((new, new)),
            other => other,
        });
        Some(Region { bytes: section.bytes.clone(), types: types.collect(), ..*region })
    });
    let new_regions = new_regions.collect();
    program.regions = regions.into_iter().map(|it| it.0).collect();
    let new_address_bound = address_bound(after);
    (!program.regions.is_empty()).then_some(Surveyed { program, new_regions, new_address_bound })
}
