//! The settings that a recipe names, and the parameters of the compressor that follow from them.

use super::format::frame::{Header, MAX_BLOCK_LEN, MIN_WINDOW_LOG};
use super::presets::preset;

/// zstd sizes no table for less content than this.
const MIN_CONTENT_LOG: u32 = 6;

/// The releases in which zstd's output changed. Each stands for those up to the next.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Version {
    V1_5_2,
    V1_5_4,
    V1_5_5,
    V1_5_6,
    V1_5_7,
}

impl Version {
    pub const ALL: [Self; 5] =
        [Self::V1_5_2, Self::V1_5_4, Self::V1_5_5, Self::V1_5_6, Self::V1_5_7];
}

/// zstd's strategies, with its numbers, which some of its rules compute with.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Strategy {
    Fast = 1,
    DoubleFast,
    Greedy,
    Lazy,
    Lazy2,
    BtLazy2,
    BtOpt,
    BtUltra,
    BtUltra2,
}

/// Which compressor to predict.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    pub version: Version,
    pub level: i8,
    /// Whether the compressor was told the length of the content, and fitted its tables to that.
    pub knows_len: bool,
}

/// zstd's compression parameters.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Parameters {
    pub version: Version,
    pub strategy: Strategy,
    pub window_log: u32,
    pub chain_log: u32,
    pub hash_log: u32,
    pub search_log: u32,
    pub min_match: u32,
    pub target_len: usize,
}

pub fn ceil_log2(value: u64) -> u32 {
    u64::BITS - value.saturating_sub(1).leading_zeros()
}

impl Parameters {
    /// The window is the one in `header`, whichever the level would have.
    pub fn new(settings: Settings, header: Header) -> Self {
        let Settings { version, level, knows_len } = settings;
        let (strategy, _, chain_log, hash_log, search_log, min_match, target_len) =
            preset(level, knows_len.then_some(header.content_len));
        let window_log = ceil_log2(header.window_len()).max(MIN_WINDOW_LOG);
        let content_log = ceil_log2(header.content_len).max(MIN_CONTENT_LOG);
        let (mut chain_log, mut hash_log) = (u32::from(chain_log), u32::from(hash_log));
        // A tree has two links for each position.
        let links_log = u32::from(strategy >= Strategy::BtLazy2);
        if knows_len {
            hash_log = hash_log.min(window_log.min(content_log) + 1);
            chain_log = chain_log.min(window_log.min(content_log) + links_log);
        } else if strategy >= Strategy::Greedy {
            // Links for more positions than there are would change nothing.
            chain_log = chain_log.min(content_log + links_log);
        }
        Self {
            version,
            strategy,
            window_log,
            chain_log,
            hash_log,
            search_log: search_log.into(),
            min_match: min_match.into(),
            target_len: if level < 0 { level.unsigned_abs().into() } else { target_len.into() },
        }
    }

    pub fn window_len(&self) -> usize {
        1 << self.window_log
    }

    /// The most content that the parser is given at once.
    pub fn span_len(&self) -> usize {
        self.window_len().min(MAX_BLOCK_LEN)
    }

    /// Whether the lazy strategies look in rows rather than along chains.
    pub fn uses_rows(&self) -> bool {
        (Strategy::Greedy..=Strategy::Lazy2).contains(&self.strategy) && self.window_log > 14
    }

    /// Whether a span may be cut into several blocks after it has been parsed.
    pub fn splits_spans(&self) -> bool {
        self.strategy >= Strategy::BtOpt && self.window_log >= 17
    }

    /// How much of the content before it a job of the multi-threaded compressor sees.
    pub fn overlap(&self) -> usize {
        self.window_len()
            / match self.strategy {
                Strategy::BtUltra2 => 1,
                Strategy::BtOpt | Strategy::BtUltra => 2,
                Strategy::Lazy2 | Strategy::BtLazy2 => 4,
                _ => 8,
            }
    }
}
