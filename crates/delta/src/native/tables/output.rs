//! Decodes each set of tables when the new file first needs one of them.

use std::ops::Range;

use super::description::MEMORY_PER_SET;
use super::{Moves, TableSet};
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::coding::Decoder;
use crate::error::{check_limit, ensure};
use crate::native::matching::script::Script;
use crate::program_table::Walked;

pub struct Tables<'a> {
    sets: &'a [TableSet<'a>],
    /// Each new table's bytes in the file, in order and apart.
    pub ranges: Vec<Range<usize>>,
    /// For each of those, its set and its part.
    owners: Vec<(usize, usize)>,
}

impl<'a> Tables<'a> {
    pub fn new(sets: &'a [TableSet<'a>], max_memory: u64) -> Result<Self> {
        let parts = sets.iter().enumerate().flat_map(|(number, set)| {
            set.tables(1).enumerate().map(move |(part, range)| (range, (number, part)))
        });
        let mut parts = Vec::from_iter(parts.filter(|part| !part.0.is_empty()));
        parts.sort_by_key(|part| part.0.start);
        ensure!(parts.is_sorted_by(|one, next| one.0.end <= next.0.start), "two tables overlap");
        let (ranges, owners) = parts.into_iter().unzip();
        let tables = Self { sets, ranges, owners };
        check_limit("the memory for tables", tables.memory(), max_memory)?;
        Ok(tables)
    }

    /// Tables wait for their turn in the file, and one set at a time is decoded.
    pub fn memory(&self) -> u64 {
        let of_program = |sets: &[TableSet]| {
            let waiting: u64 = sets.iter().map(|set| set.len(1) as u64).sum();
            waiting + sets.iter().map(TableSet::memory).max().unwrap_or(0)
        };
        let programs = self.sets.chunk_by(|set, next| set.program == next.program);
        programs.map(of_program).max().unwrap_or(0) + MEMORY_PER_SET * self.sets.len() as u64
    }

    /// The bytes of each of the [`ranges`](Self::ranges).
    pub fn decode(&self, old: &Pieces, script: &Script) -> impl Iterator<Item = Result<Vec<u8>>> {
        let mut decoded = Vec::from_iter(self.sets.iter().map(|_| None::<Vec<Walked>>));
        let mut moves: Option<(usize, Moves)> = None;
        self.owners.iter().map(move |&(number, part)| {
            let set = &self.sets[number];
            let tables = match &mut decoded[number] {
                Some(tables) => tables,
                missing => {
                    let program = &script.programs[set.program];
                    moves.take_if(|it| it.0 != set.program);
                    let new_moves = || (set.program, Moves::new(program, &script.matches));
                    let moves = &moves.get_or_insert_with(new_moves).1;
                    let old_tokens = set.old_tokens(old, program, set.old_token_count);
                    let sources = vec![&[][..]; set.places.len()];
                    missing.insert(
                        set.code(
                            Decoder::new(&set.stream),
                            &old_tokens,
                            (program, moves),
                            &sources,
                        )?
                        .0,
                    )
                }
            };
            Ok(std::mem::take(&mut tables[part].bytes))
        })
    }
}
