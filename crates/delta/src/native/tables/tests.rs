use std::collections::BTreeSet;

use patchway_fixtures::Random;
use patchway_fixtures::programs::linked;

use super::choose::choose;
use super::{NEW, TableSet, Tables, parse_all};
use crate::buffers::pieces::Pieces;
use crate::native::matching::script::Script;
use crate::native::matching::survey::{Survey, survey};
use crate::native::parameters::{Frame, Parameters};
use crate::program_table::{Field, GRAMMARS, Tokens};
use crate::revision::Revision;
use crate::{DiffOptions, Format, Result};

/// A pair of programs, and the sets that a generator chooses for it.
struct Chosen {
    old: Pieces<'static>,
    new: Vec<u8>,
    script: Script,
    sets: Vec<TableSet<'static>>,
    frame: Frame,
}

fn chosen() -> impl Iterator<Item = (&'static str, Chosen)> {
    linked::releases(400).into_iter().map(|(name, old_file, new)| {
        let options = DiffOptions::new(Format::Native);
        let Survey { mut script, outlines, .. } =
            survey(&old_file, &new, Revision::Two, &options).unwrap();
        let (mut old, parameters) = (Pieces::default(), Parameters::new(Revision::Two));
        old.push(old_file);
        let frame =
            Frame { parameters, old_len: old.len(), new_len: new.len(), max_memory: 64 << 20 };
        let sets = choose((&old, &new), &mut script, &outlines, frame, &options).unwrap();
        (name, Chosen { old, new, script, sets, frame })
    })
}

impl Chosen {
    fn stream(&self, sets: &[TableSet]) -> Vec<u8> {
        let mut stream = Vec::new();
        sets.iter().for_each(|set| set.put(&mut stream, &self.script.programs));
        stream
    }

    fn decode(&self, stream: &[u8]) -> Result<Vec<u8>> {
        let (sets, mut tables) =
            (parse_all(stream, &self.script.programs, self.frame)?, Vec::new());
        Tables::new(&sets, self.frame.max_memory)?.decode(&self.old, &self.script, &mut tables)?;
        Ok(tables)
    }

    fn refusal(&self, change: impl FnOnce(&mut Vec<TableSet>)) -> String {
        let mut sets = self.sets.clone();
        change(&mut sets);
        self.decode(&self.stream(&sets)).unwrap_err().to_string()
    }
}

/// Counts the bytes that a grammar does not reach.
struct Leftovers(usize);

impl Tokens for Leftovers {
    fn code(&mut self, field: Field, _: u32, value: u32) -> u32 {
        self.0 += usize::from(field.id == Field::LEFTOVER.id && value != 0);
        value
    }

    fn label(&mut self, _: u32) {}

    fn is_spent(&self) -> bool {
        false
    }
}

#[test]
fn every_grammar_pays_and_derives_its_tables_whole() {
    let mut used = BTreeSet::new();
    for (name, Chosen { new, script, sets, .. }) in chosen() {
        for set in sets {
            let (sources, mut leftovers) =
                (Vec::from_iter(set.tables(NEW).map(|it| &new[it])), Leftovers(0));
            let walked = set.walk(NEW, &script.programs[0].new, &sources, &mut leftovers);
            let is_right = walked.iter().zip(sources).all(|(table, source)| table.bytes == source);
            // Nothing says how much data follows the last relocation.
            assert!(
                is_right && leftovers.0 <= 3,
                "{name}, grammar {}: {} left",
                set.number,
                leftovers.0
            );
            used.insert(set.number);
        }
    }
    assert_eq!(used, BTreeSet::from_iter(0..GRAMMARS.len()));
}

#[test]
fn mutated_tokens_give_other_tables_or_a_named_error() {
    let mut random = Random(1);
    for (name, chosen) in chosen() {
        let stream = chosen.stream(&chosen.sets);
        let tables = Tables::new(&chosen.sets, u64::MAX).unwrap().ranges;
        assert!(
            chosen.decode(&stream).unwrap() == *crate::ranges::gather(&chosen.new, tables),
            "{name}"
        );
        for _ in 0..40 {
            let mut mutated = stream.clone();
            mutated[random.below(stream.len())] ^= 1 << random.below(8);
            assert!(!matches!(chosen.decode(&mutated), Err(crate::Error::Io(_))), "{name}");
        }
    }
}

#[test]
fn a_description_that_cannot_be_is_refused_with_its_cause() {
    let (_, chosen) = chosen().next().unwrap();
    type Change = fn(&mut Vec<TableSet>);
    let cases: [(Change, _); 6] = [
        (
            |sets| sets.iter_mut().flat_map(|it| &mut it.places).for_each(|it| it[0] = 0..200_000),
            "over and over",
        ),
        (|sets| sets.reverse(), "tables are out of order"),
        (|sets| sets[0].number = 99, "table grammar 99"),
        (|sets| sets[0].places[0][NEW].end = 1 << 30, "a table lies outside its program"),
        (|sets| sets[1].places[0] = sets[0].places[0].clone(), "two tables overlap"),
        (|sets| sets[0].old_token_count = 1 << 24, "the memory for tables is over"),
    ];
    for (change, cause) in cases {
        let message = chosen.refusal(change);
        assert!(message.contains(cause), "{message}");
    }
}
