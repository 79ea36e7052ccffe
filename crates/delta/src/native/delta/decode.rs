//! Rebuilds the new file, with the literals decoded ahead on a second thread.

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
use crate::native::matching::script::{Script, outside};
use crate::native::parameters::Frame;
use crate::native::tables::{self, Tables};
use crate::ranges::split;

/// Literals are handed to the other thread after this many bytes, so that it seldom waits.
const BATCH_LEN: usize = 8 << 10;

/// Streams the new bytes that `delta` makes of `old`.
pub fn decode(old: &Pieces, delta: &[u8], frame: Frame, out: &mut dyn Write) -> Result<()> {
    let (streams, new_len) = (Streams::parse(delta)?, frame.new_len);
    let mut script = Script::default();
    script.code(&mut Decoder::new(streams.script), frame, |_, _| ())?;
    check_limit("the memory for corrections", counter_memory(frame), frame.max_memory)?;

    ensure!(
        streams.stored.is_empty() || frame.parameters.revision >= stored::SINCE,
        "its revision has no stored bytes"
    );
    ensure!(
        streams.tables.is_empty() || frame.parameters.revision >= tables::SINCE,
        "its revision has no program tables"
    );
    let stored = &Stored::parse(streams.stored)?;
    let sets = tables::parse_all(streams.tables, &script.programs, frame)?;
    let tables = &Tables::new(&sets, frame.max_memory)?;
    let out = &mut PageHasher::new(out, &script.page_hashes);
    let corrector =
        Corrector::new(Decoder::new(streams.corrections), Decoder::new(streams.skips), frame);
    let walk = Walk::new(corrector, old, &script, frame);
    let sources = Sources { old, script: &script, new_len, stored, tables };
    if let Some(compressor) = streams.literal_compressor {
        return sources.interleave(walk, compressor.decoder(streams.literals)?, out);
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
    pipe(decode_literals, |literals| sources.interleave(walk, literals, out))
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
    /// Writes tables, and between them literals and corrected matches by turns.
    fn interleave(
        &self,
        mut walk: Walk<Decoder>,
        literals: impl BufRead,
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
        let mut tables = self.tables.decode(self.old, self.script);
        for (range, is_table) in split(&self.tables.ranges, 0..self.new_len) {
            if let Some(table) = is_table.then(|| tables.next()).flatten() {
                out.write_all(&table?)?;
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
        stored_bytes.finish().and(literals.finish())
    }
}
