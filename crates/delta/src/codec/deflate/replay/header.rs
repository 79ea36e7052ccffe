//! Guesses a block's type and Huffman table from what it holds.

use super::split::BlockStats;
use super::trees::Builder;
use crate::codec::deflate::block::Coding;
use crate::codec::deflate::table::{Lengths, PRECODE_ORDER, Table, split_step};

pub const STORED: Coding = Coding::Stored { padding: 0 };

/// How a compressor picks a block's type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Choice {
    Stored,
    Fixed,
    FixedOrStored,
    /// The smallest in whole bytes, as zlib reckons them.
    FewestBytes,
    FewestBits,
    /// Fixed if short and otherwise dynamic, unless that expands it.
    ByLength,
    Go,
    /// Dynamic, unless that saves less than a sixteenth.
    GoFast,
}

impl Choice {
    /// `is_buffered` says whether the compressor still holds the block's content, and `phase` is
    /// where in its byte the block starts.
    pub fn coding(
        self,
        builder: Builder,
        stats: &BlockStats,
        is_buffered: bool,
        phase: u32,
    ) -> Coding {
        match self {
            Self::Stored => return STORED,
            Self::Fixed => return Coding::Fixed,
            _ => {}
        }
        let extra = 3 + stats.extra_length_bits() + stats.extra_distance_bits();
        let cost = |lengths: &Lengths| {
            let symbols = stats.literals.iter().zip(&lengths.literals);
            let symbols = symbols.chain(stats.distances.iter().zip(&lengths.distances));
            extra + symbols.map(|(&count, &len)| u64::from(count) * u64::from(len)).sum::<u64>()
        };
        let lengths = builder.block_lengths(stats);
        let table = builder.table(&lengths);
        let (fixed, dynamic) = (cost(&Lengths::fixed()), cost(&lengths) + table_bits(&table));
        let is_fixed = match self {
            Self::FixedOrStored => true,
            Self::GoFast => false,
            Self::FewestBytes => fixed.div_ceil(8) <= dynamic.div_ceil(8),
            Self::ByLength => stats.len < 48,
            // Go counts a distance code that it adds to a block without copies.
            Self::Go if stats.copies == 0 => fixed + 5 <= dynamic + 1,
            _ => fixed <= dynamic,
        };
        let (bits, phase) = (if is_fixed { fixed } else { dynamic }, u64::from(phase));
        let is_stored = match self {
            Self::FewestBits => {
                (phase + 3).next_multiple_of(8) - phase + 32 + 8 * stats.len <= bits
            }
            Self::ByLength => {
                (33..=32768).contains(&stats.len) && (phase + bits) / 8 + 1 >= stats.len
            }
            Self::GoFast => (stats.len + 5) * 8 < (bits - extra + 3) * 17 / 16,
            Self::Go => is_buffered && (stats.len + 5) * 8 < bits,
            _ => is_buffered && stats.len + 4 <= bits.div_ceil(8),
        };
        match (is_stored && stats.len <= u16::MAX.into(), is_fixed) {
            (true, _) => STORED,
            (false, true) => Coding::Fixed,
            (false, false) => Coding::Dynamic(table),
        }
    }
}

impl Builder {
    /// The code lengths of a block, without the unused symbols at the end of each alphabet.
    pub fn block_lengths(self, stats: &BlockStats) -> Lengths {
        let limit = if self == Self::Libdeflate { 14 } else { 15 };
        Lengths {
            literals: trimmed(self.lengths(&stats.literals, limit), 257),
            distances: trimmed(self.lengths(&stats.distances, 15), 1),
        }
    }

    pub fn table(self, lengths: &Lengths) -> Table {
        let lens = [&lengths.literals[..], &lengths.distances].concat();
        let (literal_count, distance_count) = (lengths.literals.len(), lengths.distances.len());
        let (mut steps, mut at) = (Vec::with_capacity(lens.len()), 0);
        while at < lens.len() {
            let step = self.step(&lens, literal_count, at);
            at += split_step(step).3;
            steps.push(step);
        }
        Table { literal_count, distance_count, precode: self.precode(&steps), steps }
    }

    /// The step that sends as many of `lens` from `at` as it can. zlib alone ends runs between the
    /// two alphabets.
    pub fn step(self, lens: &[u8], literal_count: usize, at: usize) -> u8 {
        let (lens, at) = match self {
            Self::Zlib if at < literal_count => (&lens[..literal_count], at),
            Self::Zlib => (&lens[literal_count..], at - literal_count),
            _ => (lens, at),
        };
        let len = lens[at];
        match lens[at..].iter().take(138).take_while(|&&it| it == len).count() as u8 {
            run @ 3.. if len == 0 => 17 + run,
            run @ 3.. if lens[..at].last() == Some(&len) => 13 + run.min(6),
            _ => len,
        }
    }

    pub fn precode(self, steps: &[u8]) -> Vec<u8> {
        let mut counts = [0; 19];
        steps.iter().for_each(|&step| counts[split_step(step).0] += 1);
        let lens = self.lengths(&counts, 7);
        trimmed(PRECODE_ORDER.map(|symbol| lens[symbol]).to_vec(), 4)
    }
}

fn trimmed(mut lens: Vec<u8>, shortest: usize) -> Vec<u8> {
    lens.truncate(lens.iter().rposition(|&len| len > 0).map_or(0, |last| last + 1).max(shortest));
    lens
}

fn table_bits(table: &Table) -> u64 {
    let mut lens = [0; 19];
    PRECODE_ORDER.iter().zip(&table.precode).for_each(|(&symbol, &len)| lens[symbol] = len);
    let steps = table.steps.iter().map(|&step| split_step(step));
    let steps = steps.map(|(symbol, _, extra, _)| u64::from(lens[symbol]) + u64::from(extra));
    14 + 3 * table.precode.len() as u64 + steps.sum::<u64>()
}
