//! Predicts how zstd codes a block's literals: as they are, as a run, by the last Huffman code or
//! by a new one.

use super::code_lengths::Tree;
use super::normalize::{normalize, table_log};
use super::{histogram, largest, trimmed};
use crate::codec::zstd::format::block::{Mode, TableChoice};
use crate::codec::zstd::format::huffman::{self, Code, MAX_WEIGHTS_LOG};
use crate::codec::zstd::format::literals::{Choice, JUMP_TABLE_LEN, SINGLE_STREAM, quarters};
use crate::codec::zstd::levels::{Parameters, Strategy, Version};

const MAX_DEPTH: u32 = 11;
/// Up to so many literals, the quick strategies keep the last code if they can.
const FEW_LITERALS: usize = 1024;
/// A new code must leave so many bytes for the literals themselves.
const MIN_PAYLOAD_LEN: usize = 12;
/// With so many literals to a sequence, two samples decide whether the rest is looked at.
const SPARSE_SEQUENCES: usize = 20;
const SAMPLE_LEN: usize = 4096;

type Lengths = [u8; 256];

struct NewCode {
    lengths: Lengths,
    description: Vec<u8>,
}

pub fn choose(
    literals: &[u8],
    sequences: usize,
    last: Option<&Code>,
    parameters: &Parameters,
) -> Choice {
    let is_worth_counting = is_worth_counting(literals, sequences, parameters);
    let table = is_worth_counting.then(|| choose_table(literals, last, parameters));
    let table = table.flatten().unwrap_or_default();
    let size_format = match (table.mode, literals.len()) {
        (Mode::Plain | Mode::Rle, ..32) => 0,
        (Mode::Plain | Mode::Rle, ..4096) => 1,
        (Mode::Plain | Mode::Rle, _) => 3,
        (_, count) => huffman_size_format(count),
    };
    Choice { table, size_format }
}

fn huffman_size_format(count: usize) -> u8 {
    match count {
        ..256 => SINGLE_STREAM,
        256..1024 => 1,
        1024..16384 => 2,
        _ => 3,
    }
}

fn is_worth_counting(literals: &[u8], sequences: usize, parameters: &Parameters) -> bool {
    let fewest = match (parameters.version, parameters.strategy) {
        (Version::V1_5_2, _) => 64,
        (_, strategy) => 8 << (Strategy::BtUltra2 as u32 - strategy as u32).min(3),
    };
    let is_negative_level = parameters.strategy == Strategy::Fast && parameters.target_len > 0;
    let is_sampled = literals.len() >= (SPARSE_SEQUENCES * sequences).max(10 * SAMPLE_LEN);
    let samples_are_flat = || {
        let samples = [&literals[..SAMPLE_LEN], &literals[literals.len() - SAMPLE_LEN..]];
        is_flat(samples.iter().map(|sample| largest(&histogram(sample))).sum(), 2 * SAMPLE_LEN)
    };
    !(is_negative_level || literals.len() < fewest || is_sampled && samples_are_flat())
}

fn is_flat(largest_count: usize, total: usize) -> bool {
    largest_count <= total / 128 + 4
}

/// The table, unless the literals are better left raw.
fn choose_table(
    literals: &[u8],
    last: Option<&Code>,
    parameters: &Parameters,
) -> Option<TableChoice> {
    let (total, strategy) = (literals.len(), parameters.strategy);
    let streams = quarters(literals).map(histogram);
    let counts: [u32; 256] = std::array::from_fn(|byte| streams.iter().map(|it| it[byte]).sum());
    match largest(&counts) {
        count if count == total => return Some(TableChoice::new(Mode::Rle, Vec::new())),
        count if is_flat(count, total) => return None,
        _ => {}
    }
    let least_gain = (total >> (strategy as u32 - 1).max(6)) + 2;
    let if_it_gains = |lengths: &Lengths, table: TableChoice| {
        let stream_len = |counts| bits(counts, lengths) / 8 + 1;
        let len = match huffman_size_format(total) {
            SINGLE_STREAM => stream_len(&counts),
            _ => JUMP_TABLE_LEN + streams.iter().map(stream_len).sum::<usize>(),
        };
        (table.description.len() + len + least_gain < total).then_some(table)
    };
    let repeat = |lengths| if_it_gains(lengths, TableChoice::new(Mode::Repeat, Vec::new()));

    let covers = |lengths: &&Lengths| counts.iter().zip(*lengths).all(|(&n, &it)| n == 0 || it > 0);
    let last = last.map(|code| &code.lengths).filter(covers);
    if let Some(last) = last.filter(|_| strategy < Strategy::Lazy && total <= FEW_LITERALS) {
        return repeat(last);
    }
    let new = new_code(&counts, total, parameters)?;
    let is_too_long = new.description.len() + MIN_PAYLOAD_LEN >= total;
    match last {
        Some(last) if is_too_long || bits(&counts, last) / 8 <= new.estimate(&counts) => {
            repeat(last)
        }
        _ if is_too_long => None,
        _ => if_it_gains(&new.lengths, TableChoice::new(Mode::Described, new.description)),
    }
}

fn bits(counts: &[u32; 256], lengths: &Lengths) -> usize {
    counts.iter().zip(lengths).map(|(count, &len)| count * u32::from(len)).sum::<u32>() as usize
}

fn new_code(counts: &[u32; 256], total: usize, parameters: &Parameters) -> Option<NewCode> {
    let tree = Tree::new(counts);
    if parameters.strategy < Strategy::BtUltra || parameters.version == Version::V1_5_2 {
        return NewCode::new(&tree, table_log(MAX_DEPTH, total, trimmed(counts).len(), 1));
    }
    // Deeper and deeper codes are tried, until one is clearly worse.
    let shallowest = tree.leaves().ilog2() + 1;
    let (mut best, mut least) = (None, usize::MAX);
    for limit in shallowest..=tree.depth().clamp(shallowest, MAX_DEPTH) {
        let Some(code) = NewCode::new(&tree, limit) else { continue };
        match code.estimate(counts) {
            len if len < least => (best, least) = (Some(code), len),
            len if len > least + 1 => break,
            _ => {}
        }
    }
    best
}

impl NewCode {
    fn new(tree: &Tree, limit: u32) -> Option<Self> {
        let (lengths, depth) = (tree.lengths(limit)?, tree.depth().min(limit) as u8);
        let described = &lengths[..lengths.iter().rposition(|&len| len > 0)?];
        let weight = |&len: &u8| if len == 0 { 0 } else { depth + 1 - len };
        let weights: Vec<_> = described.iter().map(weight).collect();
        let compressed = compress(&weights).filter(|bytes| bytes.len() <= weights.len() / 2);
        let description = compressed.or_else(|| huffman::describe_directly(&weights))?;
        Some(Self { lengths, description })
    }

    /// About how many bytes the description and the literals take.
    fn estimate(&self, counts: &[u32; 256]) -> usize {
        self.description.len() + bits(counts, &self.lengths) / 8
    }
}

fn compress(weights: &[u8]) -> Option<Vec<u8>> {
    let counts = histogram(weights);
    let counts = Some(trimmed(&counts)).filter(|it| (2..weights.len()).contains(&largest(it)))?;
    let log = table_log(MAX_WEIGHTS_LOG, weights.len(), counts.len(), 2);
    huffman::describe_by(weights, &normalize(counts, log, false)?)
}
