//! The new bytes between the matches, under the mixing model.

use std::collections::HashMap;

use super::moves::Implied;
use super::program::{Program, Reading};
use super::script::{Gap, Script};
use super::text::Text;
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::bytes::Fields;
use crate::coding::{Coder, Learner, Number};
use crate::error::{check_limit, ensure};

/// Gaps are coded in runs of at most this many bytes.
const RUN_LEN: usize = 64 << 10;
/// The model's own indices have 32 bits.
pub const MAX_LEN: usize = 1 << 30;
/// Learning is as slow as decoding and writes nothing, so a lesson is in proportion to the gaps.
pub const MAX_LESSON_PER_BYTE: usize = 64;

/// Codes the bytes of every gap. `exchange` is given each run, with its offset in the new file:
/// when encoding, before it is coded, to fill; when decoding, afterwards, to take.
///
/// The model first learns from about `lesson` old bytes around the gaps.
pub fn code<C: Coder>(
    coder: &mut C,
    old: &Pieces,
    (script, new_len): (&Script, usize),
    (lesson, max_memory): (usize, u64),
    mut exchange: impl FnMut(&C, usize, &mut [u8]) -> Result<()>,
) -> Result<()> {
    let gaps = script.gaps(new_len);
    let (count, len) =
        gaps.clone().fold((0, 0), |(count, len), gap| (count + 1, len + gap.new.len()));
    if count == 0 {
        return Ok(());
    }
    let lesson = Number::default().code(coder, lesson as u64);
    ensure!(lesson.saturating_add(len as u64) <= MAX_LEN as u64, "too many new bytes are modelled");
    let lesson = lesson as usize;
    ensure!(lesson.div_ceil(MAX_LESSON_PER_BYTE) <= len, "a lesson is too long for its new bytes");
    check_limit("the memory for new bytes", Text::memory(len + lesson), max_memory)?;
    let mut text = Text::new(old, len + lesson);
    let mut run = Vec::new();

    // Programs that descend from one old program take turns here, so each one's moves are kept.
    let mut moves = HashMap::new();
    for (window, gap) in windows(gaps.clone(), lesson, (count, len), old.len()) {
        let program = script.program_at(gap).filter(|it| it.old.bytes.contains(&window.start));
        let (start, piece) = old.piece_at(window.start);
        piece[window.start - start..piece.len().min(window.end - start)].clone_into(&mut run);
        let calls =
            program.and_then(|it| Calls::at(it, window.start, it.old.locate(window.start).0));
        if let (Some(calls), Some(program)) = (calls, program) {
            let implied = moves
                .entry(program.new.bytes.start)
                .or_insert_with(|| Implied::new(program, &script.matches));
            calls.rewrite(&mut run, |origin, distance| {
                let target = origin.wrapping_add(distance);
                target.wrapping_add(if target < program.address_bound {
                    implied.shift(target)
                } else {
                    0
                })
            });
        }
        text.jump(window.start, false, calls.and_then(Calls::phase));
        run.iter().for_each(|&byte| _ = text.code(&mut Learner, byte));
    }

    drop(moves);

    for Gap { new, old } in gaps {
        for start in new.clone().step_by(RUN_LEN) {
            let calls =
                script.program_at(start).and_then(|it| Calls::at(it, old, it.new.locate(start).0));
            if start == new.start {
                text.jump(old, true, calls.and_then(Calls::phase));
            }
            run.resize(RUN_LEN.min(new.end - start), 0);
            if C::ENCODES {
                exchange(coder, start, &mut run)?;
                calls.inspect(|calls| calls.rewrite(&mut run, u32::wrapping_add));
            }
            run.iter_mut().for_each(|byte| *byte = text.code(coder, *byte));
            ensure!(!coder.has_run_dry(), "the new bytes are truncated");
            if !C::ENCODES {
                calls.inspect(|calls| {
                    calls.rewrite(&mut run, |origin, target| target.wrapping_sub(origin))
                });
                exchange(coder, start, &mut run)?;
            }
        }
    }
    Ok(())
}

/// Ranges of the old file, in order, apart, and `lesson` bytes at most, each with the new offset of
/// a gap that it surrounds. Half the lesson is shared equally among the gaps, and half by length.
fn windows(
    gaps: impl Iterator<Item = Gap>,
    lesson: usize,
    (count, len): (usize, usize),
    old_len: usize,
) -> Vec<(std::ops::Range<usize>, usize)> {
    let around = |gap: Gap| {
        let share =
            lesson / 2 / count + (lesson as u64 / 2 * gap.new.len() as u64 / len as u64) as usize;
        let start = gap.old.saturating_sub(share / 3);
        (start..old_len.min(start + share), gap.new.start)
    };
    let mut windows: Vec<_> = gaps.map(around).collect();
    windows.sort_by_key(|window| window.0.start);
    let mut end = 0;
    windows.retain_mut(|(window, _)| {
        window.start = window.start.max(end);
        end = end.max(window.end);
        window.start < window.end
    });
    windows
}

/// The calls in a run of machine code. They are modelled by their targets, which repeat, rather
/// than by their distances, which do not.
#[derive(Clone, Copy)]
struct Calls {
    reading: Reading,
    address: u32,
}

impl Calls {
    /// For a run at `address` that stands at offset `old` of the old file, or takes its place.
    fn at(program: &Program, old: usize, address: u32) -> Option<Self> {
        let offset = u32::try_from(old.checked_sub(program.old.bytes.start)?).ok()?;
        let region = program.regions.iter().find(|region| region.bytes.contains(&offset))?;
        let is_code = |it: &&Reading| matches!(it, Reading::X86 | Reading::Arm64 | Reading::Arm32);
        Some(Self { reading: *region.readings.iter().find(is_code)?, address })
    }

    fn phase(self) -> Option<u32> {
        (self.reading != Reading::X86).then_some(self.address % 4)
    }

    /// Replaces each call's operand by `map` of its origin and that operand, both in bytes.
    fn rewrite(self, run: &mut [u8], map: impl Fn(u32, u32) -> u32) {
        let mut at =
            if self.reading == Reading::X86 { 1 } else { self.address.wrapping_neg() as usize % 4 };
        while let Some(word) = run.u32_at(at) {
            let address = self.address.wrapping_add(at as u32);
            let signed =
                |bits: u32, value: u32| ((value << (32 - bits)) as i32 >> (32 - bits)) as u32;
            let words = |bits: u32, origin: u32| {
                let mask = (1 << bits) - 1;
                word & !mask | map(origin, signed(bits, word) << 2) >> 2 & mask
            };
            let (rewritten, step) = match self.reading {
                Reading::X86 if run[at - 1] != 0xe8 => (word, 1),
                Reading::X86 if signed(28, word) == word => {
                    (signed(28, map(address.wrapping_add(4), word)), 5)
                }
                Reading::X86 => (word, 5),
                Reading::Arm64 if word >> 26 == 0x25 => (words(26, address), 4),
                Reading::Arm32 if word >> 24 == 0xeb => (words(24, address.wrapping_add(8)), 4),
                _ => (word, 4),
            };
            run[at..at + 4].copy_from_slice(&rewritten.to_le_bytes());
            at += step;
        }
    }
}
