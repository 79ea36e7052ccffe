//! Codes the tables of each program by their grammars, where that is cheaper than matching them.

use std::sync::Arc;

use rayon::prelude::*;

use super::description::most_old_bytes;
use super::find::find;
use super::{Moves, NEW, OLD, TableSet};
use crate::buffers::pieces::Pieces;
use crate::coding::{Coder, Encoder};
use crate::compression::Compressor;
use crate::executable::outline::Outline;
use crate::matches::{Match, overlapping, without};
use crate::native::correct::{Corrector, Walk};
use crate::native::literals::most_modelled;
use crate::native::matching::script::Script;
use crate::native::parameters::Frame;
use crate::native::references::program::Program;
use crate::program_table::Usage;
use crate::ranges::{complement, gather};
use crate::{DiffOptions, Effort, Result};

/// About what a match costs in the script.
const BYTES_PER_MATCH: usize = 3;
/// About what the model of literals makes of a table's bytes, and of zstd's, in hundredths. The less
/// of the two is taken.
const SHARE_OF_LITERALS: usize = 33;
const SHARE_OF_ZSTD: usize = 75;
/// Tables that cost less than this as they are do not repay their description.
const MIN_COST: usize = 48;
/// Tokens are slower to apply than matches, so a set must save a byte for each this many.
const TOKENS_PER_SAVED_BYTE: usize = 1024;

/// The sets that pay. The matches in their tables are taken out of the `script`.
pub fn choose(
    (old, new): (&Pieces, &[u8]),
    script: &mut Script,
    outlines: &[Option<[Arc<Outline>; 2]>],
    frame: Frame,
    options: &DiffOptions,
) -> Result<Vec<TableSet<'static>>> {
    let found = script.programs.par_iter().zip(outlines).enumerate().map(
        |(number, (program, outlines))| {
            outlines
                .as_ref()
                .map_or(Vec::new(), |it| find((old, new), (number, program), it, frame))
        },
    );
    let (mut found, mut old_bytes): (Vec<_>, _) = (found.collect(), 0);
    for sets in &mut found {
        sets.retain(|set| {
            old_bytes += set.len(OLD) as u64;
            old_bytes <= most_old_bytes(frame)
        });
    }
    let trial = Trial { old, new, script, frame, options };
    let sets = found.into_par_iter().map(|sets| trial.of_program(sets));
    let sets = sets.collect::<Result<Vec<_>>>()?.concat();
    script.matches = without_tables(&script.matches, &sets);
    Ok(sets)
}

struct Trial<'a> {
    old: &'a Pieces<'a>,
    new: &'a [u8],
    script: &'a Script,
    frame: Frame,
    options: &'a DiffOptions<'a>,
}

/// A set's new tables as the script has them.
struct Matched {
    matches: Vec<Match>,
    literals: usize,
    /// About what the two cost, before any corrections.
    cost: usize,
}

impl Trial<'_> {
    /// Encodes the sets of one program, and returns those that pay.
    fn of_program(&self, sets: Vec<TableSet<'static>>) -> Result<Vec<TableSet<'static>>> {
        let mut candidates = Vec::new();
        for set in sets {
            let matched = self.matched(&set)?;
            if matched.literals <= most_modelled(self.options.effort)
                && self.costs_more(&set, &matched, MIN_COST)?
            {
                candidates.push((set, matched));
            }
        }
        // The tokens of a set depend on the matches, and so on which other sets there are.
        while let Some((first, _)) = candidates.first() {
            let (program, count) = (&self.script.programs[first.program], candidates.len());
            let matches = overlapping(&self.script.matches, &program.new.bytes);
            let moves =
                Moves::new(program, &without_tables(matches, candidates.iter().map(|it| &it.0)));
            let paying = candidates.into_par_iter().map(|(mut set, matched)| {
                self.options.monitor().check()?;
                encode((self.old, self.new), (program, &moves), &mut set)?;
                let mut stream = Vec::new();
                set.put(&mut stream, &self.script.programs);
                Ok(self.costs_more(&set, &matched, stream.len())?.then_some((set, matched)))
            });
            candidates = paying.filter_map(Result::transpose).collect::<Result<_>>()?;
            if candidates.len() == count {
                break;
            }
        }
        Ok(candidates.into_iter().map(|it| it.0).collect())
    }

    fn matched(&self, set: &TableSet) -> Result<Matched> {
        let (mut matches, mut literals, mut cost) = (Vec::new(), Vec::new(), 0);
        for (table, part) in set.tables(NEW).zip(set.grammar().parts).filter(|it| !it.0.is_empty())
        {
            let inside =
                overlapping(&self.script.matches, &table).iter().map(|it| it.within(table.clone()));
            let covered =
                inside.clone().map(|it| it.new - table.start..it.new_range().end - table.start);
            literals.extend(&*gather(&self.new[table.clone()], complement(covered, table.len())));
            if part.usage == Usage::Table {
                cost += BYTES_PER_MATCH * inside.len().saturating_sub(1);
            }
            matches.extend(inside);
        }
        if !literals.is_empty() {
            let write = |out: &mut dyn std::io::Write| out.write_all(&literals);
            let compressed =
                Compressor::Zstd.compress_from(literals.len(), Effort::Fast, write)?.len();
            cost += (literals.len() * SHARE_OF_LITERALS).min(compressed * SHARE_OF_ZSTD) / 100;
        }
        Ok(Matched { matches, literals: literals.len(), cost })
    }

    /// Whether `set`, as it is `matched`, costs enough more than `len` bytes.
    fn costs_more(&self, set: &TableSet, matched: &Matched, len: usize) -> Result<bool> {
        let Some(limit) =
            (len + set.old_token_count / TOKENS_PER_SAVED_BYTE).checked_sub(matched.cost)
        else {
            return Ok(true);
        };
        let frame = Frame { new_len: set.len(NEW), ..self.frame };
        let corrector = Corrector::new(Encoder::default(), Encoder::default(), frame);
        let mut walk = Walk::new(corrector, self.old, self.script, self.frame);
        for mut rest in matched.matches.iter().copied() {
            while rest.len > 0 {
                walk.step(&mut rest, self.new)?;
                if walk.corrector.coders().iter().map(|it| it.written()).sum::<usize>() > limit {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }
}

pub fn encode(
    (old, new): (&Pieces, &[u8]),
    (program, moves): (&Program, &Moves),
    set: &mut TableSet,
) -> Result<()> {
    let old_tokens = set.old_tokens(old, program);
    let sources = Vec::from_iter(set.tables(NEW).map(|place| &new[place]));
    let (tables, coder) = set.code(Encoder::default(), &old_tokens, (program, moves), &sources)?;
    set.costs = tables.iter().map(|table| table.cost).collect();
    set.stream = coder.finish().into();
    Ok(())
}

fn without_tables<'a>(
    matches: &[Match],
    sets: impl IntoIterator<Item = &'a TableSet<'static>>,
) -> Vec<Match> {
    let parts = sets.into_iter().flat_map(|set| set.grammar().parts.iter().zip(&set.places));
    let tables =
        parts.filter(|(part, _)| part.usage == Usage::Table).map(|(_, [_, new])| new.clone());
    let mut tables = Vec::from_iter(tables.filter(|table| !table.is_empty()));
    tables.sort_by_key(|table| table.start);
    without(matches, &tables).collect()
}
