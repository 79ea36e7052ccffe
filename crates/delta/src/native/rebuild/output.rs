//! The bytes of one level, in order, while its blocks are replayed on other threads.

use std::io::{self, Write};

use crate::Result;
use crate::codec::queue::Queue;
use crate::codec::series::{Block, Jobs, Series, Shape};
use crate::container::predictor::{Checksum, Extent};
use crate::native::layout::{MAX_WAITING, queue_memory};
use crate::native::parameters::Allowance;

/// What a piece takes while it waits, beyond its bytes.
const PIECE_MEMORY: u64 = 128;

enum Piece {
    Bytes(Vec<u8>),
    StartOfExtent(Option<Shape>),
    Block { bytes: Vec<u8>, is_stored: bool },
}

pub struct Output<'a, 'b> {
    written: Written<'a, 'b>,
    queue: Queue<Piece>,
    /// What has been put in the queue behind a job, since it was last empty.
    waiting: u64,
    jobs: Jobs,
    memory: &'a Allowance,
}

/// What has left the queue.
struct Written<'a, 'b> {
    out: &'a mut Summed<'b>,
    extents: Vec<Extent>,
}

impl Written<'_, '_> {
    fn take(&mut self, piece: Piece) -> Result<()> {
        match piece {
            Piece::Bytes(bytes) => self.out.write_all(&bytes)?,
            Piece::StartOfExtent(shape) => {
                let series = shape.map(|shape| Series { shape, blocks: Vec::new(), tail: None });
                self.extents.push(Extent { at: self.out.len, series });
            }
            Piece::Block { bytes, is_stored } => {
                let block = Block { len: bytes.len() as u32, is_stored };
                if let Some(Extent { series: Some(series), .. }) = self.extents.last_mut() {
                    series.blocks.push(block);
                    if series.shape.is_framed {
                        self.out.write_all(&block.frame())?;
                    }
                }
                self.out.write_all(&bytes)?;
            }
        }
        Ok(())
    }
}

impl<'a, 'b> Output<'a, 'b> {
    pub fn new(out: &'a mut Summed<'b>, memory: &'a Allowance) -> Self {
        let (extents, queue, waiting, jobs) = Default::default();
        Self { written: Written { out, extents }, queue, waiting, jobs, memory }
    }

    /// Waits for every job, and gives the writer behind the queue.
    pub fn direct(&mut self) -> Result<&mut Summed<'b>> {
        self.waiting = 0;
        self.queue.drain(&mut |piece| self.written.take(piece))?;
        Ok(self.written.out)
    }

    /// Waits for every job, and gives the level's extents so far.
    pub fn extents(&mut self) -> Result<&[Extent]> {
        self.direct()?;
        Ok(&self.written.extents)
    }

    pub fn finish(mut self) -> Result<()> {
        self.direct()?;
        self.memory.give_back(queue_memory(self.jobs));
        Ok(())
    }

    /// With a shape, blocks follow. Otherwise bytes do.
    pub fn start_extent(&mut self, shape: Option<Shape>) -> Result<()> {
        self.memory.take(Extent::MEMORY)?;
        self.add(Piece::StartOfExtent(shape), 0)
    }

    pub fn add_block(&mut self, bytes: &[u8], is_stored: bool) -> Result<()> {
        self.memory.take(Extent::BLOCK_MEMORY)?;
        self.add(Piece::Block { bytes: bytes.to_vec(), is_stored }, bytes.len())
    }

    /// Adds the block that `replay` makes, as `job`.
    pub fn replay_block(
        &mut self,
        job: Jobs,
        replay: impl FnOnce() -> Result<Vec<u8>> + Send + 'static,
    ) -> Result<()> {
        let jobs = self.jobs.and(job);
        self.memory.take(Extent::BLOCK_MEMORY)?;
        self.memory.take(queue_memory(jobs) - queue_memory(self.jobs))?;
        self.jobs = jobs;
        let replay = || Ok(Piece::Block { bytes: replay()?, is_stored: false });
        self.queue.start(jobs.job_memory, replay, &mut |piece| self.written.take(piece))
    }

    fn add(&mut self, piece: Piece, len: usize) -> Result<()> {
        self.make_room(len)?;
        self.queue.add(piece, &mut |piece| self.written.take(piece))
    }

    /// Empties the queue, unless `len` more bytes may wait in it.
    fn make_room(&mut self, len: usize) -> Result<()> {
        self.waiting += PIECE_MEMORY + len as u64;
        if self.queue.is_idle() || self.waiting > MAX_WAITING {
            self.direct().map(drop)
        } else {
            Ok(())
        }
    }
}

impl Write for Output<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.make_room(bytes.len()).map_err(io::Error::other)?;
        if self.queue.is_idle() {
            return self.written.out.write(bytes);
        }
        let added = self.queue.add(Piece::Bytes(bytes.to_vec()), &mut |it| self.written.take(it));
        added.map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Counts and sums the bytes that pass.
pub struct Summed<'a> {
    out: &'a mut dyn Write,
    pub len: u64,
    pub checksum: Checksum,
}

impl<'a> Summed<'a> {
    pub fn new(out: &'a mut dyn Write, checksum: Checksum) -> Self {
        Self { out, len: 0, checksum }
    }
}

impl Write for Summed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.len += bytes.len() as u64;
        self.checksum.update(bytes);
        self.out.write_all(bytes).map(|()| bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
