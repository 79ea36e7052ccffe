//! Cuts matches into the stretches that are mended one at a time.

use super::dex;
use super::mends::{Context, Mender};
use super::moves::Moves;
use super::program::{Program, Reading};
use super::scan::{Scanner, Stretch};
use super::script::Script;
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::coding::Coder;
use crate::error::{check_limit, ensure};
use crate::matches::Match;

pub const MAX_STRETCH_LEN: usize = 256 << 10;

/// The longest start of `matched` that lies in one piece, and in one region and segment of
/// `program`, or else outside it.
pub fn first_stretch<'a>(
    old: &'a Pieces,
    program: Option<&'a Program>,
    matched: &Match,
) -> Stretch<'a> {
    let (piece_start, around) = old.piece_at(matched.old);
    let start = matched.old - piece_start;
    let len = matched.len.min(around.len() - start).min(MAX_STRETCH_LEN);
    let plain = Stretch {
        around,
        start,
        len,
        region: None,
        offset: 0,
        address: matched.new as u32,
        new_address: 0,
        address_bound: 0,
    };
    let Some(program) = program else { return plain };

    let until = |ahead: usize| Stretch { len: len.min(ahead), ..plain };
    let (old_bytes, new_bytes) = (&program.old.bytes, &program.new.bytes);
    if matched.new < new_bytes.start {
        return until(new_bytes.start - matched.new);
    } else if matched.old < old_bytes.start {
        return until((old_bytes.start - matched.old).min(new_bytes.end - matched.new));
    } else if matched.old >= old_bytes.end {
        return until(new_bytes.end - matched.new);
    }
    let ((address, old_end), (new_address, new_end)) =
        (program.old.locate(matched.old), program.new.locate(matched.new));
    let offset = (matched.old - old_bytes.start) as u32;
    let next = program.regions.get(program.regions.partition_point(|it| it.bytes.end <= offset));
    let region = next.filter(|it| it.bytes.start <= offset);
    let border =
        region.map(|it| it.bytes.end).or(next.map(|it| it.bytes.start)).unwrap_or(u32::MAX);
    let ahead = ((border - offset) as usize).min(old_end - matched.old).min(new_end - matched.new);
    Stretch {
        region,
        offset,
        address,
        new_address,
        address_bound: program.address_bound,
        ..until(ahead)
    }
}

/// Runs a mender over the matches of a script, in order.
pub struct Walk<'a, C> {
    pub mender: Mender<C>,
    old: &'a Pieces<'a>,
    script: &'a Script,
    max_memory: u64,
    /// The first program that does not end before the current offset, and its state once needed.
    program: usize,
    context: Option<Context>,
    buffer: Vec<u8>,
}

impl<'a, C: Coder> Walk<'a, C> {
    pub fn new(
        mender: Mender<C>,
        old: &'a Pieces<'a>,
        script: &'a Script,
        max_memory: u64,
    ) -> Self {
        Self { mender, old, script, max_memory, program: 0, context: None, buffer: Vec::new() }
    }

    /// Mends the next stretch of `matched`, takes it off the match, and returns its new bytes. Only
    /// an encoder reads `new`.
    pub fn step(&mut self, matched: &mut Match, new: &[u8]) -> Result<&[u8]> {
        let programs = &self.script.programs;
        while programs.get(self.program).is_some_and(|it| it.new.bytes.end <= matched.new) {
            (self.program, self.context) = (self.program + 1, None);
        }
        let program = programs.get(self.program);
        let stretch = first_stretch(self.old, program, matched);
        if let Some(program) =
            program.filter(|_| stretch.region.is_some() && self.context.is_none())
        {
            let scanner = Scanner::new(dex_sites(self.old, program, self.max_memory)?);
            self.context =
                Some(Context { scanner, moves: Moves::new(program, &self.script.matches) });
        }

        let known = if C::ENCODES { &new[matched.new..] } else { &stretch.around[stretch.start..] };
        known[..stretch.len].clone_into(&mut self.buffer);
        self.mender.mend(
            &stretch,
            self.context.as_mut().filter(|_| stretch.region.is_some()),
            &mut self.buffer,
        );
        ensure!(
            !self.mender.coders().iter().any(|it| it.has_run_dry()),
            "the changed bytes are truncated"
        );
        *matched = matched.within(matched.new + stretch.len..usize::MAX);
        Ok(&self.buffer)
    }
}

/// What a decoder keeps while it is in `program`.
pub fn memory(program: &Program) -> u64 {
    let sites = if program.has(Reading::Dex) {
        dex::MEMORY_PER_BYTE * program.old.bytes.len() as u64
    } else {
        0
    };
    Moves::MAX_MEMORY + sites
}

fn dex_sites(old: &Pieces, program: &Program, max_memory: u64) -> Result<Vec<dex::Site>> {
    check_limit("the memory for a program", memory(program), max_memory)?;
    if !program.has(Reading::Dex) {
        return Ok(Vec::new());
    }
    Ok(dex::sites(&old.joined(program.old.bytes.clone())))
}
