//! Matches the two files, and codes the script, the corrections and the literals.

use super::costs::{CostMeter, Costs, Marks, sections};
use super::streams::Streams;
use crate::buffers::pieces::Pieces;
use crate::coding::{Coder, Encoder};
use crate::compression::Compressor;
use crate::matches::without;
use crate::native::correct::{self, Corrector, Walk, counter_memory};
use crate::native::literals::stored::{self, Stored};
use crate::native::literals::{self, LiteralModel, MAX_PRIMING_PER_BYTE};
use crate::native::matching::script::{CODE_MODELS_SINCE, Gap, MEMORY_PER_MATCH, Script, outside};
use crate::native::matching::survey::{Survey, survey};
use crate::native::notes::SECTIONS_SINCE;
use crate::native::parameters::{Frame, Parameters};
use crate::native::references::program::Program;
use crate::native::tables::{NEW, TableSet, Tables, choose::choose};
use crate::options::Stage;
use crate::program_table::GRAMMARS;
use crate::revision::Revision;
use crate::{DiffOptions, Effort, Result};

/// What xz and zstd need to decode what we write.
const COMPRESSOR_MEMORY: u64 = 33 << 20;

pub struct Encoded {
    pub bytes: Vec<u8>,
    /// The lowest revision that can decode it, and the memory that this takes beyond the old bytes.
    pub needs: Revision,
    pub memory: u64,
    pub costs: Costs,
}

/// Encodes `new` against `old`. `marks` are ascending offsets in `new`.
pub fn encode(
    old: &Pieces,
    new: &[u8],
    marks: &[usize],
    parameters: Parameters,
    options: &DiffOptions,
) -> Result<Encoded> {
    let Survey { mut script, new, outlines } =
        survey(&old.joined(0..old.len()), new, parameters.revision, options)?;
    let new = &new[..];
    let frame = Frame { parameters, old_len: old.len(), new_len: new.len(), max_memory: u64::MAX };

    let sets = choose((old, new), &mut script, &outlines, frame, options)?;
    let tables = Tables::new(&sets, u64::MAX)?;
    if script.models_code {
        script.choose_alignment(frame)?;
    }

    let notes_sections = parameters.revision >= SECTIONS_SINCE;
    let sections = if notes_sections { sections(&script, &outlines) } else { Vec::new() };
    let marks = Marks::new(marks, &sections);
    let meter = || marks.meter();
    let (mut coder, mut script_costs) = (Encoder::default(), meter());
    script.code(&mut coder, frame, |coder, matched| {
        script_costs.note(matched.new..matched.new + 1, coder.written())
    })?;

    let (mut table_stream, mut table_costs) = (Vec::new(), meter());
    for set in &sets {
        set.put(&mut table_stream, &script.programs);
        for (table, cost) in set.tables(NEW).zip(&set.costs) {
            table_costs.charge(table, *cost);
        }
    }

    let stage = Stage::start(options.monitor(), "compressing", new.len() as u64);
    let (mut correction_costs, mut literal_costs, mut stored_costs) = (meter(), meter(), meter());
    let may_store = parameters.revision >= stored::SINCE;
    stage.advance(tables.ranges.iter().map(|it| it.len()).sum())?;
    let gaps = outside(&tables.ranges, script.gaps(new.len()));
    let stored = if may_store { stored::choose(new, gaps.clone()) } else { Vec::new() };
    let runs = Stored::parse(&stored)?.runs;
    for run in &runs {
        stage.advance(run.len())?;
        stored_costs.charge(run.clone(), run.len());
    }
    let (corrections, literals) = rayon::join(
        || encode_corrections(old, new, (&script, &tables), frame, &mut correction_costs, &stage),
        || {
            encode_literals(
                old,
                new,
                (&script, outside(&runs, gaps.clone())),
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
        models_code: script.models_code,
        literal_compressor,
        script: &coder.finish(),
        skips: &skips,
        corrections: &corrections,
        stored: &stored,
        tables: &table_stream,
        literals: &literals,
    };
    let meters = [script_costs, correction_costs, literal_costs, stored_costs, table_costs];
    Ok(Encoded {
        bytes: streams.to_bytes(),
        needs: needs(&script, &sets, &streams),
        memory: memory(&script, &tables, frame, literal_memory),
        costs: marks.total(&meters),
    })
}

/// The newest revision among all that a delta uses.
fn needs(script: &Script, sets: &[TableSet], streams: &Streams) -> Revision {
    let types = script.programs.iter().flat_map(Program::types);
    let instruction_sets = types.filter_map(|it| Some(it.instruction_set()?.since()));
    let grammars = sets.iter().map(|set| GRAMMARS[set.number].0);
    let storing = (!streams.stored.is_empty()).then_some(stored::SINCE);
    let models = script.models_code.then_some(CODE_MODELS_SINCE);
    instruction_sets.chain(grammars).chain(storing).chain(models).max().unwrap_or_default()
}

/// What decoding takes, beyond the old bytes.
fn memory(script: &Script, tables: &Tables, frame: Frame, for_literals: u64) -> u64 {
    let shifts = script.shifts_memory(u64::MAX);
    // The tables' thread has the shifts too, and in both directions.
    let for_tables = if tables.ranges.is_empty() { 0 } else { tables.memory() + 2 * shifts };
    let sum = script.matches.len() as u64 * MEMORY_PER_MATCH
        + script.programs.iter().map(|it| correct::memory(it, frame.parameters)).max().unwrap_or(0)
        + counter_memory(frame)
        + script.programs.iter().map(Program::memory).sum::<u64>()
        + script.page_hashes.iter().map(|it| it.table().len() as u64).sum::<u64>()
        + for_tables
        + for_literals;
    sum.max(shifts) + (1 << 20)
}

fn encode_corrections(
    old: &Pieces,
    new: &[u8],
    (script, tables): (&Script, &Tables),
    frame: Frame,
    meter: &mut CostMeter,
    stage: &Stage,
) -> Result<[Vec<u8>; 2]> {
    let corrector = Corrector::new(Encoder::default(), Encoder::default(), frame);
    let mut walk = Walk::new(corrector, old, script, frame);
    for mut rest in without(&script.matches, &tables.ranges) {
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
    (script, gaps): (&Script, impl Iterator<Item = Gap> + Clone),
    frame: Frame,
    effort: Effort,
    meter: &mut CostMeter,
    stage: &Stage,
) -> Result<(Option<Compressor>, Vec<u8>, u64)> {
    let len: usize = gaps.clone().map(|gap| gap.new.len()).sum();
    // A model that follows instructions has less to learn.
    let most_primed =
        if 2 * literals::in_instructions(script, gaps.clone()) > len { 16 << 10 } else { 48 << 10 };
    let (priming, compressor) = match effort {
        Effort::Fast => (0, Compressor::Zstd),
        Effort::Default => ((len * 8).min(most_primed), Compressor::Xz),
        Effort::Best => ((len * MAX_PRIMING_PER_BYTE).min(4 << 20), Compressor::Xz),
    };
    if len > literals::most_modelled(effort) {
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
