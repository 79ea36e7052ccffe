//! Stage 3: turns the old bytes of each match into the new ones.
//!
//! A [`Walk`] cuts the matches into stretches. The [`corrector`] decides what to say of each byte,
//! and the `model` gives each decision its probability. In machine code, the `code_model` does so by the
//! `substitutions` of operands.

mod code_model;
mod corrector;
mod model;
mod substitutions;

pub use self::corrector::Corrector;
use self::corrector::ProgramState;
pub use self::model::counter_memory;
use super::matching::script::Script;
use super::parameters::{Frame, Parameters, Size};
use super::references::dex;
use super::references::program::{Program, ReferenceType};
use super::references::scan::Scanner;
use super::references::shifts::Shifts;
use super::references::stretch::first_stretch;
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::coding::Coder;
use crate::error::{check_limit, ensure};
use crate::matches::Match;

/// Runs a corrector over the matches of a script, in order.
pub struct Walk<'a, C> {
    pub corrector: Corrector<C>,
    old: &'a Pieces<'a>,
    script: &'a Script,
    frame: Frame,
    /// The first program that does not end before the current offset, and its state once needed.
    program: usize,
    state: Option<ProgramState>,
    buffer: Vec<u8>,
}

impl<'a, C: Coder> Walk<'a, C> {
    pub fn new(
        corrector: Corrector<C>,
        old: &'a Pieces<'a>,
        script: &'a Script,
        frame: Frame,
    ) -> Self {
        Self { corrector, old, script, frame, program: 0, state: None, buffer: Vec::new() }
    }

    /// Corrects the next stretch of `matched`, takes it off the match, and returns its new bytes.
    /// Only an encoder reads `new`.
    pub fn step(&mut self, matched: &mut Match, new: &[u8]) -> Result<&[u8]> {
        let programs = &self.script.programs;
        while programs.get(self.program).is_some_and(|it| it.new.bytes.end <= matched.new) {
            (self.program, self.state) = (self.program + 1, None);
        }
        let program = programs.get(self.program);
        let len = matched.len.min(self.frame.parameters.most(Size::Stretch));
        let stretch = first_stretch(self.old, program, &Match { len, ..*matched });
        if let Some(program) = program.filter(|_| stretch.region.is_some() && self.state.is_none())
        {
            let scanner = Scanner::new(dex_operands(self.old, program, self.frame)?);
            self.state = Some(ProgramState {
                scanner,
                shifts: Shifts::new(program, &self.script.matches, self.frame.parameters),
            });
        }

        let known = if C::ENCODES { &new[matched.new..] } else { &stretch.around[stretch.start..] };
        known[..stretch.len].clone_into(&mut self.buffer);
        self.corrector.correct(
            &stretch,
            stretch.region.and_then(|region| self.script.syntax(region)),
            self.state.as_mut().filter(|_| stretch.region.is_some()),
            &mut self.buffer,
        );
        ensure!(
            !self.corrector.coders().iter().any(|it| it.has_run_dry()),
            "the changed bytes are truncated"
        );
        *matched = matched.within(matched.new + stretch.len..usize::MAX);
        Ok(&self.buffer)
    }
}

/// What a decoder keeps while it is in `program`.
pub fn memory(program: &Program, parameters: Parameters) -> u64 {
    let operands = if program.has(ReferenceType::Dex) {
        dex::MEMORY_PER_BYTE * program.old.bytes.len() as u64
    } else {
        0
    };
    Shifts::memory(parameters) + operands
}

fn dex_operands(old: &Pieces, program: &Program, frame: Frame) -> Result<Vec<dex::Operand>> {
    check_limit("the memory for a program", memory(program, frame.parameters), frame.max_memory)?;
    if !program.has(ReferenceType::Dex) {
        return Ok(Vec::new());
    }
    Ok(dex::operands(&old.joined(program.old.bytes.clone())))
}
