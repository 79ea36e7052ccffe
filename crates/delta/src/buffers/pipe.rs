//! Runs a writer on a second thread, a little ahead of its reader.

use std::io::{self, BufRead, Read, Write};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::thread;

use crate::Result;

/// Together, how far the writer may run ahead.
const CHUNK_LEN: usize = 64 << 10;
const CHUNKS: usize = 96;
pub const CAPACITY: usize = CHUNK_LEN * CHUNKS;

/// Feeds what `produce` writes to `consume`. The error is that of whichever failed first.
pub fn pipe(
    produce: impl FnOnce(&mut dyn Write) -> Result<()> + Send,
    consume: impl FnOnce(&mut dyn BufRead) -> Result<()>,
) -> Result<()> {
    let (sender, receiver) = sync_channel(CHUNKS);
    thread::scope(|scope| {
        let producer = thread::Builder::new().spawn_scoped(scope, move || {
            let mut inlet = Inlet { sender, chunk: Vec::new() };
            produce(&mut inlet).and_then(|()| Ok(inlet.flush()?))
        })?;
        let mut outlet = Outlet { receiver, chunk: Vec::new(), at: 0, ended: false };
        let consumed = consume(&mut outlet);
        let ended = outlet.ended;
        drop(outlet);
        let produced = producer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        if ended { produced.and(consumed) } else { consumed.and(produced) }
    })
}

struct Inlet {
    sender: SyncSender<Vec<u8>>,
    chunk: Vec<u8>,
}

impl Write for Inlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.chunk.len() == CHUNK_LEN {
            self.flush()?;
        }
        self.chunk.write(&bytes[..bytes.len().min(CHUNK_LEN - self.chunk.len())])
    }

    fn flush(&mut self) -> io::Result<()> {
        let chunk = std::mem::replace(&mut self.chunk, Vec::with_capacity(CHUNK_LEN));
        self.sender.send(chunk).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }
}

struct Outlet {
    receiver: Receiver<Vec<u8>>,
    chunk: Vec<u8>,
    at: usize,
    /// Whether the writer has gone, and all it wrote has been read.
    ended: bool,
}

impl BufRead for Outlet {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.at == self.chunk.len() && !self.ended {
            match self.receiver.recv() {
                Ok(chunk) => (self.chunk, self.at) = (chunk, 0),
                Err(_) => self.ended = true,
            }
        }
        Ok(&self.chunk[self.at..])
    }

    fn consume(&mut self, len: usize) {
        self.at += len;
    }
}

impl Read for Outlet {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.fill_buf()?.read(buffer).inspect(|&len| self.consume(len))
    }
}
