//! Rebuilds the new file, with the literals decoded ahead on a second thread.

use std::io::{BufRead, Write};

use super::layout::Layout;
use super::literals;
use super::mends::Mender;
use super::script::Script;
use super::signature::Signer;
use super::walk::Walk;
use crate::buffers::pieces::Pieces;
use crate::buffers::pipe::pipe;
use crate::bytes::Reader;
use crate::coding::Decoder;
use crate::{Error, Result};

/// Literals are handed to the other thread after this many bytes, so that it seldom waits.
const BATCH_LEN: usize = 8 << 10;

/// Streams the `new_len` bytes that `delta` makes of `old`. No one part of the decoder takes more
/// than `max_memory`.
pub fn decode(
    old: &Pieces,
    delta: &[u8],
    new_len: u64,
    max_memory: u64,
    out: &mut dyn Write,
) -> Result<()> {
    let layout = Layout::parse(delta)?;
    let new_len =
        isize::try_from(new_len).map_err(|_| Error::unsupported("a file this large"))? as usize;
    let mut script = Script::default();
    script.code(&mut Decoder::new(layout.script), (old.len(), new_len), max_memory, |_, _| ())?;

    let out = &mut Signer::new(out, &script.signatures);
    let mender = Mender::new(Decoder::new(layout.mends), Decoder::new(layout.gaps), new_len);
    let walk = Walk::new(mender, old, &script, max_memory);
    if let Some(compressor) = layout.literal_compressor {
        return weave(walk, &script, new_len, compressor.decoder(layout.literals)?, out);
    }
    let decode_literals = |batches: &mut dyn Write| {
        let (mut coder, mut waiting) = (Decoder::new(layout.literals), 0);
        literals::code(&mut coder, old, (&script, new_len), (0, max_memory), |_, _, run| {
            batches.write_all(run)?;
            waiting += run.len();
            if waiting >= BATCH_LEN {
                waiting = 0;
                batches.flush()?;
            }
            Ok(())
        })
    };
    pipe(decode_literals, |literals| weave(walk, &script, new_len, literals, out))
}

/// Writes literals and mended matches by turns.
fn weave(
    mut walk: Walk<Decoder>,
    script: &Script,
    new_len: usize,
    literals: impl BufRead,
    out: &mut dyn Write,
) -> Result<()> {
    let mut literals = Reader::new(literals, "the stream of new bytes");
    let mut at = 0;
    for matched in &script.matches {
        literals.copy_to((matched.new - at) as u64, out)?;
        let mut rest = *matched;
        while rest.len > 0 {
            out.write_all(walk.step(&mut rest, &[])?)?;
        }
        at = rest.new;
    }
    literals.copy_to((new_len - at) as u64, out)?;
    literals.finish()
}
