//! Predicts the entropy tables that zstd gives a block. Every rounding and tie-break here is part
//! of the native format, and so is frozen.

mod alphabets;
mod code_lengths;
mod literals;
mod normalize;

use super::format::block::{Choices, Tables};
use super::format::sequences::Symbols;
use super::levels::Parameters;

/// What zstd would choose for a block of `literals` and `symbols`, after the `tables`.
pub fn predict(
    literals: &[u8],
    symbols: &Symbols,
    tables: &Tables,
    parameters: &Parameters,
) -> Choices {
    let sequences = symbols.of_sequences.len();
    Choices {
        literals: literals::choose(literals, sequences, tables.code.as_ref(), parameters),
        alphabets: [0, 1, 2].map(|it| alphabets::choose(it, symbols, tables, parameters.strategy)),
    }
}

/// `counts`, up to the highest symbol that occurs.
fn trimmed(counts: &[u32]) -> &[u32] {
    &counts[..counts.iter().rposition(|&count| count > 0).map_or(0, |last| last + 1)]
}

fn histogram(bytes: &[u8]) -> [u32; 256] {
    let mut counts = [0; _];
    bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
    counts
}

fn largest(counts: &[u32]) -> usize {
    counts.iter().copied().max().unwrap_or(0) as usize
}
