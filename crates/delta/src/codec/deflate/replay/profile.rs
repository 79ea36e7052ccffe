//! What each compressor does at each setting, as parameters of one model.

use super::chains::Hash;
use super::header::Choice;
use super::rules::{Parse, Quirk, Rules, WINDOW_MARGIN};
use super::settings::{Family, Settings, Strategy};
use super::split::Split;
use super::trees::Builder;

/// A length or distance that nothing reaches.
const NEVER: usize = usize::MAX;

/// For levels 1 to 9: the good, lazy and nice lengths, and the tries.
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
const LIBDEFLATE_NICE: [usize; 9] = [32, 10, 14, 30, 30, 65, 130, 258, 258];
const LIBDEFLATE_TRIES: [usize; 9] = [2, 6, 12, 16, 16, 35, 100, 300, 600];
const MINIZ_TRIES: [usize; 9] = [1, 6, 32, 16, 32, 128, 256, 512, 768];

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
pub struct Profile {
    pub rules: Rules,
    pub split: Split,
    pub builder: Builder,
    pub choice: Choice,
    pub ending: Ending,
    /// Whether spans are compressed apart and joined at byte boundaries, as by pigz.
    pub is_parallel: bool,
}

impl Profile {
    pub fn new(settings: Settings) -> Self {
        let level = usize::from(settings.level.max(1));
        let mut profile = Self::zlib(level, settings);
        let chromium_bits = u32::from(settings.memory_level + 7).max(15);
        match settings.family {
            Family::Zlib => {}
            Family::Chromium => profile.rules.hash = Hash::Chromium(chromium_bits),
            Family::ChromiumCrc => profile.rules.hash = Hash::Crc(if level < 6 { 4 } else { 3 }),
            Family::Gzip => profile.split = Split::Gzip { is_eager: level > 2, is_lazy: level > 3 },
            Family::Pigz => profile.is_parallel = true,
            Family::ZlibNg => profile.make_zlib_ng(level),
            Family::Libdeflate => profile.make_libdeflate(level),
            Family::Miniz => profile.make_miniz(level),
            Family::Go => profile.make_go(level),
        }
        match settings.strategy {
            Strategy::Filtered if profile.rules.parse == Parse::Lazy => profile.rules.shortest = 6,
            Strategy::Default | Strategy::Filtered => {}
            Strategy::HuffmanOnly => profile.rules.parse = Parse::Literals,
            Strategy::RunLength => profile.rules.parse = Parse::Runs,
            Strategy::FixedCodes => profile.choice = Choice::FixedOrStored,
        }
        if settings.level == 0 {
            profile.rules.parse = Parse::Literals;
            (profile.split, profile.choice) = (Split::AsBefore, Choice::Stored);
            if profile.ending == Ending::AfterFull {
                profile.ending = Ending::Prompt;
            }
        }
        profile
    }

    fn zlib(level: usize, settings: Settings) -> Self {
        let [good, lazy, nice, tries] = ZLIB[level - 1];
        let (window, is_lazy) = (1 << settings.window_bits, level > 3);
        let rules = Rules {
            parse: if is_lazy { Parse::Lazy } else { Parse::Greedy },
            hash: Hash::Shift(u32::from(settings.memory_level) + 7),
            quirk: Quirk::Zlib,
            window,
            reach: window - WINDOW_MARGIN,
            needs: 3,
            shortest: 3,
            too_far: (3, if is_lazy { 4096 } else { NEVER }),
            good,
            lazy,
            nice,
            tries,
            tries_when_good: tries / 4,
            longest_indexed: if is_lazy { NEVER } else { lazy },
            indexes_last: false,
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
        let [good, lazy, nice, tries] = ZLIB_NG[level - 1];
        self.rules = Rules {
            parse: match level {
                ..5 => Parse::Greedy,
                5 | 6 => Parse::Retreating,
                _ => Parse::Lazy,
            },
            hash: if level == 9 { Hash::Shift(15) } else { Hash::Multiply(2_654_435_761, 16) },
            quirk: if level == 1 { Quirk::None } else { Quirk::Zlib },
            needs: 4,
            shortest: if level < 7 { 4 } else { 3 },
            too_far: (3, NEVER),
            good,
            lazy,
            nice,
            tries,
            tries_when_good: tries / 4,
            longest_indexed: if level < 7 { lazy } else { NEVER },
            indexes_last: level > 1,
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
                5..8 => Parse::Weighing(1),
                _ => Parse::Weighing(2),
            },
            hash: Hash::Multiply(Hash::SNAPPY, if level == 1 { 15 } else { 16 }),
            quirk: Quirk::Libdeflate { adapts: level > 1 },
            reach: 32767,
            needs: 5,
            shortest: 4,
            too_far: (3, if level < 5 { 4096 } else { 8192 }),
            nice: LIBDEFLATE_NICE[level - 1],
            tries: LIBDEFLATE_TRIES[level - 1],
            longest_indexed: NEVER,
            ..self.rules
        };
        self.split = if level == 1 { Split::Quota } else { Split::Drift };
        (self.builder, self.choice) = (Builder::Libdeflate, Choice::FewestBits);
        self.ending = Ending::Prompt;
    }

    fn make_miniz(&mut self, level: usize) {
        let (tries, is_fast) = (MINIZ_TRIES[level - 1], level == 1);
        self.rules = Rules {
            hash: if is_fast { Hash::Fold } else { Hash::Shift(15) },
            quirk: if is_fast { Quirk::MinizFast } else { Quirk::Miniz },
            reach: 32768 - 258,
            needs: if is_fast { 4 } else { 3 },
            too_far: (3, 8191),
            good: 32,
            lazy: 128,
            nice: 258,
            tries: if is_fast { 1 } else { tries.next_multiple_of(3) },
            tries_when_good: (tries / 4).next_multiple_of(3),
            longest_indexed: if is_fast { 0 } else { NEVER },
            ..self.rules
        };
        self.split = Split::Buffer { is_eager: !is_fast };
        (self.builder, self.choice) = (Builder::Miniz, Choice::ByLength);
    }

    fn make_go(&mut self, level: usize) {
        self.rules = Rules {
            hash: Hash::Go,
            quirk: Quirk::Go,
            reach: 32768,
            needs: 4,
            shortest: 4,
            too_far: (4, 4096),
            good: NEVER,
            ..self.rules
        };
        self.split = Split::Tokens(1 << 14);
        (self.builder, self.choice, self.ending) = (Builder::Go, Choice::Go, Ending::Marker);
        if level == 1 {
            self.rules = Rules {
                hash: Hash::Multiply(Hash::SNAPPY, 14),
                quirk: Quirk::GoFast,
                too_far: (4, NEVER),
                tries: 1,
                longest_indexed: 0,
                indexes_last: true,
                ..self.rules
            };
            (self.split, self.choice) = (Split::AsBefore, Choice::GoFast);
        }
    }
}
