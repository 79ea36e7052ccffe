//! What a delta says of the tables that it codes by a grammar.

use std::borrow::Cow;
use std::ops::Range;

use super::{NEW, OLD};
use crate::bytes::Reader;
use crate::error::{check_limit, ensure};
use crate::native::parameters::Frame;
use crate::native::references::program::Program;
use crate::program_table::{GRAMMARS, Grammar, Target, Usage};
use crate::{Error, Result};

/// A base is a multiple of this.
const PAGE_BITS: u32 = 12;

/// The parts of one grammar, in one program. Each pair is of the old program and the new.
#[derive(Clone)]
pub struct TableSet<'a> {
    /// The number of the program in the script, and of the grammar.
    pub program: usize,
    pub number: usize,
    pub targets: [Target; 2],
    /// Where each part lies in the files. A missing one is empty.
    pub places: Vec<[Range<usize>; 2]>,
    pub old_token_count: usize,
    pub stream: Cow<'a, [u8]>,
    /// About how much of that each part takes. Only a generator knows.
    #[cfg_attr(not(feature = "generate"), expect(dead_code))]
    pub costs: Vec<usize>,
}

impl<'a> TableSet<'a> {
    pub fn grammar(&self) -> &'static Grammar {
        GRAMMARS[self.number].1
    }

    /// For each part, its bytes in the old file (`OLD`) or the new (`NEW`). An origin has none.
    pub fn tables(&self, side: usize) -> impl Iterator<Item = Range<usize>> {
        let parts = self.grammar().parts.iter().zip(&self.places);
        parts.map(
            move |(part, place)| {
                if part.usage == Usage::Origin { 0..0 } else { place[side].clone() }
            },
        )
    }

    pub fn len(&self, side: usize) -> usize {
        self.tables(side).fold(0, |len, table| table.len().saturating_add(len))
    }

    #[cfg(feature = "generate")]
    pub fn put(&self, out: &mut Vec<u8>, programs: &[Program]) {
        use crate::bytes::{put_counted, put_signed_varint, put_varint};

        let Program { old, new, .. } = &programs[self.program];
        let target = |it: Target| it.base >> PAGE_BITS << 1 | u64::from(it.is_64_bit);
        let is_present = |place: &&[Range<usize>; 2]| !place[NEW].is_empty();
        let present =
            self.places.iter().rfold(0, |bits, it| bits << 1 | u64::from(is_present(&it)));
        let [old_target, new_target] = self.targets.map(target);
        for field in
            [self.program as u64, self.number as u64, old_target, new_target ^ old_target, present]
        {
            put_varint(out, field);
        }
        for [before, after] in self.places.iter().filter(is_present) {
            let starts =
                [before.start.saturating_sub(old.bytes.start), after.start - new.bytes.start];
            for [before, after] in [starts, [before.len(), after.len()]] {
                put_varint(out, before as u64);
                put_signed_varint(out, after as i64 - before as i64);
            }
        }
        put_varint(out, self.old_token_count as u64);
        put_counted(out, &self.stream);
    }

    fn parse(reader: &mut Reader<&'a [u8]>, programs: &[Program], frame: Frame) -> Result<Self> {
        let index = |value: u64| usize::try_from(value).unwrap_or(usize::MAX);
        let (program, number) = (index(reader.varint()?), index(reader.varint()?));
        let known = GRAMMARS.get(number).filter(|(since, _)| *since <= frame.parameters.revision);
        let (_, grammar) =
            known.ok_or_else(|| Error::unsupported(format!("table grammar {number}")))?;
        let images = programs.get(program).map(|it| [&it.old.bytes, &it.new.bytes]);
        let images = images.ok_or_else(|| Error::corrupt("a table belongs to no program"))?;
        let old_target = reader.varint()?;
        let targets = [old_target, old_target ^ reader.varint()?]
            .map(|it| Target { base: it >> 1 << PAGE_BITS, is_64_bit: it & 1 == 1 });

        let (present, mut places) = (reader.varint()?, vec![[0..0, 0..0]; grammar.parts.len()]);
        ensure!(present & 1 == 1, "a grammar lacks its first table");
        for (place, _) in places.iter_mut().zip(0..).filter(|it| present >> it.1 & 1 == 1) {
            let mut pair = || {
                let old = reader.varint()?;
                Ok::<_, Error>([old, old.wrapping_add_signed(reader.signed_varint()?)])
            };
            let (starts, lens) = (pair()?, pair()?);
            for side in [OLD, NEW] {
                let end = starts[side].saturating_add(lens[side]);
                ensure!(end <= images[side].len() as u64, "a table lies outside its program");
                place[side] =
                    images[side].start + index(starts[side])..images[side].start + index(end);
            }
        }
        let old_token_count = reader.varint()?;
        check_limit(
            "the memory for old tokens",
            old_token_count,
            frame.max_memory.min(i32::MAX as u64 / 32),
        )?;
        let (old_token_count, stream) = (index(old_token_count), reader.counted()?.into());
        Ok(Self { program, number, targets, places, old_token_count, stream, costs: Vec::new() })
    }
}

/// How many bytes of old tables a delta may have an applier walk.
pub fn most_old_bytes(frame: Frame) -> u64 {
    (frame.old_len as u64).saturating_add(frame.new_len as u64).saturating_mul(2)
}

/// The sets of a delta. They come in the order of their programs, and then of their grammars.
pub fn parse_all<'a>(
    stream: &'a [u8],
    programs: &[Program],
    frame: Frame,
) -> Result<Vec<TableSet<'a>>> {
    let (mut reader, mut sets) =
        (Reader::new(stream, "the list of tables"), Vec::<TableSet>::new());
    let mut old_bytes = 0u64;
    while !reader.remaining().is_empty() {
        let set = TableSet::parse(&mut reader, programs, frame)?;
        old_bytes = old_bytes.saturating_add(set.len(OLD) as u64);
        ensure!(old_bytes <= most_old_bytes(frame), "it walks the old tables over and over");
        let is_later =
            sets.last().is_none_or(|it| (it.program, it.number) < (set.program, set.number));
        ensure!(is_later, "a program's tables are out of order");
        sets.push(set);
        check_limit("the memory for tables", MEMORY_PER_SET * sets.len() as u64, frame.max_memory)?;
    }
    Ok(sets)
}

/// About what a description takes.
pub const MEMORY_PER_SET: u64 = 1 << 10;
