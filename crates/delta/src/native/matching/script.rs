//! The matches of a delta, and the programs among them.

use std::ops::Range;

use super::page_hashes::{self, PageHashes};
use crate::Result;
use crate::coding::{Aligned, Coder, Number};
use crate::error::{check_limit, ensure};
use crate::instruction_set::syntax::Syntax;
use crate::matches::Match;
use crate::native::parameters::Frame;
use crate::native::references::program::{self, Program, Region};
use crate::native::references::shifts::{MEMORY_PER_SPAN, spans};
use crate::ranges::split;
use crate::revision::Revision;

/// The revision that brought the models for machine code.
pub const CODE_MODELS_SINCE: Revision = Revision::Two;
/// How many earlier matches a new one can be placed against.
const RECENT: usize = 8;
/// A match this near to where an earlier one left off takes that one's place among the recent.
const NEAR: u64 = 512;
/// About what a decoder keeps for each match: itself, and its part in the maps of shifts.
pub const MEMORY_PER_MATCH: u64 = 64;

#[derive(Default)]
pub struct Script {
    /// In order in the new file, apart, and none empty.
    pub matches: Vec<Match>,
    /// In order in the new file, and apart.
    pub programs: Vec<Program>,
    pub page_hashes: Vec<PageHashes>,
    /// Whether the delta has the models for machine code. Its first byte says so.
    pub models_code: bool,
    /// With those: whether the shifts and the ends of matches are taken to be aligned, as instructions
    /// and functions are.
    pub is_aligned: bool,
}

/// The bytes between two matches.
pub struct Gap {
    pub new: Range<usize>,
    /// Where the match before it ended in the old file.
    pub old: usize,
}

/// What is left of `gaps` without `runs` of the new file, which are in order and apart.
pub fn outside(
    runs: &[Range<usize>],
    gaps: impl Iterator<Item = Gap> + Clone,
) -> impl Iterator<Item = Gap> + Clone {
    gaps.flat_map(|Gap { new, old }| {
        split(runs, new).filter(|part| !part.1).map(move |(new, _)| Gap { new, old })
    })
}

impl Script {
    /// Codes the script in either direction. `after_match` hears of each match as it is done.
    pub fn code<C: Coder>(
        &mut self,
        coder: &mut C,
        frame: Frame,
        mut after_match: impl FnMut(&C, &Match),
    ) -> Result<()> {
        let Frame { old_len, new_len, max_memory, .. } = frame;
        self.is_aligned = self.models_code && coder.code_bits(self.is_aligned.into(), 1) == 1;
        let mut model = Box::new(MatchModel { is_aligned: self.is_aligned, ..Default::default() });
        let (mut at, mut index) = (0, 0);
        while at < new_len {
            let known =
                self.matches.get(index).copied().unwrap_or(Match { old: 0, new: new_len, len: 0 });
            let gap = model.gaps[model.last_class].code(coder, (known.new - at) as u64);
            ensure!(gap <= (new_len - at) as u64, "new bytes run past the end of the new file");
            at += gap as usize;
            if at == new_len {
                break;
            }
            let (old, len) = model.code_match(coder, at, gap, &known);
            ensure!(!coder.has_run_dry(), "the list of matches is truncated");
            let fits = |start: u64, size: usize| {
                start.checked_add(len).is_some_and(|end| end <= size as u64)
            };
            ensure!(
                len > 0 && fits(old, old_len) && fits(at as u64, new_len),
                "a match lies outside its file"
            );
            let matched = Match { old: old as usize, new: at, len: len as usize };
            after_match(coder, &matched);
            if !C::ENCODES {
                check_limit("the memory for matches", index as u64 * MEMORY_PER_MATCH, max_memory)?;
                self.matches.push(matched);
            }
            (at, index) = (at + matched.len, index + 1);
        }
        program::code_all(coder, &mut self.programs, frame)?;
        check_limit("the memory for shifts", self.shifts_memory(max_memory), max_memory)?;
        page_hashes::code_all(coder, &mut self.page_hashes, frame)
    }

    /// Takes the matches to be aligned if that makes the script shorter.
    #[cfg(feature = "generate")]
    pub fn choose_alignment(&mut self, frame: Frame) -> Result<()> {
        let mut len_if = |is_aligned| {
            let mut coder = crate::coding::Encoder::default();
            self.is_aligned = is_aligned;
            self.code(&mut coder, frame, |_, _| ()).map(|()| coder.written())
        };
        self.is_aligned = len_if(true)? < len_if(false)?;
        Ok(())
    }

    /// What the shifts of all programs take. Counting stops once that is over `limit`.
    pub fn shifts_memory(&self, limit: u64) -> u64 {
        let spans = self.programs.iter().flat_map(|program| spans(program, &self.matches));
        let most = usize::try_from(limit / MEMORY_PER_SPAN + 1).unwrap_or(usize::MAX);
        spans.take(most).count() as u64 * MEMORY_PER_SPAN
    }

    /// The non-empty gaps of a new file of `new_len` bytes.
    pub fn gaps(&self, new_len: usize) -> impl Iterator<Item = Gap> + Clone {
        let befores = [&Match { old: 0, new: 0, len: 0 }].into_iter().chain(&self.matches);
        let ends = self.matches.iter().map(|it| it.new).chain([new_len]);
        let gaps = befores.zip(ends).map(|(before, end)| Gap {
            new: before.new_range().end..end,
            old: before.old_range().end,
        });
        gaps.filter(|gap| !gap.new.is_empty())
    }

    /// The syntax that the models follow in `region`: that of its first instruction set, if any.
    pub fn syntax(&self, region: &Region) -> Option<Syntax> {
        let first = region.types.iter().find_map(|it| it.instruction_set());
        first.filter(|_| self.models_code).and_then(Syntax::of)
    }

    /// The program that holds offset `new` of the new file.
    pub fn program_at(&self, new: usize) -> Option<&Program> {
        let index = self.programs.partition_point(|it| it.new.bytes.end <= new);
        self.programs.get(index).filter(|it| it.new.bytes.start <= new)
    }
}

#[derive(Default)]
struct MatchModel {
    /// Where recent matches ended, in the old file and the new.
    recent: [(u64, u64); RECENT],
    /// Whether the last match was far from all recent ones.
    last_class: usize,
    gaps: [Number; 2],
    origins: [Number; 4],
    distances: [Aligned; 4],
    lens: [Aligned; 4],
    is_aligned: bool,
}

impl MatchModel {
    /// A match is placed against an *origin*: the old end of a recent match, either as it is, as
    /// after an insertion, or moved on in step with the new file, as after a replacement.
    fn code_match(
        &mut self,
        coder: &mut impl Coder,
        at: usize,
        gap: u64,
        known: &Match,
    ) -> (u64, u64) {
        let origin = |number: u64| {
            let (old_end, new_end) = self.recent[number as usize / 2 % RECENT];
            old_end.wrapping_add(if number.is_multiple_of(2) {
                0
            } else {
                (at as u64).wrapping_sub(new_end)
            })
        };
        let distance = |number| (known.old as u64).wrapping_sub(origin(number)) as i64;
        let price = |number: u64| match distance(number).unsigned_abs() {
            0 => 0,
            far => 2 * far.ilog2() + 4 + if number == 0 { 0 } else { 3 + number.ilog2() },
        };
        let nearest = (0..2 * RECENT as u64).min_by_key(|&number| price(number)).unwrap_or(0);

        let number = self.origins[self.last_class * 2 + usize::from(gap > 0)].code(coder, nearest)
            % (2 * RECENT as u64);
        let context = usize::from(number > 1) * 2 + (number % 2) as usize;
        let [shift_bits, end_bits] = if self.is_aligned { [4, 2] } else { [0, 0] };
        let shift = origin(number).wrapping_sub(at as u64);
        let distance =
            self.distances[context].code_signed(coder, (shift, shift_bits), distance(number));
        let old = origin(number).wrapping_add_signed(distance);
        let is_far = distance.unsigned_abs() > NEAR;
        let len = self.lens[usize::from(is_far) * 2 + usize::from(gap > 0)].code(
            coder,
            (at as u64, end_bits),
            known.len as u64,
        );

        self.recent[..=if is_far { RECENT - 1 } else { number as usize / 2 }].rotate_right(1);
        self.recent[0] = (old.wrapping_add(len), (at as u64).wrapping_add(len));
        self.last_class = usize::from(is_far);
        (old, len)
    }
}
