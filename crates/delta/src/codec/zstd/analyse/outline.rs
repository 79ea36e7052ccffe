//! What a frame shows of its compressor without any prediction: how its blocks group into spans,
//! and where jobs could start.

use std::ops::Range;

use crate::codec::zstd::corrections::halvings;
use crate::codec::zstd::format::block::{Block, Tables};
use crate::codec::zstd::format::frame::{BlockKind, Blocks, Header, MAX_BLOCK_LEN};
use crate::codec::zstd::format::symbols::{MIN_MATCH, Repeats};
use crate::codec::zstd::levels::Parameters;
use crate::codec::zstd::rewriter::are_few_enough;
use crate::codec::zstd::window::SPAN_UNIT;

/// By default a job is so many windows long, but at least [`MIN_DEFAULT_JOB_LEN`].
const WINDOWS_PER_JOB: usize = 4;
const MIN_DEFAULT_JOB_LEN: usize = 1 << 20;

pub struct Entry {
    /// Where the block lies in the frame, and in the content.
    pub bytes: Range<usize>,
    pub content: Range<usize>,
    /// How many sequences it has, if it is compressed.
    pub sequences: Option<usize>,
    ends_with_literals: bool,
    /// The lowest offset of the content that it copies from.
    lowest_source: usize,
}

pub struct Outline<'a> {
    pub stream: &'a [u8],
    pub content: &'a [u8],
    pub header: Header,
    /// One or more.
    pub blocks: Vec<Entry>,
    pub sequences: usize,
    /// Whether any match has just three bytes, which only the optimal parsers choose.
    pub has_triples: bool,
}

impl<'a> Outline<'a> {
    pub fn new(stream: &'a [u8], content: &'a [u8]) -> Option<Self> {
        let mut header = Header::parse(stream)?;
        header.content_len = content.len() as u64;
        let mut outline =
            Self { stream, content, header, blocks: Vec::new(), sequences: 0, has_triples: false };
        let (mut tables, mut repeats) = (Tables::default(), Repeats::INITIAL);
        let (mut blocks, mut at) = (Blocks::new(stream, header.len()), header.len());
        while let Some(raw) = blocks.next() {
            outline.add(&tables.read(raw)?, at..blocks.at, &mut repeats);
            at = blocks.at;
            let (count, len) = (outline.blocks.len(), outline.blocks.last()?.content.end);
            are_few_enough(count as u64, len as u64).then_some(())?;
        }
        let is_whole = blocks.has_ended && outline.blocks.last()?.content.end == content.len();
        is_whole.then_some(outline)
    }

    fn add(&mut self, block: &Block, bytes: Range<usize>, repeats: &mut Repeats) {
        let start = self.blocks.last().map_or(0, |last| last.content.end);
        let (mut at, mut lowest_source) = (start, start);
        for sequence in &block.sequences {
            let distance = repeats.advance(sequence.offset_value, sequence.literals);
            at += sequence.literals as usize;
            lowest_source = lowest_source.min(at.saturating_sub(distance as usize));
            at += sequence.len as usize;
            self.has_triples |= sequence.len == MIN_MATCH;
        }
        let sequences = (block.raw.kind == BlockKind::Compressed).then_some(block.sequences.len());
        let content = start..start + block.len;
        let ends_with_literals = sequences.is_some() && at < content.end;
        self.sequences += block.sequences.len();
        self.blocks.push(Entry { bytes, content, sequences, ends_with_literals, lowest_source });
    }

    /// The blocks of each job, if the multi-threaded compressor can have written several.
    pub fn jobs(&self, parameters: &Parameters) -> Option<Vec<&[Entry]>> {
        let job_len = (WINDOWS_PER_JOB * parameters.window_len()).max(MIN_DEFAULT_JOB_LEN);
        let last_offset = self.content.len().checked_sub(1).filter(|&last| last >= job_len)?;
        let job_start = |block: &Entry| block.content.start.min(last_offset) / job_len * job_len;
        let keeps_to_its_job = |block: &Entry| {
            block.content.end <= job_start(block) + job_len
                && block.lowest_source + parameters.overlap() >= job_start(block)
        };
        let jobs = self.blocks.chunk_by(|a, b| job_start(a) == job_start(b));
        self.blocks.iter().all(keeps_to_its_job).then(|| jobs.collect())
    }
}

/// How many of one or more `blocks` make up the first span, for a compressor that splits spans.
pub fn blocks_in_span(blocks: &[Entry]) -> usize {
    let start = blocks[0].content.start;
    let fits = |it: &&Entry| !it.content.is_empty() && it.content.end - start <= MAX_BLOCK_LEN;
    let fitting = &blocks[..blocks.iter().take_while(fits).count()];
    // Only the last block of a span has literals at its end.
    let most =
        fitting.iter().position(|it| it.ends_with_literals).map_or(fitting.len(), |it| it + 1);
    let may_end = |&count: &usize| {
        count == most || (blocks[count - 1].content.end - start).is_multiple_of(SPAN_UNIT)
    };
    let mut counts = (1..=most).filter(may_end);
    let halved = counts.clone().rfind(|&count| are_halves(&blocks[..count]));
    halved.or(counts.next()).unwrap_or(1)
}

/// Whether halving one list of sequences can have made these `blocks`.
fn are_halves(blocks: &[Entry]) -> bool {
    let counts: Option<Vec<_>> = blocks.iter().map(|block| block.sequences).collect();
    counts.is_some_and(|counts| {
        let total = counts.iter().sum();
        let next = |first, count| halvings(first, total).find(|&end| end == first + count);
        counts.into_iter().try_fold(0, next).is_some()
    })
}
