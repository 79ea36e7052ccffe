//! What each compressor does at each setting, as parameters of one model.

use super::chains::Hash;
use super::header::Choice;
use super::rules::{Parse, Quirk, Rules, WINDOW_MARGIN};
use super::settings::{Family, Settings};
use super::split::Split;
use super::trees::Builder;
use crate::codec::deflate::zlib::Strategy;

/// A length or distance that nothing reaches.
const NEVER: usize = usize::MAX;

/// For levels 1 to 9: `good_length`, `max_lazy`, `nice_length` and `max_chain`, as in zlib's
/// `configuration_table`.
type Levels = [[usize; 4]; 9];

#[rustfmt::skip]
const ZLIB: Levels = [
    [4, 4, 8, 4], [4, 5, 16, 8], [4, 6, 32, 32], [4, 4, 16, 16], [8, 16, 32, 32],
    [8, 16, 128, 128], [8, 32, 128, 256], [32, 128, 258, 1024], [32, 258, 258, 4096],
];
#[rustfmt::skip]
const ZLIB_NG: Levels = [
    [NEVER, 0, 258, 1], [NEVER, 4, 8, 4], [NEVER, 96, 16, 6], [NEVER, 192, 32, 24],
    [NEVER, 256, 32, 32], [NEVER, 256, 128, 128], [8, 32, 128, 256], [32, 128, 258, 1024],
    [NEVER, 258, 258, 4096],
];
const LIBDEFLATE_NICE_LENGTH: [usize; 9] = [32, 10, 14, 30, 30, 65, 130, 258, 258];
const LIBDEFLATE_MAX_CHAIN: [usize; 9] = [2, 6, 12, 16, 16, 35, 100, 300, 600];
const MINIZ_MAX_CHAIN: [usize; 9] = [1, 6, 32, 16, 32, 128, 256, 512, 768];

/// How the last block is told from the others.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ending {
    /// It is the one that reaches the end of the content.
    Prompt,
    /// Likewise, but an empty one follows a block that happens to be full.
    AfterFull,
    /// It is an empty stored block of its own.
    Marker,
}

#[derive(Clone, Copy)]
pub struct Config {
    pub rules: Rules,
    pub split: Split,
    pub builder: Builder,
    pub choice: Choice,
    pub ending: Ending,
    /// Whether spans are compressed apart and joined at byte boundaries, as by pigz.
    pub is_parallel: bool,
}

impl Config {
    pub fn new(settings: Settings) -> Self {
        let level = usize::from(settings.level.max(1));
        let mut config = Self::zlib(level, settings);
        let chromium_bits = u32::from(settings.memory_level + 7).max(15);
        match settings.family {
            Family::Zlib => {}
            Family::Chromium => config.rules.hash = Hash::Chromium(chromium_bits),
            Family::ChromiumCrc => config.rules.hash = Hash::Crc(if level < 6 { 4 } else { 3 }),
            Family::Gzip => config.split = Split::Gzip { is_eager: level > 2, is_lazy: level > 3 },
            Family::Pigz => config.is_parallel = true,
            Family::ZlibNg => config.make_zlib_ng(level),
            Family::Libdeflate => config.make_libdeflate(level),
            Family::Miniz => config.make_miniz(level),
            Family::Go => config.make_go(level),
        }
        match settings.strategy {
            Strategy::Filtered if config.rules.parse == Parse::Lazy => config.rules.min_match = 6,
            Strategy::Default | Strategy::Filtered => {}
            Strategy::HuffmanOnly => config.rules.parse = Parse::Literals,
            Strategy::RunLength => config.rules.parse = Parse::Runs,
            Strategy::FixedCodes => config.choice = Choice::FixedOrStored,
        }
        if settings.level == 0 {
            config.rules.parse = Parse::Literals;
            (config.split, config.choice) = (Split::AsBefore, Choice::Stored);
            if config.ending == Ending::AfterFull {
                config.ending = Ending::Prompt;
            }
        }
        config
    }

    fn zlib(level: usize, settings: Settings) -> Self {
        let [good_length, max_lazy, nice_length, max_chain] = ZLIB[level - 1];
        let (window, is_lazy) = (1 << settings.window_bits, level > 3);
        let rules = Rules {
            parse: if is_lazy { Parse::Lazy } else { Parse::Greedy },
            hash: Hash::Shift(u32::from(settings.memory_level) + 7),
            quirk: Quirk::Zlib,
            window,
            max_distance: window - WINDOW_MARGIN,
            min_lookahead: 3,
            min_match: 3,
            too_far: (3, if is_lazy { 4096 } else { NEVER }),
            good_length,
            max_lazy,
            nice_length,
            max_chain,
            max_chain_when_good: max_chain / 4,
            max_insert_length: if is_lazy { NEVER } else { max_lazy },
            inserts_last: false,
        };
        Self {
            rules,
            split: Split::Tokens((64 << settings.memory_level) - 1),
            builder: Builder::Zlib,
            choice: Choice::FewestBytes,
            ending: Ending::AfterFull,
            is_parallel: false,
        }
    }

    fn make_zlib_ng(&mut self, level: usize) {
        let [good_length, max_lazy, nice_length, max_chain] = ZLIB_NG[level - 1];
        self.rules = Rules {
            parse: match level {
                ..5 => Parse::Greedy,
                5 | 6 => Parse::ExtendBackwards,
                _ => Parse::Lazy,
            },
            hash: if level == 9 { Hash::Shift(15) } else { Hash::Multiply(2_654_435_761, 16) },
            quirk: if level == 1 { Quirk::None } else { Quirk::Zlib },
            min_lookahead: 4,
            min_match: if level < 7 { 4 } else { 3 },
            too_far: (3, NEVER),
            good_length,
            max_lazy,
            nice_length,
            max_chain,
            max_chain_when_good: max_chain / 4,
            max_insert_length: if level < 7 { max_lazy } else { NEVER },
            inserts_last: level > 1,
            ..self.rules
        };
        if level == 1 {
            (self.split, self.choice) = (Split::Never, Choice::Fixed);
        }
    }

    fn make_libdeflate(&mut self, level: usize) {
        self.rules = Rules {
            parse: match level {
                ..5 => Parse::Greedy,
                5..8 => Parse::LazyByScore(1),
                _ => Parse::LazyByScore(2),
            },
            hash: Hash::Multiply(Hash::SNAPPY, if level == 1 { 15 } else { 16 }),
            quirk: Quirk::Libdeflate { adapts: level > 1 },
            max_distance: 32767,
            min_lookahead: 5,
            min_match: 4,
            too_far: (3, if level < 5 { 4096 } else { 8192 }),
            nice_length: LIBDEFLATE_NICE_LENGTH[level - 1],
            max_chain: LIBDEFLATE_MAX_CHAIN[level - 1],
            max_insert_length: NEVER,
            ..self.rules
        };
        self.split = if level == 1 { Split::Quota } else { Split::Drift };
        (self.builder, self.choice) = (Builder::Libdeflate, Choice::FewestBits);
        self.ending = Ending::Prompt;
    }

    fn make_miniz(&mut self, level: usize) {
        let (max_chain, is_fast) = (MINIZ_MAX_CHAIN[level - 1], level == 1);
        self.rules = Rules {
            hash: if is_fast { Hash::Fold } else { Hash::Shift(15) },
            quirk: if is_fast { Quirk::MinizFast } else { Quirk::Miniz },
            max_distance: 32768 - 258,
            min_lookahead: if is_fast { 4 } else { 3 },
            too_far: (3, 8191),
            good_length: 32,
            max_lazy: 128,
            nice_length: 258,
            max_chain: if is_fast { 1 } else { max_chain.next_multiple_of(3) },
            max_chain_when_good: (max_chain / 4).next_multiple_of(3),
            max_insert_length: if is_fast { 0 } else { NEVER },
            ..self.rules
        };
        self.split = Split::Buffer { is_eager: !is_fast };
        (self.builder, self.choice) = (Builder::Miniz, Choice::ByLength);
    }

    fn make_go(&mut self, level: usize) {
        self.rules = Rules {
            hash: Hash::Go,
            quirk: Quirk::Go,
            max_distance: 32768,
            min_lookahead: 4,
            min_match: 4,
            too_far: (4, 4096),
            good_length: NEVER,
            ..self.rules
        };
        self.split = Split::Tokens(1 << 14);
        (self.builder, self.choice, self.ending) = (Builder::Go, Choice::Go, Ending::Marker);
        if level == 1 {
            self.rules = Rules {
                hash: Hash::Multiply(Hash::SNAPPY, 14),
                quirk: Quirk::GoFast,
                too_far: (4, NEVER),
                max_chain: 1,
                max_insert_length: 0,
                inserts_last: true,
                ..self.rules
            };
            (self.split, self.choice) = (Split::AsBefore, Choice::GoFast);
        }
    }
}
