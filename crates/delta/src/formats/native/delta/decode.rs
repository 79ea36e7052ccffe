//! Rebuilds the new file, with the literals decoded ahead on a second thread.

use std::io::{self, BufRead, Read, Write};
use std::sync::mpsc::{Receiver, sync_channel};

use super::layout::Layout;
use super::literals;
use super::mends::Mender;
use super::script::Script;
use super::signature::Signer;
use super::walk::Walk;
use crate::bytes::Reader;
use crate::coding::Decoder;
use crate::formats::pieces::Pieces;
use crate::{Error, Result};

/// Literals cross between the threads in batches of this size, and this many may wait.
const BATCH_LEN: usize = 8 << 10;
const BATCHES: usize = 64;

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
    if let Some(codec) = layout.literal_codec {
        return weave(walk, &script, new_len, codec.decoder(layout.literals)?, out);
    }
    std::thread::scope(|scope| {
        let (sender, batches) = sync_channel(BATCHES);
        let script = &script;
        let decoding = std::thread::Builder::new().spawn_scoped(scope, move || {
            let mut batch = Vec::new();
            literals::code(
                &mut Decoder::new(layout.literals),
                old,
                (script, new_len),
                (0, max_memory),
                |_, _, run| {
                    batch.extend_from_slice(run);
                    let full = (batch.len() >= BATCH_LEN).then(|| std::mem::take(&mut batch));
                    full.map_or(Ok(()), |full| {
                        sender
                            .send(full)
                            .map_err(|_| io::Error::from(io::ErrorKind::BrokenPipe).into())
                    })
                },
            )?;
            _ = sender.send(batch);
            Ok(())
        })?;
        let woven = weave(
            walk,
            script,
            new_len,
            io::BufReader::new(Batches { batches, current: Default::default() }),
            out,
        );
        // Whichever thread fails first makes the other fail too, for a reason of no interest.
        match decoding.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)) {
            Ok(()) | Err(Error::Io(_)) => woven,
            Err(error) => Err(error),
        }
    })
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

struct Batches {
    batches: Receiver<Vec<u8>>,
    current: io::Cursor<Vec<u8>>,
}

impl Read for Batches {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.fill_buf()?.is_empty()
            && let Ok(batch) = self.batches.recv()
        {
            self.current = io::Cursor::new(batch);
        }
        self.current.read(buffer)
    }
}
