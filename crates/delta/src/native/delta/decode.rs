//! Rebuilds the new file, with the literals and the program tables decoded ahead on other threads.

use std::io::{BufRead, Write};

use super::streams::Streams;
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::buffers::pipe::pipe;
use crate::bytes::Reader;
use crate::coding::Decoder;
use crate::error::{check_limit, ensure};
use crate::matches::overlapping;
use crate::native::correct::{Corrector, Walk, counter_memory};
use crate::native::literals;
use crate::native::literals::stored::{self, Stored};
use crate::native::matching::page_hashes::PageHasher;
use crate::native::matching::script::{CODE_MODELS_SINCE, Script, outside};
use crate::native::parameters::Frame;
use crate::native::tables::{self, Tables};
use crate::ranges::split;

/// Literals are handed to the other thread after this many bytes, so that it seldom waits.
const BATCH_LEN: usize = 8 << 10;

/// Streams the new bytes that `delta` makes of `old`.
pub fn decode(old: &Pieces, delta: &[u8], frame: Frame, out: &mut dyn Write) -> Result<()> {
    let (streams, new_len) = (Streams::parse(delta)?, frame.new_len);
    let needs = [
        (streams.models_code, CODE_MODELS_SINCE, "models for machine code"),
        (!streams.stored.is_empty(), stored::SINCE, "stored bytes"),
        (!streams.tables.is_empty(), tables::SINCE, "program tables"),
    ];
    for (is_used, since, what) in needs {
        ensure!(!is_used || frame.parameters.revision >= since, "its revision has no {what}");
    }
    let mut script = Script { models_code: streams.models_code, ..Script::default() };
    script.code(&mut Decoder::new(streams.script), frame, |_, _| ())?;
    check_limit("the memory for corrections", counter_memory(frame), frame.max_memory)?;

    let stored = &Stored::parse(streams.stored)?;
    let sets = tables::parse_all(streams.tables, &script.programs, frame)?;
    let tables = &Tables::new(&sets, frame.max_memory)?;
    let out = &mut PageHasher::new(out, &script.page_hashes);
    let corrector =
        Corrector::new(Decoder::new(streams.corrections), Decoder::new(streams.skips), frame);
    let walk = Walk::new(corrector, old, &script, frame);
    let sources = Sources { old, script: &script, new_len, stored, tables };
    if let Some(compressor) = streams.literal_compressor {
        return sources.write(walk, compressor.decoder(streams.literals)?, out);
    }
    let decode_literals = |batches: &mut dyn Write| {
        let (mut coder, mut waiting) = (Decoder::new(streams.literals), 0);
        let gaps = outside(&stored.runs, outside(&tables.ranges, script.gaps(new_len)));
        literals::code(&mut coder, old, &script, gaps, frame, 0, |_, _, run| {
            batches.write_all(run)?;
            waiting += run.len();
            if waiting >= BATCH_LEN {
                waiting = 0;
                batches.flush()?;
            }
            Ok(())
        })
    };
    pipe(decode_literals, |literals| sources.write(walk, literals, out))
}

/// What says where each new byte comes from.
struct Sources<'a> {
    old: &'a Pieces<'a>,
    script: &'a Script,
    new_len: usize,
    stored: &'a Stored<'a>,
    tables: &'a Tables<'a>,
}

impl Sources<'_> {
    fn write(
        &self,
        walk: Walk<Decoder>,
        literals: impl BufRead,
        out: &mut dyn Write,
    ) -> Result<()> {
        if self.tables.ranges.is_empty() {
            return self.interleave(walk, literals, &[][..], out);
        }
        let decode_tables =
            |tables: &mut dyn Write| self.tables.decode(self.old, self.script, tables);
        pipe(decode_tables, |tables| self.interleave(walk, literals, tables, out))
    }

    /// Writes tables, and between them literals and corrected matches by turns.
    fn interleave(
        &self,
        mut walk: Walk<Decoder>,
        literals: impl BufRead,
        tables: impl BufRead,
        out: &mut dyn Write,
    ) -> Result<()> {
        let mut literals = Reader::new(literals, "the stream of new bytes");
        let mut stored_bytes = Reader::new(self.stored.bytes, "the stream of stored bytes");
        let mut write_gap = |gap, out: &mut dyn Write| {
            split(&self.stored.runs, gap).try_for_each(|(part, is_stored)| match is_stored {
                true => stored_bytes.copy_to(part.len() as u64, out),
                false => literals.copy_to(part.len() as u64, out),
            })
        };
        let mut tables = Reader::new(tables, "the stream of tables");
        for (range, is_table) in split(&self.tables.ranges, 0..self.new_len) {
            if is_table {
                tables.copy_to(range.len() as u64, out)?;
                continue;
            }
            let mut at = range.start;
            for matched in overlapping(&self.script.matches, &range) {
                let mut rest = matched.within(range.clone());
                write_gap(at..rest.new, out)?;
                while rest.len > 0 {
                    out.write_all(walk.step(&mut rest, &[])?)?;
                }
                at = rest.new;
            }
            write_gap(at..range.end, out)?;
        }
        stored_bytes.finish().and(literals.finish()).and(tables.finish())
    }
}
