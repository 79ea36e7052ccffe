//! Finds the tables of each program, and codes them by their grammars where that is cheaper.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Moves, TableSet};
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::coding::{Coder, Encoder};
use crate::executable::outline::Outline;
use crate::matches::{Match, overlapping, without};
use crate::native::correct::{Corrector, Walk};
use crate::native::matching::script::Script;
use crate::native::parameters::Frame;
use crate::native::references::program::Program;
use crate::program_table::{Field, GRAMMARS, Grammar, Target, Tokens, Usage};

/// An applier holds a set's old tokens in memory, at 20 bytes each. Larger tables are matched.
const MAX_TOKENS: usize = 4 << 20;
const MAX_LEN: usize = 32 << 20;
/// About what a match costs in the script, and how many literals of a table go into a byte.
const BYTES_PER_MATCH: usize = 3;
const LITERALS_PER_BYTE: usize = 3;
/// Tables that cost less than this as they are do not repay their description.
const MIN_COST: usize = 48;

/// The sets that pay. The matches in their tables are taken out of the `script`.
pub fn choose(
    (old, new): (&Pieces, &[u8]),
    script: &mut Script,
    outlines: &[Option<[Arc<Outline>; 2]>],
    frame: Frame,
) -> Result<Vec<TableSet<'static>>> {
    let found = script.programs.par_iter().zip(outlines).enumerate().flat_map_iter(
        |(number, (program, outlines))| {
            outlines
                .as_ref()
                .map_or(Vec::new(), |outlines| find((old, new), (number, program), outlines, frame))
        },
    );
    let mut sets: Vec<_> = found.collect();
    sets = keep(sets, |set| costs_more((old, new), script, set, frame, MIN_COST))?;
    loop {
        // The tokens of a set depend on the matches, and so on which other sets there are.
        let (matches, count) = (without_tables(&script.matches, &sets), sets.len());
        sets.par_chunk_by_mut(|set, next| set.program == next.program).try_for_each(|sets| {
            let program = &script.programs[sets[0].program];
            let moves = Moves::new(program, &matches);
            sets.par_iter_mut().try_for_each(|set| encode((old, new), (program, &moves), set))
        })?;
        sets = keep(sets, |set| {
            let mut described = Vec::new();
            set.put(&mut described, &script.programs);
            costs_more((old, new), script, set, frame, described.len())
        })?;
        if sets.len() == count {
            script.matches = matches;
            return Ok(sets);
        }
    }
}

fn keep<T: Send>(items: Vec<T>, is_kept: impl Fn(&T) -> Result<bool> + Sync) -> Result<Vec<T>> {
    items
        .into_par_iter()
        .filter_map(|it| is_kept(&it).map(|kept| kept.then_some(it)).transpose())
        .collect()
}

/// The sets that both releases of a program have, and that are not too large.
pub fn find(
    (old, new): (&Pieces, &[u8]),
    (number, program): (usize, &Program),
    outlines: &[Arc<Outline>; 2],
    frame: Frame,
) -> Vec<TableSet<'static>> {
    let images = [old.joined(program.old.bytes.clone()), new[program.new.bytes.clone()].into()];
    let starts = [program.old.bytes.start, program.new.bytes.start];
    let targets =
        outlines.each_ref().map(|it| Target { base: it.base & !0xfff, is_64_bit: it.is_64_bit });
    let mut sets: Vec<TableSet> = Vec::new();
    for (&(since, grammar), grammar_number) in GRAMMARS.iter().zip(0..) {
        let [before, after] =
            [0, 1].map(|side| places(grammar, &images[side], &outlines[side], starts[side]));
        let places = before
            .into_iter()
            .zip(after)
            .map(|(before, after)| if after.is_empty() { [0..0, 0..0] } else { [before, after] });
        let places = Vec::from_iter(places);
        let mut set = TableSet {
            program: number,
            number: grammar_number,
            targets,
            places,
            old_token_count: 0,
            stream: Default::default(),
            costs: Vec::new(),
        };

        let mut tables = Vec::from_iter(sets.iter().chain([&set]).flat_map(|it| it.tables(1)));
        tables.sort_by_key(|table| (table.start, table.end));
        let is_usable = since <= frame.parameters.revision
            && !set.places[0][0].is_empty()
            && set.len(0).max(set.len(1)) <= MAX_LEN
            && tables.is_sorted_by(|table, next| table.end <= next.start);
        if is_usable {
            let mut count = Count(0);
            let sources = Vec::from_iter(
                set.tables(0)
                    .map(|it| &images[0][it.start.saturating_sub(starts[0])..][..it.len()]),
            );
            set.walk(0, &program.old, &sources, &mut count);
            set.old_token_count = count.0;
            sets.extend((count.0 <= MAX_TOKENS).then_some(set));
        }
    }
    sets
}

/// Where each part of `grammar` lies in a file, whose `image` is at `start`.
fn places(grammar: &Grammar, image: &[u8], outline: &Outline, start: usize) -> Vec<Range<usize>> {
    let located = grammar.locate.map(|locate| locate(image));
    let places = grammar.parts.iter().enumerate().map(|(number, part)| {
        let is_named = |name: &[u8]| part.names.iter().any(|it| it.as_bytes() == name);
        let section = outline.sections.iter().find(|it| is_named(&it.name));
        let place = match &located {
            Some(None) => None,
            located => {
                located.iter().flatten().flatten().nth(number).or(section.map(|it| &it.bytes))
            }
        };
        place
            .filter(|it| !it.is_empty())
            .map_or(0..0, |it| start + it.start as usize..start + it.end as usize)
    });
    places.collect()
}

struct Count(usize);

impl Tokens for Count {
    fn code(&mut self, _: Field, _: u32, value: u32) -> u32 {
        self.0 += 1;
        value
    }

    fn label(&mut self, _: u32) {
        self.0 += 1;
    }

    fn is_spent(&self) -> bool {
        self.0 > MAX_TOKENS
    }
}

pub fn encode(
    (old, new): (&Pieces, &[u8]),
    (program, moves): (&Program, &Moves),
    set: &mut TableSet,
) -> Result<()> {
    let old_tokens = set.old_tokens(old, program);
    let sources = Vec::from_iter(set.tables(1).map(|place| &new[place]));
    let (tables, coder) = set.code(Encoder::default(), &old_tokens, (program, moves), &sources)?;
    set.costs = tables.iter().map(|table| table.cost).collect();
    set.stream = coder.finish().into();
    Ok(())
}

fn without_tables(matches: &[Match], sets: &[TableSet]) -> Vec<Match> {
    let parts = sets.iter().flat_map(|set| set.grammar().parts.iter().zip(&set.places));
    let tables =
        parts.filter(|(part, _)| part.usage == Usage::Table).map(|(_, [_, new])| new.clone());
    let mut tables = Vec::from_iter(tables.filter(|table| !table.is_empty()));
    tables.sort_by_key(|table| table.start);
    without(matches, &tables).collect()
}

/// Whether the new tables of `set` would cost over `limit` bytes as matches and literals.
fn costs_more(
    (old, new): (&Pieces, &[u8]),
    script: &Script,
    set: &TableSet,
    frame: Frame,
    limit: usize,
) -> Result<bool> {
    let (mut matches, mut cost) = (Vec::new(), 0);
    for (table, part) in set.tables(1).zip(set.grammar().parts).filter(|it| !it.0.is_empty()) {
        let inside = Vec::from_iter(
            overlapping(&script.matches, &table).iter().map(|it| it.within(table.clone())),
        );
        cost += (table.len() - inside.iter().map(|it| it.len).sum::<usize>()) / LITERALS_PER_BYTE;
        cost += usize::from(part.usage == Usage::Table)
            * BYTES_PER_MATCH
            * inside.len().saturating_sub(1);
        matches.extend(inside);
    }
    let corrector = Corrector::new(
        Encoder::default(),
        Encoder::default(),
        Frame { new_len: set.len(1), ..frame },
    );
    let mut walk = Walk::new(corrector, old, script, frame);
    let spent =
        |walk: &Walk<Encoder>| walk.corrector.coders().iter().map(|it| it.written()).sum::<usize>();
    for mut rest in matches {
        while rest.len > 0 && cost + spent(&walk) <= limit {
            walk.step(&mut rest, new)?;
        }
    }
    Ok(cost + spent(&walk) > limit)
}
