//! Rebuilds the new file, with the literals decoded ahead on a second thread.

use std::io::{BufRead, Write};

use super::streams::Streams;
use crate::Result;
use crate::buffers::pieces::Pieces;
use crate::buffers::pipe::pipe;
use crate::bytes::Reader;
use crate::coding::Decoder;
use crate::error::{check_limit, ensure};
use crate::native::correct::{Corrector, Walk, counter_memory};
use crate::native::literals;
use crate::native::literals::stored::{self, Stored};
use crate::native::matching::page_hashes::PageHasher;
use crate::native::matching::script::Script;
use crate::native::parameters::Frame;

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
    let stored = &Stored::parse(streams.stored)?;
    let out = &mut PageHasher::new(out, &script.page_hashes);
    let corrector =
        Corrector::new(Decoder::new(streams.corrections), Decoder::new(streams.skips), frame);
    let walk = Walk::new(corrector, old, &script, frame);
    if let Some(compressor) = streams.literal_compressor {
        return interleave(
            walk,
            &script,
            new_len,
            stored,
            compressor.decoder(streams.literals)?,
            out,
        );
    }
    let decode_literals = |batches: &mut dyn Write| {
        let (mut coder, mut waiting) = (Decoder::new(streams.literals), 0);
        let gaps = stored.outside(script.gaps(new_len));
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
    pipe(decode_literals, |literals| interleave(walk, &script, new_len, stored, literals, out))
}

/// Writes literals and corrected matches by turns.
fn interleave(
    mut walk: Walk<Decoder>,
    script: &Script,
    new_len: usize,
    stored: &Stored,
    literals: impl BufRead,
    out: &mut dyn Write,
) -> Result<()> {
    let mut literals = Reader::new(literals, "the stream of new bytes");
    let mut stored_bytes = Reader::new(stored.bytes, "the stream of stored bytes");
    let mut write_gap = |gap, out: &mut dyn Write| {
        stored.split(gap).try_for_each(|(part, is_stored)| match is_stored {
            true => stored_bytes.copy_to(part.len() as u64, out),
            false => literals.copy_to(part.len() as u64, out),
        })
    };
    let mut at = 0;
    for matched in &script.matches {
        write_gap(at..matched.new, out)?;
        let mut rest = *matched;
        while rest.len > 0 {
            out.write_all(walk.step(&mut rest, &[])?)?;
        }
        at = rest.new;
    }
    write_gap(at..new_len, out)?;
    stored_bytes.finish().and(literals.finish())
}
