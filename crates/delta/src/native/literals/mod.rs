//! Stage 4: the new bytes between the matches, under a context-mixing [`model`].
//!
//! The model is first *primed*: it learns from the old bytes around the gaps, which both ends have.

mod code;
mod model;
pub mod stored;

use std::collections::HashMap;

use self::code::Code;
pub use self::model::LiteralModel;
use super::matching::script::{Gap, Script};
use super::parameters::{Frame, Size};
use super::references::shifts::Implied;
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::coding::{Coder, Learner, Number};
use crate::error::{check_limit, ensure};

/// The model's own indices have 32 bits.
const MAX_LEN: u64 = 1 << 30;
/// Priming is as slow as decoding and writes nothing, so it is in proportion to the gaps.
pub const MAX_PRIMING_PER_BYTE: usize = 64;

/// Codes the bytes of the `gaps`. `exchange` is given each run, with its offset in the new file:
/// when encoding, before it is coded, to fill; when decoding, afterwards, to take.
///
/// The model first learns from about `priming` old bytes around the gaps.
pub fn code<C: Coder>(
    coder: &mut C,
    old: &Pieces,
    script: &Script,
    gaps: impl Iterator<Item = Gap> + Clone,
    frame: Frame,
    priming: usize,
    mut exchange: impl FnMut(&C, usize, &mut [u8]) -> Result<()>,
) -> Result<()> {
    let max_run = frame.parameters.most(Size::Run);
    let (count, len) =
        gaps.clone().fold((0, 0), |(count, len), gap| (count + 1, len + gap.new.len()));
    if count == 0 {
        return Ok(());
    }
    let priming = Number::default().code(coder, priming as u64);
    ensure!(priming.saturating_add(len as u64) <= MAX_LEN, "too many new bytes are modelled");
    let priming = priming as usize;
    ensure!(priming.div_ceil(MAX_PRIMING_PER_BYTE) <= len, "the priming is too long");
    let memory = LiteralModel::memory(len + priming, frame.parameters);
    check_limit("the memory for new bytes", memory, frame.max_memory)?;
    let mut model = LiteralModel::new(old, len + priming, frame.parameters);
    let mut run = Vec::new();

    // Programs that descend from one old program take turns here, so each one's shifts are kept.
    let mut shifts = HashMap::new();
    for (range, gap) in priming_ranges(gaps.clone(), priming, count, len, old.len()) {
        let program = script.program_at(gap).filter(|it| it.old.bytes.contains(&range.start));
        let (start, piece) = old.piece_at(range.start);
        piece[range.start - start..piece.len().min(range.end - start)].clone_into(&mut run);
        let code =
            program.and_then(|it| Code::at(script, it, range.start, it.old.locate(range.start).0));
        if let (Some(code), Some(program)) = (code, program) {
            let implied = shifts
                .entry(program.new.bytes.start)
                .or_insert_with(|| Implied::new(program, &script.matches));
            code.rewrite_calls(&mut run, |origin, distance| {
                let target = origin.wrapping_add(distance);
                let is_inside = target < program.address_bound;
                target.wrapping_add(if is_inside { implied.shift(target) } else { 0 })
            });
        }
        model.jump(range.start, false, code);
        run.iter().for_each(|&byte| _ = model.code(&mut Learner, byte));
    }

    drop(shifts);

    for Gap { new, old } in gaps {
        for start in new.clone().step_by(max_run) {
            let code = script
                .program_at(start)
                .and_then(|it| Code::at(script, it, old, it.new.locate(start).0));
            if start == new.start {
                model.jump(old, true, code);
            }
            run.resize(max_run.min(new.end - start), 0);
            if C::ENCODES {
                exchange(coder, start, &mut run)?;
                code.inspect(|code| code.rewrite_calls(&mut run, u32::wrapping_add));
            }
            run.iter_mut().for_each(|byte| *byte = model.code(coder, *byte));
            ensure!(!coder.has_run_dry(), "the new bytes are truncated");
            if !C::ENCODES {
                code.inspect(|code| {
                    code.rewrite_calls(&mut run, |origin, target| target.wrapping_sub(origin))
                });
                exchange(coder, start, &mut run)?;
            }
        }
    }
    Ok(())
}

/// Ranges of the old file, in order, apart, and `priming` bytes at most, each with the new offset
/// of a gap that it surrounds. Half the priming is shared equally among the gaps, and half by
/// length.
fn priming_ranges(
    gaps: impl Iterator<Item = Gap>,
    priming: usize,
    count: usize,
    len: usize,
    old_len: usize,
) -> Vec<(std::ops::Range<usize>, usize)> {
    let around = |gap: Gap| {
        let share =
            priming / 2 / count + (priming as u64 / 2 * gap.new.len() as u64 / len as u64) as usize;
        let start = gap.old.saturating_sub(share / 3);
        (start..old_len.min(start + share), gap.new.start)
    };
    let mut ranges: Vec<_> = gaps.map(around).collect();
    ranges.sort_by_key(|range| range.0.start);
    let mut end = 0;
    ranges.retain_mut(|(range, _)| {
        range.start = range.start.max(end);
        end = end.max(range.end);
        range.start < range.end
    });
    ranges
}

/// How many bytes that match nothing are worth modelling. That takes about a second a megabyte, to
/// decode as to encode.
#[cfg(feature = "generate")]
pub fn most_modelled(effort: crate::Effort) -> usize {
    match effort {
        crate::Effort::Fast => 256 << 10,
        crate::Effort::Default => 6 << 20,
        crate::Effort::Best => 64 << 20,
    }
}

/// How many bytes of the `gaps` are modelled by the syntax of their instructions.
#[cfg(feature = "generate")]
pub fn in_instructions(script: &Script, gaps: impl Iterator<Item = Gap>) -> usize {
    let code = |gap: &Gap| Code::at(script, script.program_at(gap.new.start)?, gap.old, 0);
    gaps.filter(|gap| code(gap).is_some_and(Code::has_syntax)).map(|gap| gap.new.len()).sum()
}
