//! Decodes each set of tables in the order in which the new file needs them.

use std::collections::hash_map::{Entry, HashMap};
use std::io::Write;
use std::ops::Range;

use super::description::MEMORY_PER_SET;
use super::{Moves, NEW, TableSet};
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::buffers::pipe;
use crate::error::{check_limit, ensure};
use crate::native::matching::script::Script;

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
            set.tables(NEW).enumerate().map(move |(part, range)| (range, (number, part)))
        });
        let mut parts = Vec::from_iter(parts.filter(|part| !part.0.is_empty()));
        parts.sort_by_key(|part| part.0.start);
        ensure!(parts.is_sorted_by(|one, next| one.0.end <= next.0.start), "two tables overlap");
        let (ranges, owners) = parts.into_iter().unzip();
        let tables = Self { sets, ranges, owners };
        check_limit("the memory for tables", tables.memory(), max_memory)?;
        Ok(tables)
    }

    /// One set at a time is decoded. Tables wait for their turn in the file, and then in a pipe.
    pub fn memory(&self) -> u64 {
        let of_program = |sets: &[TableSet]| {
            let waiting: u64 = sets.iter().map(|set| set.len(NEW) as u64).sum();
            waiting + sets.iter().map(TableSet::memory).max().unwrap_or(0)
        };
        let programs = self.sets.chunk_by(|set, next| set.program == next.program);
        let piped = self.ranges.iter().map(Range::len).sum::<usize>().min(pipe::CAPACITY) as u64;
        piped
            + programs.map(of_program).max().unwrap_or(0)
            + MEMORY_PER_SET * self.sets.len() as u64
    }

    /// Writes the bytes of all the [`ranges`](Self::ranges).
    pub fn decode(&self, old: &Pieces, script: &Script, out: &mut dyn Write) -> Result<()> {
        let program_of = |owner: &(usize, usize)| self.sets[owner.0].program;
        for owners in self.owners.chunk_by(|one, next| program_of(one) == program_of(next)) {
            let program = &script.programs[program_of(&owners[0])];
            let (moves, mut decoded) = (Moves::new(program, &script.matches), HashMap::new());
            for &(number, part) in owners {
                let tables = match decoded.entry(number) {
                    Entry::Occupied(tables) => tables.into_mut(),
                    Entry::Vacant(missing) => {
                        missing.insert(self.sets[number].decode(old, (program, &moves))?)
                    }
                };
                out.write_all(&std::mem::take(&mut tables[part].bytes))?;
                out.flush()?;
            }
        }
        Ok(())
    }
}
