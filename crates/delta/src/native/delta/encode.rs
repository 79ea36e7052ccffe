//! Matches the two files, and codes the script, the corrections and the literals.

use std::ops::Range;

use super::streams::Streams;
use crate::buffers::pieces::Pieces;
use crate::coding::Encoder;
use crate::compression::Compressor;
use crate::native::correct::{self, Corrector, Walk, counter_memory};
use crate::native::literals::stored::{self, Stored};
use crate::native::literals::{self, LiteralModel, MAX_PRIMING_PER_BYTE};
use crate::native::matching::script::{MEMORY_PER_MATCH, Script};
use crate::native::matching::survey::{Survey, survey};
use crate::native::parameters::{Frame, Parameters};
use crate::native::references::program::Program;
use crate::options::Stage;
use crate::revision::Revision;
use crate::{DiffOptions, Effort, Result};

/// What xz and zstd need to decode what we write.
const COMPRESSOR_MEMORY: u64 = 33 << 20;

pub struct Encoded {
    pub bytes: Vec<u8>,
    /// The lowest revision that can decode it, and the memory that this takes beyond the old bytes.
    pub needs: Revision,
    pub memory: u64,
    /// About how many bytes each range between two marks cost.
    pub costs: Vec<u32>,
}

/// Encodes `new` against `old`. `marks` are ascending offsets in `new`.
pub fn encode(
    old: &Pieces,
    new: &[u8],
    marks: &[usize],
    parameters: Parameters,
    options: &DiffOptions,
) -> Result<Encoded> {
    let Survey { mut script, new, .. } =
        survey(&old.joined(0..old.len()), new, parameters.revision, options)?;
    let new = &new[..];
    let frame = Frame { parameters, old_len: old.len(), new_len: new.len(), max_memory: u64::MAX };

    let meter = || CostMeter { marks, costs: vec![0; marks.len() + 1], spent: 0 };
    let (mut coder, mut script_costs) = (Encoder::default(), meter());
    script.code(&mut coder, frame, |coder, matched| {
        script_costs.note(matched.new..matched.new + 1, coder.written())
    })?;

    let stage = Stage::start(options.monitor(), "compressing", new.len() as u64);
    let (mut correction_costs, mut literal_costs, mut stored_costs) = (meter(), meter(), meter());
    let may_store = parameters.revision >= stored::SINCE;
    let stored = if may_store { stored::choose(new, script.gaps(new.len())) } else { Vec::new() };
    let runs = Stored::parse(&stored)?;
    for (run, _) in runs.split(0..new.len()).filter(|part| part.1) {
        stage.advance(run.len())?;
        stored_costs.note(run.clone(), stored_costs.spent + run.len());
    }
    let (corrections, literals) = rayon::join(
        || encode_corrections(old, new, &script, frame, &mut correction_costs, &stage),
        || {
            encode_literals(
                old,
                new,
                (&script, &runs),
                frame,
                options.effort,
                &mut literal_costs,
                &stage,
            )
        },
    );
    let ([corrections, skips], (literal_compressor, literals, literal_memory)) =
        (corrections?, literals?);

    let streams = Streams {
        literal_compressor,
        script: &coder.finish(),
        skips: &skips,
        corrections: &corrections,
        stored: &stored,
        literals: &literals,
    };
    let memory = script.matches.len() as u64 * MEMORY_PER_MATCH
        + script.programs.iter().map(|it| correct::memory(it, parameters)).max().unwrap_or(0)
        + counter_memory(frame)
        + script.programs.iter().map(Program::memory).sum::<u64>()
        + script.page_hashes.iter().map(|it| it.table().len() as u64).sum::<u64>()
        + literal_memory;
    let memory = memory.max(script.shifts_memory(u64::MAX));
    let meters = [script_costs, correction_costs, literal_costs, stored_costs];
    let costs = (0..=marks.len()).map(|at| meters.iter().map(|it| it.costs[at]).sum()).collect();
    let sets =
        script.programs.iter().flat_map(Program::types).filter_map(|it| it.instruction_set());
    let storing = (!stored.is_empty()).then_some(stored::SINCE);
    let needs = sets.map(|set| set.since()).chain(storing).max().unwrap_or_default();
    Ok(Encoded { bytes: streams.to_bytes(), needs, memory: memory + (1 << 20), costs })
}

/// Charges a stream's bytes to the ranges between marks.
struct CostMeter<'a> {
    marks: &'a [usize],
    costs: Vec<u32>,
    spent: usize,
}

impl CostMeter<'_> {
    /// Notes that the stream has grown to `spent` bytes on account of `bytes`, all alike.
    fn note(&mut self, bytes: Range<usize>, spent: usize) {
        let mut left = spent - std::mem::replace(&mut self.spent, spent);
        let (mut at, mut index) =
            (bytes.start, self.marks.partition_point(|&mark| mark <= bytes.start));
        while left > 0 && at < bytes.end {
            let end = self.marks.get(index).map_or(bytes.end, |&mark| mark.min(bytes.end));
            let share = (left as u128 * (end - at) as u128 / (bytes.end - at) as u128) as usize;
            self.costs[index] = self.costs[index].saturating_add(share as u32);
            (left, at, index) = (left - share, end, index + 1);
        }
    }
}

fn encode_corrections(
    old: &Pieces,
    new: &[u8],
    script: &Script,
    frame: Frame,
    meter: &mut CostMeter,
    stage: &Stage,
) -> Result<[Vec<u8>; 2]> {
    let corrector = Corrector::new(Encoder::default(), Encoder::default(), frame);
    let mut walk = Walk::new(corrector, old, script, frame);
    for mut rest in script.matches.iter().copied() {
        while rest.len > 0 {
            let at = rest.new;
            stage.advance(walk.step(&mut rest, new)?.len())?;
            let spent = walk.corrector.coders().iter().map(|it| it.written()).sum();
            meter.note(at..rest.new, spent);
        }
    }
    Ok(walk.corrector.finish().map(Encoder::finish))
}

/// Returns the compressor, if the model was not used, the stream, and the memory that decoding
/// needs.
fn encode_literals(
    old: &Pieces,
    new: &[u8],
    (script, stored): (&Script, &Stored),
    frame: Frame,
    effort: Effort,
    meter: &mut CostMeter,
    stage: &Stage,
) -> Result<(Option<Compressor>, Vec<u8>, u64)> {
    let gaps = stored.outside(script.gaps(new.len()));
    let len: usize = gaps.clone().map(|gap| gap.new.len()).sum();
    // The model takes about a second a megabyte, to decode as to encode.
    let (most_modelled, priming, compressor) = match effort {
        Effort::Fast => (256 << 10, 0, Compressor::Zstd),
        Effort::Default => (6 << 20, (len * 8).min(48 << 10), Compressor::Xz),
        Effort::Best => (64 << 20, (len * MAX_PRIMING_PER_BYTE).min(4 << 20), Compressor::Xz),
    };
    if len > most_modelled {
        let bytes = compressor.compress_from(len, effort, |out| {
            for piece in gaps.clone().flat_map(|gap| new[gap.new].chunks(1 << 20)) {
                out.write_all(piece)?;
                stage.advance(piece.len()).map_err(std::io::Error::other)?;
            }
            Ok(())
        })?;
        let mut done = 0;
        for gap in gaps {
            done += gap.new.len() as u128;
            meter.note(gap.new, (done * bytes.len() as u128 / len as u128) as usize);
        }
        return Ok((Some(compressor), bytes, COMPRESSOR_MEMORY));
    }

    let (mut coder, mut last) = (Encoder::default(), 0..0);
    literals::code(&mut coder, old, script, gaps, frame, priming, |coder, at, run| {
        meter.note(std::mem::replace(&mut last, at..at + run.len()), coder.written());
        run.copy_from_slice(&new[at..at + run.len()]);
        stage.advance(run.len())
    })?;
    meter.note(last, coder.written());
    Ok((None, coder.finish(), LiteralModel::memory(len + priming, frame.parameters)))
}
