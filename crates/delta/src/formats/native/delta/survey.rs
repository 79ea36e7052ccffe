//! Finds the programs in two files, and which readings pay in each of their sections.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::HashSet;
use std::ops::Range;

use rayon::prelude::*;

use super::moves::Implied;
use super::program::{Both, Image, MAX_READINGS, Program, Reading, Region};
use super::realign::Surveyed;
use super::scan::{Scanner, word_at};
use super::script::Script;
use super::signature::Signature;
use super::walk::first_stretch;
use crate::executable;
use crate::executable::ensemble;
use crate::executable::outline::{Machine, Outline};
use crate::formats::pieces::Pieces;
use crate::matches::Match;
use crate::matching::{Costs, Matcher};
use crate::{DiffOptions, Effort, Result};

/// Each section is judged by at most this many samples of this many bytes.
const SAMPLES: usize = 96;
const SAMPLE_LEN: usize = 512;
/// A reading must explain this many changes in the samples that no better one does.
const MIN_HITS: usize = 6;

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

/// The script for a pair, and the new bytes that it describes, in which page hashes are zeros.
pub fn script<'a>(
    old: &[u8],
    new: &'a [u8],
    options: &DiffOptions,
) -> Result<(Script, Cow<'a, [u8]>)> {
    let identify = |image: &[u8]| match image.starts_with(b"dex\n") {
        true => executable::parse(image).map(|it| (None, it.size())),
        false => Outline::parse(image).map(|it| (Some(it.machine), it.len)),
    };
    let pairs = ensemble::pairs(old, new, identify);
    let signed = pairs.iter().filter(|pair| new[pair.new.start + 1..].starts_with(b"\xfa\xed\xfe"));
    let signatures: Vec<_> =
        signed.filter_map(|it| Signature::find(&new[it.new.clone()], it.new.start)).collect();
    let mut new = Cow::Borrowed(new);
    signatures.iter().for_each(|signature| new.to_mut()[signature.table()].fill(0));

    // A DEX file's fields are known from the start; a machine's readings are chosen by the matches.
    let (dexes, others): (Vec<_>, Vec<_>) = pairs.iter().partition(|pair| pair.kind.is_none());
    let mut programs: Vec<_> =
        dexes.iter().map(|it| dex_program(it.old.clone(), it.new.clone())).collect();
    let has_dex = !programs.is_empty();
    let effort = options.effort;
    let first_effort = if pairs.is_empty() { effort } else { Effort::Fast };
    let mut matches =
        align(old, &new, &programs, None, &Matcher::new(THRIFTY, first_effort, options.progress))?;
    programs.par_extend(
        others.par_iter().filter_map(|it| {
            machine_program(old, &new, (it.old.clone(), it.new.clone()), &matches)
        }),
    );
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
                Matcher::new(if is_cheap { MODELLED } else { THRIFTY }, effort, options.progress);
            matches = align(old, &new, &programs, Some(&matches), &matcher)?;
        }
    }
    Ok((
        Script {
            matches,
            programs: programs.into_iter().map(|it| it.program).collect(),
            signatures,
        },
        new,
    ))
}

/// Matches the files with the fields of `programs` rewritten by the `last` matches.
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
        surveyed.rewrite(
            (old, new),
            (old_bytes, &mut new_copy.to_mut()[new_image.bytes.clone()]),
            last,
        );
    }
    matcher.align(&old_copy, &new_copy)
}

fn dex_program(old: Range<usize>, new: Range<usize>) -> Surveyed {
    let regions = |bytes: &Range<usize>| {
        vec![Region {
            bytes: 0..bytes.len() as u32,
            is_packed: false,
            readings: vec![Reading::Dex],
        }]
    };
    let image = |bytes| Image { bytes, segments: Vec::new() };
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
    outline.sections.iter().map(|it| it.address.saturating_add(it.memory_len)).max().unwrap_or(0)
}

fn image(bytes: Range<usize>, outline: &Outline) -> Image {
    let filled = outline.sections.iter().filter(|it| !it.bytes.is_empty());
    let mut segments: Vec<_> =
        filled.map(|it| (it.bytes.start, it.address)).chain([(0, 0)]).collect();
    segments.sort_unstable();
    segments.dedup_by_key(|(offset, address)| address.wrapping_sub(*offset));
    segments.remove(0);
    Image { bytes, segments }
}

fn machine_program(
    old: &[u8],
    new: &[u8],
    bytes: (Range<usize>, Range<usize>),
    matches: &[Match],
) -> Option<Surveyed> {
    let (old_image, new_image) = (&old[bytes.0.start..], &new[bytes.1.start..]);
    let (before, after) = (Outline::parse(old_image)?, Outline::parse(new_image)?);
    let zeroed =
        before.sections.iter().filter(|it| it.bytes.is_empty() && !it.name.starts_with(b".t"));
    let pins = zeroed.filter_map(|old| {
        Some((old.address, after.sections.iter().find(|new| new.name == old.name)?.address))
    });
    let mut program = Program {
        old: image(bytes.0, &before),
        new: image(bytes.1, &after),
        address_bound: address_bound(&before),
        pins: pins.collect(),
        regions: Vec::new(),
    };

    let new_anchors = after.anchors(new_image);
    let anchors = before
        .anchors(old_image)
        .into_iter()
        .filter_map(|(name, old)| Some((old, new_anchors.iter().find(|it| it.0 == name)?.1)));
    let anchors: Vec<Both> = anchors.collect();
    let instructions: &[Reading] = match before.machine {
        Machine::X86 => &[Reading::X86],
        Machine::Arm32 => &[Reading::Arm32, Reading::Thumb],
        Machine::Arm64 => &[Reading::Arm64],
        Machine::Other => &[],
    };

    let mut whole = Pieces::default();
    whole.push(old);
    let first = matches.partition_point(|it| it.new_range().end <= program.new.bytes.start);
    let inside = matches[first..].iter().take_while(|it| it.new < program.new.bytes.end);
    let inside: Vec<_> = inside.map(|it| it.within(program.new.bytes.clone())).collect();
    let trial = Trial {
        old: &whole,
        new,
        program: &program,
        implied: Implied::new(&program, matches),
        code: before
            .sections
            .iter()
            .filter(|it| it.is_code)
            .map(|it| it.address..it.address + it.memory_len)
            .collect(),
        matches: &inside,
    };
    let regions = before.sections.par_iter().filter_map(|section| {
        let mut readings = if section.is_code { instructions.to_vec() } else { Vec::new() };
        readings.extend((section.name == b".reloc").then_some(Reading::Relocations));
        readings.extend(anchors.iter().copied().map(Reading::Anchored).chain([Reading::Relative]));
        Some((trial.region(section.bytes.clone(), &readings)?, &section.name))
    });
    let mut regions: Vec<_> = regions.collect();
    regions.sort_by_key(|it| it.0.bytes.start);
    regions.dedup_by(|next, last| next.0.bytes.start < last.0.bytes.end);
    let new_regions = regions.iter().filter_map(|(region, name)| {
        let bytes = after
            .sections
            .iter()
            .find(|it| it.name == **name && !it.bytes.is_empty())?
            .bytes
            .clone();
        let readings = region.readings.iter().map(|&reading| match reading {
            Reading::Anchored((_, new)) => Reading::Anchored((new, new)),
            other => other,
        });
        Some(Region { bytes, is_packed: region.is_packed, readings: readings.collect() })
    });
    let new_regions = new_regions.collect();
    program.regions = regions.into_iter().map(|it| it.0).collect();
    (!program.regions.is_empty()).then(|| Surveyed {
        program,
        new_regions,
        new_address_bound: address_bound(&after),
    })
}

/// Tries readings on the matches of one program.
struct Trial<'a> {
    old: &'a Pieces<'a>,
    new: &'a [u8],
    program: &'a Program,
    implied: Implied,
    /// The addresses of the old program's code.
    code: Vec<Range<u32>>,
    matches: &'a [Match],
}

/// The old offsets at which a reading's proposals hold, and how many others it makes.
struct Score {
    reading: Reading,
    hits: Vec<usize>,
    misses: usize,
}

impl Trial<'_> {
    /// The region for `bytes` of the old program, if any of the `readings` pays there.
    fn region(&self, bytes: Range<u32>, readings: &[Reading]) -> Option<Region> {
        let samples = self.samples(&bytes);
        let choose = |is_packed| {
            let mut scores: Vec<_> =
                readings.iter().map(|&it| self.score(&bytes, is_packed, it, &samples)).collect();
            let (mut chosen, mut explained) = (Vec::new(), 0);
            while chosen.len() < MAX_READINGS {
                let worth = |it: &Score| it.hits.len().saturating_sub(it.misses / 16);
                let best = (0..scores.len()).min_by_key(|&at| (Reverse(worth(&scores[at])), at));
                let Some(best) =
                    best.filter(|&at| worth(&scores[at]) >= MIN_HITS + explained / 256)
                else {
                    break;
                };
                let best = scores.remove(best);
                scores
                    .iter_mut()
                    .for_each(|it| it.hits.retain(|hit| best.hits.binary_search(hit).is_err()));
                explained += best.hits.len();
                chosen.push(best.reading);
            }
            (explained, Region { bytes: bytes.clone(), is_packed, readings: chosen })
        };
        let (aligned, packed) = (choose(false), choose(true));
        let region =
            if packed.0 > aligned.0 + aligned.0 / 64 + MIN_HITS { packed.1 } else { aligned.1 };
        // Jump tables may be too badly matched for any proposal to hold, but their targets are code.
        let mut region = region;
        let old = self.old.piece_at(0).1;
        let words = samples
            .iter()
            .flat_map(|sample| sample.old_range())
            .map(|at| (self.program.old.locate(at).0, word_at(old, at)));
        let jumps = words.filter(|&(address, word)| {
            let target = address.wrapping_add(word);
            address.is_multiple_of(4)
                && (word as i32) < -4096
                && self.code.iter().any(|code| code.contains(&target))
        });
        let is_data =
            readings.iter().all(|it| matches!(it, Reading::Anchored(_) | Reading::Relative));
        if is_data
            && !region.readings.contains(&Reading::Relative)
            && jumps.count() * 4 > samples.len() * SAMPLE_LEN / 16 + 64
        {
            region.readings.truncate(MAX_READINGS - 1);
            region.readings.push(Reading::Relative);
        }
        Some(region).filter(|region| !region.readings.is_empty())
    }

    /// Parts of matches from `bytes` of the old program in which something changed, evenly spread.
    fn samples(&self, bytes: &Range<u32>) -> Vec<Match> {
        let base = self.program.old.bytes.start;
        let old = self.old.piece_at(0).1;
        let parts = self
            .matches
            .iter()
            .map(|it| it.within_old(base + bytes.start as usize..base + bytes.end as usize));
        let samples = parts.flat_map(|part| {
            part.new_range().step_by(SAMPLE_LEN).map(move |at| part.within(at..at + SAMPLE_LEN))
        });
        let changed: Vec<_> =
            samples.filter(|it| old[it.old_range()] != self.new[it.new_range()]).collect();
        changed.iter().copied().step_by(changed.len().div_ceil(SAMPLES).max(1)).collect()
    }

    fn score(
        &self,
        bytes: &Range<u32>,
        is_packed: bool,
        reading: Reading,
        samples: &[Match],
    ) -> Score {
        let region = Region { bytes: bytes.clone(), is_packed, readings: vec![reading] };
        let mut score = Score { reading, hits: Vec::new(), misses: 0 };
        let (mut scanner, mut fields) = (Scanner::new(Vec::new()), Vec::new());
        for sample in samples {
            let mut stretch = first_stretch(self.old, Some(self.program), sample);
            (stretch.region, stretch.address_bound) = (Some(&region), self.program.address_bound);
            scanner.enter(&stretch);
            let mut at = 0;
            while at < stretch.len {
                fields.clear();
                scanner.fields(&stretch, at, &mut fields);
                if let Some(field) = fields.first() {
                    let (old, new) = (stretch.word(at), word_at(self.new, sample.new + at));
                    match field.predict(old, self.implied.shift(field.target), 0) {
                        same if same == old => {}
                        word if (word ^ new) & field.mask() == 0 => score
                            .hits
                            .push(sample.old + at + (word ^ old).trailing_zeros() as usize / 8),
                        _ => score.misses += 1,
                    }
                }
                at = scanner.skip(&stretch, at + 1, stretch.len);
            }
        }
        score.hits.sort_unstable();
        score
    }
}
