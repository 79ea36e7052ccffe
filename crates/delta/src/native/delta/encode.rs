//! Matches the two files, and codes the script, the mends and the literals.

use std::ops::Range;

use super::layout::Layout;
use super::mends::Mender;
use super::program::Program;
use super::script::{MEMORY_PER_MATCH, Script};
use super::text::Text;
use super::walk::{self, Walk};
use super::{literals, odds, survey};
use crate::buffers::pieces::Pieces;
use crate::coding::Encoder;
use crate::compression::Compressor;
use crate::options::Stage;
use crate::{DiffOptions, Effort, Result};

/// What xz and zstd need to decode what we write.
const COMPRESSOR_MEMORY: u64 = 33 << 20;

pub struct Encoded {
    pub bytes: Vec<u8>,
    /// What decoding needs, beyond the old bytes.
    pub memory: u64,
    /// About how many bytes each stretch between two marks cost.
    pub costs: Vec<u32>,
}

/// Encodes `new` against `old`. `marks` are ascending offsets in `new`.
pub fn encode(old: &Pieces, new: &[u8], marks: &[usize], options: &DiffOptions) -> Result<Encoded> {
    let (mut script, new) = survey::script(&old.joined(0..old.len()), new, options)?;
    let new = &new[..];

    let ledger = || Ledger { marks, costs: vec![0; marks.len() + 1], spent: 0 };
    let (mut coder, mut script_ledger) = (Encoder::default(), ledger());
    script.code(&mut coder, (old.len(), new.len()), u64::MAX, |coder, matched| {
        script_ledger.note(matched.new..matched.new + 1, coder.written())
    })?;

    let stage = Stage::start(options.monitor(), "compressing", new.len() as u64);
    let (mut mend_ledger, mut literal_ledger) = (ledger(), ledger());
    let (mends, literals) = rayon::join(
        || encode_mends(old, new, &script, &mut mend_ledger, &stage),
        || encode_literals(old, new, &script, options.effort, &mut literal_ledger, &stage),
    );
    let ([mends, gaps], (literal_compressor, literals, literal_memory)) = (mends?, literals?);

    let layout = Layout {
        literal_compressor,
        script: &coder.finish(),
        gaps: &gaps,
        mends: &mends,
        literals: &literals,
    };
    let memory = script.matches.len() as u64 * MEMORY_PER_MATCH
        + script.programs.iter().map(walk::memory).max().unwrap_or(0)
        + (4 << odds::table_bits(new.len()))
        + script.programs.iter().map(Program::memory).sum::<u64>()
        + script.signatures.iter().map(|it| it.table().len() as u64).sum::<u64>()
        + literal_memory;
    let memory = memory.max(script.moves_memory(u64::MAX));
    let ledgers = [script_ledger, mend_ledger, literal_ledger];
    let costs = (0..=marks.len()).map(|at| ledgers.iter().map(|it| it.costs[at]).sum()).collect();
    Ok(Encoded { bytes: layout.to_bytes(), memory: memory + (1 << 20), costs })
}

/// Charges a stream's bytes to the stretches between marks.
struct Ledger<'a> {
    marks: &'a [usize],
    costs: Vec<u32>,
    spent: usize,
}

impl Ledger<'_> {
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

fn encode_mends(
    old: &Pieces,
    new: &[u8],
    script: &Script,
    ledger: &mut Ledger,
    stage: &Stage,
) -> Result<[Vec<u8>; 2]> {
    let mut walk = Walk::new(
        Mender::new(Encoder::default(), Encoder::default(), new.len()),
        old,
        script,
        u64::MAX,
    );
    for mut rest in script.matches.iter().copied() {
        while rest.len > 0 {
            let at = rest.new;
            stage.advance(walk.step(&mut rest, new)?.len())?;
            let spent = walk.mender.coders().iter().map(|it| it.written()).sum();
            ledger.note(at..rest.new, spent);
        }
    }
    Ok(walk.mender.finish().map(Encoder::finish))
}

/// Returns the compressor, if the model was not used, the stream, and the memory that decoding needs.
fn encode_literals(
    old: &Pieces,
    new: &[u8],
    script: &Script,
    effort: Effort,
    ledger: &mut Ledger,
    stage: &Stage,
) -> Result<(Option<Compressor>, Vec<u8>, u64)> {
    let gaps = script.gaps(new.len());
    let len: usize = gaps.clone().map(|gap| gap.new.len()).sum();
    // The model takes about a second a megabyte, to decode as to encode.
    let (most_modelled, lesson, compressor) = match effort {
        Effort::Fast => (256 << 10, 0, Compressor::Zstd),
        Effort::Default => (6 << 20, (len * 8).min(48 << 10), Compressor::Xz),
        Effort::Best => {
            (64 << 20, (len * literals::MAX_LESSON_PER_BYTE).min(4 << 20), Compressor::Xz)
        }
    };
    if len > most_modelled {
        let bytes = compressor.compress_from(len, effort, |out| {
            gaps.clone().try_for_each(|gap| {
                out.write_all(&new[gap.new.clone()]).inspect(|()| _ = stage.advance(gap.new.len()))
            })
        })?;
        let mut done = 0;
        for gap in gaps {
            done += gap.new.len() as u128;
            ledger.note(gap.new, (done * bytes.len() as u128 / len as u128) as usize);
        }
        return Ok((Some(compressor), bytes, COMPRESSOR_MEMORY));
    }

    let (mut coder, mut last) = (Encoder::default(), 0..0);
    literals::code(&mut coder, old, (script, new.len()), (lesson, u64::MAX), |coder, at, run| {
        ledger.note(std::mem::replace(&mut last, at..at + run.len()), coder.written());
        run.copy_from_slice(&new[at..at + run.len()]);
        stage.advance(run.len())?;
        Ok(())
    })?;
    ledger.note(last, coder.written());
    Ok((None, coder.finish(), Text::memory(len + lesson)))
}
