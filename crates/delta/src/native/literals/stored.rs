//! Literals that no model can shrink, such as those of a closed stream. They travel as they are, since
//! modelling them would take a device a second a megabyte.

use std::ops::Range;

use crate::bytes::Reader;
use crate::error::ensure;
#[cfg(feature = "generate")]
use crate::native::matching::script::Gap;
use crate::revision::Revision;
use crate::{Error, Result};

pub const SINCE: Revision = Revision::Two;
/// No run is shorter.
const MIN_RUN_LEN: usize = 1 << 10;

#[derive(Default)]
pub struct Stored<'a> {
    /// In the new bytes: ascending and apart.
    pub runs: Vec<Range<usize>>,
    pub bytes: &'a [u8],
}

impl<'a> Stored<'a> {
    /// Reads counted bytes, and then each run's distance from the last and its length.
    pub fn parse(stream: &'a [u8]) -> Result<Self> {
        if stream.is_empty() {
            return Ok(Self::default());
        }
        let mut reader = Reader::new(stream, "the list of stored bytes");
        let (bytes, mut runs, mut at) = (reader.counted()?, Vec::new(), 0usize);
        while !reader.remaining().is_empty() {
            let mut edge = || {
                let next = usize::try_from(reader.varint()?).ok().and_then(|it| at.checked_add(it));
                at = next.ok_or_else(|| Error::corrupt("stored bytes lie outside their file"))?;
                Ok::<_, Error>(at)
            };
            runs.push(edge()?..edge()?);
            ensure!(runs.len() <= bytes.len() / MIN_RUN_LEN, "stored bytes are in too many runs");
        }
        Ok(Self { runs, bytes })
    }
}

/// The stream that stores the noise in the `gaps` of `new`. It is empty if that would save little time.
#[cfg(feature = "generate")]
pub fn choose(new: &[u8], gaps: impl Iterator<Item = Gap>) -> Vec<u8> {
    use crate::bytes::{put_counted, put_varint};
    use crate::matching::resemblance::Sketch;

    /// Gaps are judged in pieces of up to this length.
    const PIECE_LEN: usize = 16 << 10;
    const MIN_TOTAL_LEN: usize = 32 << 10;

    let pieces = gaps.flat_map(|Gap { new, .. }| {
        new.clone().step_by(PIECE_LEN).map(move |start| start..new.end.min(start + PIECE_LEN))
    });
    let noise = pieces.filter(|it| it.len() >= MIN_RUN_LEN && is_noise(&new[it.clone()]));
    let noise = Vec::from_iter(noise.map(|it| (Sketch::of(&new[it.clone()]).into_samples(), it)));
    // Noise that occurs twice is left to the model, which finds the repeat.
    let mut samples = Vec::from_iter(noise.iter().flat_map(|piece| piece.0.iter().copied()));
    samples.sort_unstable();
    let repeated =
        Vec::from_iter(samples.chunk_by(u32::eq).filter(|it| it.len() > 1).map(|it| it[0]));
    let mut runs: Vec<Range<usize>> = Vec::new();
    for (samples, piece) in noise {
        let repeats = samples.iter().filter(|it| repeated.binary_search(it).is_ok()).count();
        match runs.last_mut() {
            _ if repeats > samples.len() / 16 => {}
            Some(run) if run.end == piece.start => run.end = piece.end,
            _ => runs.push(piece),
        }
    }
    let (bytes, mut stream, mut at) = (crate::ranges::gather(new, runs.clone()), Vec::new(), 0);
    if bytes.len() >= MIN_TOTAL_LEN {
        put_counted(&mut stream, &bytes);
        for edge in runs.iter().flat_map(|run| [run.start, run.end]) {
            put_varint(&mut stream, (edge - std::mem::replace(&mut at, edge)) as u64);
        }
    }
    stream
}

/// Whether two of its bytes are equal hardly more often than by chance, so that a model of single
/// bytes would gain under about 0.3%.
#[cfg(feature = "generate")]
fn is_noise(bytes: &[u8]) -> bool {
    let mut counts = [0u64; 256];
    bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    let (len, equal) =
        (bytes.len() as f64, counts.iter().map(|it| it * it.saturating_sub(1)).sum::<u64>());
    // By chance the figure is 1, with a deviation of about 23 over the length.
    256.0 * equal as f64 / (len * (len - 1.0)) < 1.03 + 46.0 / len
}
