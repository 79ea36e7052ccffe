//! Finds the programs in two files, and which readings pay in each of their sections.

use std::cmp::Reverse;
use std::ops::Range;

use rayon::prelude::*;

use super::knob;
use super::moves::Implied;
use super::program::{Both, Image, MAX_READINGS, Program, Reading, Region};
use super::scan::{Scanner, word_at};
use super::script::Script;
use super::walk::first_stretch;
use crate::executable::ensemble;
use crate::executable::outline::{Machine, Outline};
use crate::executable::{self, Kind};
use crate::formats::pieces::Pieces;
use crate::matches::Match;
use crate::matching::Matcher;
use crate::{Effort, Result};

/// Each section is judged by at most this many samples of this many bytes.
const SAMPLES: usize = 96;
const SAMPLE_LEN: usize = 512;
/// A reading must explain this many changes in the samples that no better one does.
const MIN_HITS: usize = 6;

pub fn script(old: &[u8], new: &[u8], matcher: &Matcher, _effort: Effort) -> Result<Script> {
    let mut matches = matcher.align(old, new)?;
    if knob("LABELS", 0) > 0 {
        use crate::formats::zucchini::{labels, program::Program};
        let size = |it| executable::parse(it).map_or(0, |it| it.size());
        if let (Some(a), Some(b)) =
            (Program::new(&old[..size(old)]), Program::new(&new[..size(new)]))
        {
            let tail: Vec<_> = matches
                .iter()
                .map(|it| it.within(size(new)..usize::MAX))
                .filter(|it| it.len > 0)
                .collect();
            matches = labels::align(&a, &b, matcher, knob("LABELS", 0))?;
            matches.extend(tail);
        }
    }
    let identify = |image: &[u8]| match image.starts_with(b"dex\n") {
        true => {
            executable::parse(image).filter(|it| it.kind() == Kind::Dex).map(|it| (None, it.size()))
        }
        false => Outline::parse(image).map(|it| (Some(it.machine), it.len)),
    };
    let pairs = ensemble::pairs(old, new, identify);
    let programs = pairs.par_iter().filter_map(|pair| match pair.kind {
        None => Some(dex_program(pair.old.clone(), pair.new.clone())),
        Some(_) => machine_program(old, new, (pair.old.clone(), pair.new.clone()), &matches),
    });
    Ok(Script { programs: programs.collect(), matches })
}

fn dex_program(old: Range<usize>, new: Range<usize>) -> Program {
    let region =
        Region { bytes: 0..old.len() as u32, is_packed: false, readings: vec![Reading::Dex] };
    let image = |bytes| Image { bytes, segments: Vec::new() };
    Program {
        address_bound: old.len() as u32,
        old: image(old),
        new: image(new),
        pins: Vec::new(),
        regions: vec![region],
    }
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
) -> Option<Program> {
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
        address_bound: before
            .sections
            .iter()
            .map(|it| it.address.saturating_add(it.memory_len))
            .max()?,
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
        matches: &inside,
    };
    let regions = before.sections.par_iter().filter_map(|section| {
        let mut readings = if section.is_code { instructions.to_vec() } else { Vec::new() };
        readings.extend((section.name == b".reloc").then_some(Reading::Relocations));
        readings.extend(anchors.iter().copied().map(Reading::Anchored).chain([Reading::Relative]));
        trial.region(section.bytes.clone(), &readings)
    });
    let mut regions: Vec<_> = regions.collect();
    regions.sort_by_key(|region| region.bytes.start);
    regions.dedup_by(|next, last| next.bytes.start < last.bytes.end);
    if knob("STATS", 0) > 1 {
        eprintln!("{:x?}", regions);
    }
    program.regions = regions;
    Some(program).filter(|program| !program.regions.is_empty())
}

/// Tries readings on the matches of one program.
struct Trial<'a> {
    old: &'a Pieces<'a>,
    new: &'a [u8],
    program: &'a Program,
    implied: Implied,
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
