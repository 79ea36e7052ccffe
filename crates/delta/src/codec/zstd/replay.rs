//! Writes a frame again, from its recipe and its content as that arrives.

use std::hash::Hasher;
use std::io::{self, Write};

use twox_hash::XxHash64;

use super::inherited::{Inherited, old_matches};
use super::levels::Parameters;
use super::recipe::{Body, Part, Recipe, Source, job_memory, max_job_output};
use super::rewriter::{Job, Rewriter};
use crate::codec::blocks::bytes_at;
use crate::codec::queue::Queue;
use crate::codec::{Feed, Original};
use crate::coding::Decoder;
use crate::error::ensure;
use crate::{Error, Result};

pub fn replay(
    recipe: &[u8],
    original: Option<Original>,
    out: &mut dyn Write,
    feed: Feed,
) -> Result<()> {
    let Recipe { settings, header, body } = Recipe::parse(recipe)?;
    let (parameters, len) = (Parameters::new(settings, header), header.content_len);
    let is_ring = matches!(body, Body::Ring(_));
    let job = Job { parameters, len, is_first: true, is_last: true, is_ring };
    out.write_all(&header.to_bytes())?;

    let mut hasher = XxHash64::default();
    let mut run = |stage: &mut dyn Stage| {
        let hasher = Some(&mut hasher).filter(|_| header.checksum_len() > 0);
        let mut inlet = Inlet { stage, out, hasher, left: len };
        feed(&mut inlet)?;
        ensure!(inlet.left == 0, "a zstd frame has less content than its recipe says");
        inlet.stage.finish(inlet.out)
    };
    match body {
        Body::Whole(corrections) | Body::Ring(corrections) => {
            run(&mut Spans::new(corrections, job, &[], None))?;
        }
        Body::Jobs(parts) => run(&mut Jobs::new(&parts, job, original))?,
        Body::Inherited { old_matches: count, alignment, corrections } => {
            let limit = count.try_into().unwrap_or(usize::MAX);
            let matches = original.and_then(|original| old_matches(original, limit));
            let matches = matches.filter(|it| it.len() == limit).ok_or_else(lacks_original)?;
            run(&mut Spans::new(
                corrections,
                job,
                &[],
                Some(Inherited::new(&matches, &alignment)),
            ))?;
        }
    }
    Ok(out.write_all(&header.checksum(&hasher))?)
}

fn lacks_original() -> Error {
    Error::corrupt("a zstd recipe does not fit the old frame that it builds on")
}

/// Turns content into blocks. It is given exactly as much as the recipe says.
trait Stage {
    fn push(&mut self, content: &[u8], out: &mut dyn Write) -> Result<()>;
    fn finish(&mut self, out: &mut dyn Write) -> Result<()>;
}

/// Counts and hashes the content on its way to a stage.
struct Inlet<'a> {
    stage: &'a mut dyn Stage,
    out: &'a mut dyn Write,
    hasher: Option<&'a mut XxHash64>,
    left: u64,
}

impl Write for Inlet<'_> {
    fn write(&mut self, content: &[u8]) -> io::Result<usize> {
        let excess = || Error::corrupt("a zstd frame has more content than its recipe says");
        let left = self.left.checked_sub(content.len() as u64).ok_or_else(excess);
        self.left = left.map_err(io::Error::other)?;
        self.hasher.iter_mut().for_each(|hasher| hasher.write(content));
        self.stage.push(content, self.out).map_err(io::Error::other)?;
        Ok(content.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Redoes one job, span by span.
struct Spans<'a> {
    rewriter: Rewriter<'a, Decoder<'a>>,
    /// The length of the span that is being gathered.
    len: Option<usize>,
    blocks: Vec<u8>,
}

impl<'a> Spans<'a> {
    fn new(
        corrections: &'a [u8],
        job: Job,
        overlap: &[u8],
        inherited: Option<Inherited<'a>>,
    ) -> Self {
        let rewriter = Rewriter::new(Decoder::new(corrections), job, overlap, inherited);
        Self { rewriter, len: None, blocks: Vec::new() }
    }
}

impl Stage for Spans<'_> {
    fn push(&mut self, mut content: &[u8], out: &mut dyn Write) -> Result<()> {
        while !self.rewriter.is_done() {
            let len = self.len.take().map_or_else(|| self.rewriter.span_len(0), Ok)?;
            let window = &mut self.rewriter.window;
            let (taken, rest) = content.split_at(content.len().min(len - window.gathered()));
            window.push(taken);
            if window.gathered() < len {
                self.len = Some(len);
                break;
            }
            self.blocks.clear();
            self.rewriter.write_span(&[], &mut self.blocks)?;
            out.write_all(&self.blocks)?;
            content = rest;
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        // Without content, nothing has been pushed yet.
        self.push(&[], out)
    }
}

/// Gathers the content of each job, and redoes the jobs side by side.
struct Jobs<'a> {
    /// Those that have not been started.
    parts: &'a [Part<&'a [u8]>],
    /// What all have in common.
    job: Job,
    job_memory: u64,
    original: Option<Original<'a>>,
    /// The overlap of the next job, and as much of its content as has come.
    input: Vec<u8>,
    overlap: usize,
    queue: Queue<Blocks>,
}

/// Those of one job.
enum Blocks {
    Redone(Vec<u8>),
    /// Where they lie in the original.
    Copied {
        start: u64,
        len: u64,
    },
}

impl Blocks {
    fn write(self, original: Option<Original>, out: &mut dyn Write) -> Result<()> {
        let bytes = match &self {
            Self::Redone(blocks) => &blocks[..],
            &Self::Copied { start, len } => bytes_at(
                original.ok_or_else(lacks_original)?.stream,
                start..start.saturating_add(len),
            )?,
        };
        Ok(out.write_all(bytes)?)
    }
}

impl<'a> Jobs<'a> {
    fn new(parts: &'a [Part<&[u8]>], job: Job, original: Option<Original<'a>>) -> Self {
        let job_memory = job_memory(&job.parameters, parts);
        Self {
            parts,
            job,
            job_memory,
            original,
            input: Vec::new(),
            overlap: 0,
            queue: Queue::default(),
        }
    }

    /// Starts `part`, whose content is all there.
    fn start(&mut self, part: &Part<&[u8]>, out: &mut dyn Write) -> Result<()> {
        let job = Job {
            len: part.len,
            is_first: self.overlap == 0,
            is_last: self.parts.is_empty(),
            ..self.job
        };
        let next_overlap =
            self.input[self.input.len().saturating_sub(job.parameters.overlap())..].to_vec();
        let overlap = std::mem::replace(&mut self.overlap, next_overlap.len());
        let input = std::mem::replace(&mut self.input, next_overlap);
        let take = &mut |blocks: Blocks| blocks.write(self.original, out);
        match part.source {
            Source::Corrections(corrections) => {
                let corrections = corrections.to_vec();
                self.queue.start(
                    self.job_memory,
                    move || redo(&corrections, job, &input, overlap).map(Blocks::Redone),
                    take,
                )
            }
            Source::Copy { start, len } => {
                ensure!(len <= max_job_output(part.len), "a zstd recipe inflates its content");
                self.queue.add(Blocks::Copied { start, len }, take)
            }
        }
    }
}

impl Stage for Jobs<'_> {
    fn push(&mut self, mut content: &[u8], out: &mut dyn Write) -> Result<()> {
        while let [part, later @ ..] = self.parts
            && !content.is_empty()
        {
            let missing = self.overlap + part.len as usize - self.input.len();
            let (taken, rest) = content.split_at(content.len().min(missing));
            self.input.reserve_exact(missing);
            self.input.extend_from_slice(taken);
            if taken.len() == missing {
                self.parts = later;
                self.start(part, out)?;
            }
            content = rest;
        }
        Ok(())
    }

    fn finish(&mut self, out: &mut dyn Write) -> Result<()> {
        self.queue.drain(&mut |blocks| blocks.write(self.original, out))
    }
}

/// The blocks of `job`, whose content follows so much `overlap` in `input`.
fn redo(corrections: &[u8], job: Job, input: &[u8], overlap: usize) -> Result<Vec<u8>> {
    let (overlap, content) = input.split_at(overlap);
    // Pages that stay zero are never touched.
    let mut blocks = io::Cursor::new(vec![0; max_job_output(job.len) as usize].into_boxed_slice());
    let mut spans = Spans::new(corrections, job, overlap, None);
    match spans.push(content, &mut blocks) {
        Err(Error::Io(_)) => return Err(Error::corrupt("a zstd recipe inflates its content")),
        result => result?,
    }
    let len = blocks.position() as usize;
    let mut blocks = blocks.into_inner().into_vec();
    blocks.truncate(len);
    Ok(blocks)
}
