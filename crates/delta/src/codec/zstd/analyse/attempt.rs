//! Rewrites a frame under one guess at its compressor, and gives up once that fits too badly.

use super::outline::{Entry, Outline, blocks_in_span};
use crate::codec::Hints;
use crate::codec::zstd::format::block::Tables;
use crate::codec::zstd::format::frame::{Blocks, Header};
use crate::codec::zstd::inherited::Inherited;
use crate::codec::zstd::levels::{Parameters, Settings};
use crate::codec::zstd::recipe::{Body, Part, Source, max_job_output};
use crate::codec::zstd::rewriter::{Job, Rewriter};
use crate::coding::{Coder, Encoder};
use crate::matches::common_prefix;

/// An exact fit may have one misprediction in so much content. Trades a few bytes of recipe for
/// fewer attempts.
const BYTES_PER_MISS: usize = 128 << 10;
/// An attempt may spend this share of its budget ahead of time.
const ADVANCE_SHARE: usize = 16;

/// How the compressor had its input.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Layout {
    Whole,
    Ring,
    Jobs,
}

#[derive(Clone, Copy)]
pub enum Tolerance {
    /// Hardly any mispredictions.
    Exact,
    /// So many bytes of corrections, spread over the frame.
    Evenly(usize),
    /// So many bytes of corrections, anywhere.
    Anywhere(usize),
}

/// How far an attempt has come.
#[derive(Clone, Copy, Default)]
pub struct Progress {
    pub content: usize,
    pub sequences: usize,
    pub misses: u64,
    corrections: usize,
}

pub struct Attempt<'a> {
    outline: &'a Outline<'a>,
    hints: Hints<'a>,
    parameters: Parameters,
    tolerance: Tolerance,
    pub progress: Progress,
}

impl<'a> Attempt<'a> {
    pub fn new(
        outline: &'a Outline,
        hints: Hints<'a>,
        settings: Settings,
        tolerance: Tolerance,
    ) -> Self {
        let parameters = Parameters::new(settings, outline.header);
        Self { outline, hints, parameters, tolerance, progress: Progress::default() }
    }

    /// The body of a recipe that predicts by a parser.
    pub fn parse(&mut self, layout: Layout) -> Option<Body<Vec<u8>>> {
        let blocks = &self.outline.blocks;
        Some(match layout {
            Layout::Whole => Body::Whole(self.rewrite(blocks, false, None)?),
            Layout::Ring => Body::Ring(self.rewrite(blocks, true, None)?),
            Layout::Jobs => {
                let jobs = self.outline.jobs(&self.parameters)?;
                Body::Jobs(jobs.into_iter().map(|blocks| self.part(blocks)).collect::<Option<_>>()?)
            }
        })
    }

    /// The corrections of `inherited` matches.
    pub fn inherit(&mut self, inherited: Inherited) -> Option<Vec<u8>> {
        self.rewrite(&self.outline.blocks, false, Some(inherited))
    }

    fn part(&mut self, blocks: &[Entry]) -> Option<Part<Vec<u8>>> {
        let (first, last) = (blocks.first()?, blocks.last()?);
        let len = (last.content.end - first.content.start) as u64;
        let bytes = &self.outline.stream[first.bytes.start..last.bytes.end];
        if bytes.len() as u64 > max_job_output(len) {
            return None;
        }
        let source =
            match self.hints.original.and_then(|original| find_blocks(original.stream, bytes)) {
                Some(start) => Source::Copy { start: start as u64, len: bytes.len() as u64 },
                None => Source::Corrections(self.rewrite(blocks, false, None)?),
            };
        Some(Part { len, source })
    }

    /// The corrections of the job of `blocks`, which have all been written again and compared.
    fn rewrite(
        &mut self,
        mut blocks: &[Entry],
        is_ring: bool,
        inherited: Option<Inherited>,
    ) -> Option<Vec<u8>> {
        let Outline { stream, content, .. } = *self.outline;
        let (start, end) = (blocks.first()?.content.start, blocks.last()?.content.end);
        let (len, is_first, is_last) = ((end - start) as u64, start == 0, end == content.len());
        let job = Job { parameters: self.parameters, len, is_first, is_last, is_ring };
        let overlap = &content[start.saturating_sub(self.parameters.overlap())..start];
        let is_split = self.parameters.splits_spans() && inherited.is_none();
        let mut rewriter = Rewriter::new(Encoder::default(), job, overlap, inherited);
        let (mut raw_blocks, mut tables) =
            (Blocks::new(stream, blocks[0].bytes.start), Tables::default());
        let (before, mut written) = (self.progress, Vec::new());
        while !blocks.is_empty() {
            self.hints.monitor.check().ok()?;
            let span = blocks.split_off(..if is_split { blocks_in_span(blocks) } else { 1 })?;
            let (first, last) = (span.first()?, span.last()?);
            let truth = raw_blocks.by_ref().take(span.len()).map(|raw| tables.read(raw));
            let truth = truth.collect::<Option<Vec<_>>>()?;
            rewriter.span_len(last.content.end - first.content.start).ok()?;
            rewriter.window.push(&content[first.content.start..last.content.end]);
            written.clear();
            rewriter.write_span(&truth, &mut written).ok()?;
            self.progress = Progress {
                content: last.content.end,
                sequences: self.progress.sequences
                    + truth.iter().map(|it| it.sequences.len()).sum::<usize>(),
                misses: before.misses + rewriter.misses(),
                corrections: before.corrections + rewriter.coder.written(),
            };
            if written != stream[first.bytes.start..last.bytes.end]
                || !self.is_tolerable(last.bytes.end)
            {
                return None;
            }
        }
        Some(rewriter.coder.finish())
    }

    /// Whether to go on, after `done` bytes of the frame.
    fn is_tolerable(&self, done: usize) -> bool {
        let Progress { content, misses, corrections, .. } = self.progress;
        match self.tolerance {
            Tolerance::Exact => misses <= (content / BYTES_PER_MISS) as u64,
            Tolerance::Anywhere(budget) => corrections <= budget,
            Tolerance::Evenly(budget) => {
                let due = budget as u128 * done as u128 / self.outline.stream.len() as u128;
                corrections <= budget.min(due as usize + budget / ADVANCE_SHARE)
            }
        }
    }
}

/// Where `frame` has these very `blocks`.
fn find_blocks(frame: &[u8], blocks: &[u8]) -> Option<usize> {
    let mut hops = Blocks::new(frame, Header::parse(frame)?.len());
    // In a frame of like blocks, every one would be compared at length.
    let mut room = frame.len() + 4 * blocks.len();
    loop {
        let same = common_prefix(frame.get(hops.at..)?, blocks);
        if same == blocks.len() {
            break;
        }
        room = room.checked_sub(same)?;
        hops.next()?;
    }
    Some(hops.at)
}
