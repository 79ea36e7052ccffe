//! Estimates how many bytes of a patch are saved by opening a stream.

use super::Candidate;
use crate::container::Build;
use crate::matching::resemblance::Sketch;
use crate::native::open::tree::Level;

/// New content is priced by compressing this many pieces of it, of this length.
const SAMPLES: usize = 8;
const SAMPLE_LEN: usize = 64 << 10;
/// What the literals' model makes of bytes that a quick compressor shrinks well, beside that one.
const MODEL_GAIN: f64 = 0.7;
/// Content that has an ancestor costs less than its sketch says, which misses a changed byte's
/// neighbours.
const DESCENT_GAIN: f64 = 0.8;
/// The share of a stream inside the content that is expected to vanish once that is opened in turn.
const NESTED_GAIN: f64 = 0.5;

/// The old stream that a new one descends from.
pub enum Ancestor {
    Known,
    /// There are old streams of its codec that have not been opened yet.
    PerhapsDeeper,
    None,
}

/// The cost of `stream` as it is, less that of its content, which has this sketch and these records.
/// `known` is all that the old file has.
pub fn saving(
    stream: &Candidate,
    (content, sketch, inner): (&[u8], &Sketch, &Level),
    known: &Sketch,
    ancestor: Ancestor,
) -> u64 {
    let len = stream.bytes.len() as f64;
    // A table is mostly derived, which no sketch shows.
    if stream.record.kind.build() == Build::Table {
        return u64::MAX;
    }
    let closed = len * Sketch::of(stream.bytes).novelty(known);

    let mut nested = 0;
    inner.visit(content, &mut |node, bytes| {
        nested += node.record.stream(bytes).map_or(0, |it| it.bytes.len())
    });
    let novelty = sketch.novelty(known);
    let novel = len.min(literal_cost(content)) * novelty;
    let vanishing = (nested as f64).min(novel) * NESTED_GAIN;
    let share = match ancestor {
        Ancestor::Known if novelty < 1.0 => DESCENT_GAIN,
        Ancestor::PerhapsDeeper => NESTED_GAIN,
        _ => 1.0,
    };
    let opened = (novel - vanishing) * share;
    (closed - opened) as u64
}

/// About what `content` costs as literals.
fn literal_cost(content: &[u8]) -> f64 {
    let pieces = content.chunks((content.len() / SAMPLES).max(SAMPLE_LEN));
    let sample = crate::ranges::join(pieces.map(|piece| &piece[..piece.len().min(SAMPLE_LEN)]));
    let compressed = zstd::bulk::compress(&sample, 1).map_or(sample.len(), |it| it.len());
    let ratio = (compressed as f64 / sample.len().max(1) as f64).min(1.0);
    content.len() as f64 * ratio * (MODEL_GAIN + (1.0 - MODEL_GAIN) * ratio * ratio)
}
