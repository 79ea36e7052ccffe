//! Cuts fed content into the blocks of a recipe, and redoes them in parallel and in order.

use std::collections::VecDeque;
use std::io::Write;
use std::ops::Range;

use super::{
    Border, Compressor, Encoder, Framing, OPEN_ENDED, Run, Runs, Step, buffer, for_each_piece,
};
use crate::codec::queue::{self, Queue};
use crate::codec::{Cost, Feed, Original};
use crate::error::ensure;
use crate::{Error, Result};

/// How many splices may wait for the jobs before them.
const MAX_WAITING: usize = 1024;
/// Covers the waiting splices, and the buffers of a framing.
const SMALL_BUFFERS: u64 = 256 << 10;

/// What [`replay`] takes for `runs`.
pub fn cost<M: Compressor>(runs: &[u8]) -> Cost {
    Runs::<M>::new(runs).cost(Schedule::of::<M>(runs).memory.saturating_add(SMALL_BUFFERS))
}

/// Passes to `framing` the blocks that `runs` make of the content.
pub fn replay<M: Compressor>(
    runs: &[u8],
    original: Option<Original>,
    framing: &mut dyn Framing<M::Output>,
    out: &mut dyn Write,
    feed: Feed,
) -> Result<()> {
    let mut replay = Replay::<M> {
        runs: Runs::new(runs),
        original,
        job_memory: Schedule::of::<M>(runs).job_memory,
        open: None,
        queue: Queue::default(),
        writer: Writer { framing, out, waiting: VecDeque::new() },
    };
    for_each_piece(feed, |piece| replay.write(piece))?;
    replay.finish()
}

/// Whether blocks are compressed side by side. That depends on the recipe alone.
struct Schedule {
    /// `None` where no two jobs could run at once. Content then goes straight to an encoder.
    job_memory: Option<u64>,
    memory: u64,
}

impl Schedule {
    fn of<M: Compressor>(runs: &[u8]) -> Self {
        let (mut jobs, mut longest, mut job_memory, mut encoder_memory) = (0u64, 0, 0, 0);
        for run in Runs::<M>::new(runs).sound() {
            if let Run::Compress { method, count, len } = run {
                jobs = jobs.saturating_add(if count == OPEN_ENDED { u64::MAX } else { count });
                longest = longest.max(len);
                job_memory = job_memory.max(method.memory(len).saturating_add(len));
                encoder_memory = encoder_memory.max(method.encoder_memory(len));
            }
        }
        match queue::memory(job_memory, jobs) {
            queued if queued > job_memory => {
                Self { job_memory: Some(job_memory), memory: queued + longest }
            }
            _ => Self { job_memory: None, memory: encoder_memory },
        }
    }
}

struct Replay<'a, M: Compressor> {
    runs: Runs<'a, M>,
    original: Option<Original<'a>>,
    job_memory: Option<u64>,
    open: Option<OpenBlock<M>>,
    queue: Queue<Turn<M::Output>>,
    writer: Writer<'a, M::Output>,
}

/// The block, or the splice, whose content is arriving.
struct OpenBlock<M: Compressor> {
    room: u64,
    border: Option<Border>,
    sink: Sink<M>,
}

enum Sink<M: Compressor> {
    Job { method: M, content: Vec<u8>, memory: u64 },
    Encoder(Box<dyn Encoder<M::Output>>),
    Skip,
}

impl<M: Compressor> Replay<'_, M> {
    fn write(&mut self, mut content: &[u8]) -> Result<()> {
        while !content.is_empty() {
            if self.open.is_none() {
                self.open = self.open_next()?;
            }
            let Some(open) = &mut self.open else {
                return Err(Error::corrupt("a stream has more content than its recipe"));
            };
            let mut piece = &content[..open.room.min(content.len() as u64) as usize];
            open.room -= piece.len() as u64;
            if let Some(len) = open.border.as_mut().and_then(|border| border(piece)) {
                (piece, open.room) = (&piece[..len], 0);
            }
            match &mut open.sink {
                Sink::Job { content, .. } => content.extend_from_slice(piece),
                Sink::Encoder(encoder) => encoder.write(piece, self.writer.out)?,
                Sink::Skip => {}
            }
            if open.room == 0 {
                self.close()?;
            }
            content = &content[piece.len()..];
        }
        Ok(())
    }

    fn finish(mut self) -> Result<()> {
        let is_skipping = matches!(self.open, Some(OpenBlock { sink: Sink::Skip, .. }));
        ensure!(!is_skipping, "a stream has less content than its recipe");
        self.close()?;
        while let Some(block) = self.open_next()? {
            ensure!(block.room == 0, "a stream has less content than its recipe");
        }
        self.queue.drain(&mut |turn| self.writer.take(turn))
    }

    fn open_next(&mut self) -> Result<Option<OpenBlock<M>>> {
        match self.runs.next_step()? {
            None => Ok(None),
            Some(Step::Compress { method, len }) => {
                let border = method.border();
                let sink = match self.job_memory {
                    Some(memory) => Sink::Job { method, content: buffer(len)?, memory },
                    None => Sink::Encoder(method.encoder(len)?),
                };
                Ok(Some(OpenBlock { room: len, border, sink }))
            }
            Some(Step::Splice(splice)) => {
                if self.writer.waiting.len() == MAX_WAITING {
                    self.queue.drain(&mut |turn| self.writer.take(turn))?;
                }
                self.writer.waiting.push_back((splice.source(self.original)?, splice.place));
                self.queue.add(Turn::Splice, &mut |turn| self.writer.take(turn))?;
                Ok(Some(OpenBlock { room: splice.content_len, border: None, sink: Sink::Skip }))
            }
        }
    }

    fn close(&mut self) -> Result<()> {
        match self.open.take().map(|open| open.sink) {
            Some(Sink::Job { method, content, memory }) => {
                let job = move || method.compress(&content).map(Turn::Block);
                self.queue.start(memory, job, &mut |turn| self.writer.take(turn))
            }
            Some(Sink::Encoder(encoder)) => self.writer.take(Turn::Block(encoder.finish()?)),
            Some(Sink::Skip) | None => Ok(()),
        }
    }
}

/// What is next in the stream. A queue holds nothing borrowed, so splices wait beside it.
enum Turn<Output> {
    Block(Output),
    Splice,
}

struct Writer<'a, Output> {
    framing: &'a mut dyn Framing<Output>,
    out: &'a mut dyn Write,
    waiting: VecDeque<(&'a [u8], Range<u64>)>,
}

impl<Output> Writer<'_, Output> {
    fn take(&mut self, turn: Turn<Output>) -> Result<()> {
        match turn {
            Turn::Block(block) => self.framing.append(block, self.out),
            Turn::Splice => {
                let (source, place) = self.waiting.pop_front().expect("a splice for each turn");
                self.framing.splice(source, place, self.out)
            }
        }
    }
}
