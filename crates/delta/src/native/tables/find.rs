//! Finds the tables that a pair of programs has for each grammar.

use std::ops::Range;
use std::sync::Arc;

use super::{NEW, OLD, TableSet};
use crate::buffers::pieces::Pieces;
use crate::executable::outline::Outline;
use crate::native::parameters::Frame;
use crate::native::references::program::Program;
use crate::program_table::{Field, GRAMMARS, Grammar, Target, Tokens};

/// An applier holds a set's old tokens in memory, at 20 bytes each. Larger tables are matched.
const MAX_TOKENS: usize = 4 << 20;
const MAX_LEN: usize = 32 << 20;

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
    let known =
        GRAMMARS.iter().zip(0..).filter(|((since, _), _)| *since <= frame.parameters.revision);
    for (&(_, grammar), grammar_number) in known {
        let [before, after] =
            [OLD, NEW].map(|side| places(grammar, &images[side], &outlines[side], starts[side]));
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

        let mut tables = Vec::from_iter(sets.iter().chain([&set]).flat_map(|it| it.tables(NEW)));
        tables.sort_by_key(|table| (table.start, table.end));
        let is_usable = !set.places[0][OLD].is_empty()
            && set.len(OLD).max(set.len(NEW)) <= MAX_LEN
            && tables.is_sorted_by(|table, next| table.end <= next.start);
        if is_usable {
            let mut count = Count(0);
            let sources = Vec::from_iter(
                set.tables(OLD)
                    .map(|it| &images[OLD][it.start.saturating_sub(starts[OLD])..][..it.len()]),
            );
            set.walk(OLD, &program.old, &sources, &mut count);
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
