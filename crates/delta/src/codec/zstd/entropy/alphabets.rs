//! Predicts which distribution zstd takes for each field of a block's sequences.

use super::normalize::{normalize, table_log};
use super::{largest, trimmed};
use crate::codec::zstd::format::block::{Mode, TableChoice, Tables};
use crate::codec::zstd::format::fse::Distribution;
use crate::codec::zstd::format::sequences::{Symbols, covers};
use crate::codec::zstd::format::symbols::ALPHABETS;
use crate::codec::zstd::levels::Strategy;

/// From so many sequences on, a distribution marks its rare symbols.
const MANY_SEQUENCES: u32 = 2048;

/// The information, in 256ths of a bit and rounded down, of a probability in 256ths.
static INFORMATION: [u32; 256] = {
    let (mut table, mut probability) = ([0; _], 1_usize);
    while probability < table.len() {
        // Squaring the mantissa doubles its logarithm, which brings up one more bit of that.
        let mut log = probability.ilog2();
        let (mut mantissa, mut bits) = ((probability as u128) << (60 - log), 0);
        while bits < 8 {
            mantissa = (mantissa * mantissa) >> 60;
            let bit = (mantissa >> 61) as u32;
            (log, mantissa, bits) = (log << 1 | bit, mantissa >> bit, bits + 1);
        }
        table[probability] = 8 * 256 - log - !probability.is_power_of_two() as u32;
        probability += 1;
    }
    table
};

/// The choice for the alphabet number `index`.
pub fn choose(index: usize, symbols: &Symbols, tables: &Tables, strategy: Strategy) -> TableChoice {
    let Some(last) = symbols.of_sequences.last().map(|symbols| symbols[index]) else {
        return TableChoice::default();
    };
    let (total, counts) = (symbols.of_sequences.len(), trimmed(&symbols.counts[index]));
    let predefined = Some(ALPHABETS[index].predefined()).filter(|it| covers(it, counts));
    if largest(counts) == total {
        let is_plain = predefined.is_some() && total <= 2;
        return if is_plain {
            TableChoice::default()
        } else {
            TableChoice::new(Mode::Rle, vec![last])
        };
    }
    let log = table_log(ALPHABETS[index].max_log, total, counts.len(), 2);
    let mode = if strategy < Strategy::Lazy {
        by_rule_of_thumb(counts, total, predefined, strategy)
    } else {
        let previous = tables.distributions[index].as_ref();
        let previous = previous.filter(|(mode, it)| *mode == Mode::Described && covers(it, counts));
        by_cost(counts, log, predefined, previous.map(|(_, distribution)| distribution))
    };
    if mode != Mode::Described {
        return TableChoice::new(mode, Vec::new());
    }
    // The last symbol is the initial state, which costs the same whatever its share.
    let mut counts = counts.to_vec();
    counts[usize::from(last)] = (counts[usize::from(last)] - 1).max(1);
    TableChoice::new(mode, describe(&counts, log))
}

fn describe(counts: &[u32], log: u32) -> Vec<u8> {
    let marks_rare = counts.iter().sum::<u32>() >= MANY_SEQUENCES;
    normalize(counts, log, marks_rare).map(|it| it.describe()).unwrap_or_default()
}

/// The quick strategies keep the predefined distribution for symbols that are few, or even.
fn by_rule_of_thumb(
    counts: &[u32],
    total: usize,
    predefined: Option<Distribution>,
    strategy: Strategy,
) -> Mode {
    let suffices = |Distribution { log, .. }| {
        total < (10 - strategy as usize) << (log - 3) || largest(counts) < total >> (log - 1)
    };
    if predefined.is_some_and(suffices) { Mode::Plain } else { Mode::Described }
}

/// The mode whose estimate is lowest.
fn by_cost(
    counts: &[u32],
    log: u32,
    predefined: Option<Distribution>,
    previous: Option<&Distribution>,
) -> Mode {
    let total: u32 = counts.iter().sum();
    let bits = |price: &dyn Fn(usize) -> u32| {
        let used = counts.iter().enumerate().filter(|(_, count)| **count > 0);
        used.map(|(symbol, count)| count * price(symbol)).sum::<u32>() >> 8
    };
    let plain = predefined.map_or(u32::MAX, |table| {
        bits(&|symbol| INFORMATION[(table.states(symbol) << (8 - table.log)) as usize])
    });
    let repeated = previous.map_or(u32::MAX, |table| {
        bits(&|symbol| {
            let most_bits = table.most_bits(table.states(symbol));
            let cheaper_states = (table.states(symbol) << most_bits) - (1 << table.log);
            (most_bits << 8) - (cheaper_states << 8 >> table.log)
        })
    });
    let described = 8 * describe(counts, log).len() as u32
        + bits(&|symbol| INFORMATION[(256 * counts[symbol] / total).max(1) as usize]);
    match plain.min(repeated).min(described) {
        least if least == plain => Mode::Plain,
        least if least == repeated => Mode::Repeat,
        _ => Mode::Described,
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_table_of_information_is_the_logarithm() {
        for (probability, &information) in (0..).zip(&super::INFORMATION).skip(1) {
            assert_eq!(information, (-256.0 * (f64::from(probability) / 256.0).log2()) as u32);
        }
    }
}
