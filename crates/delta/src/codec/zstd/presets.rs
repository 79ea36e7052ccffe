//! The parameters that zstd 1.5 gives each level. They are part of the native format.

use super::levels::Strategy::{self, *};

pub const MAX_LEVEL: i8 = 22;

/// The strategy, then zstd's `windowLog`, `chainLog`, `hashLog`, `searchLog`, `minMatch` and
/// `targetLength`.
pub type Preset = (Strategy, u8, u8, u8, u8, u8, u16);

/// By level. The first serves all the negative ones.
type Presets = [Preset; MAX_LEVEL as usize + 1];

/// The preset of a `level` up to [`MAX_LEVEL`], for content whose length may be known.
pub fn preset(level: i8, content_len: Option<u64>) -> Preset {
    let presets = match content_len {
        Some(len) if len <= 16 << 10 => &UP_TO_16_KIB,
        Some(len) if len <= 128 << 10 => &UP_TO_128_KIB,
        Some(len) if len <= 256 << 10 => &UP_TO_256_KIB,
        _ => &LARGE,
    };
    presets[level.max(0) as usize]
}

/// For content of more than 256 KiB, or of unknown length.
static LARGE: Presets = [
    (Fast, 19, 12, 13, 1, 6, 1),
    (Fast, 19, 13, 14, 1, 7, 0),
    (Fast, 20, 15, 16, 1, 6, 0),
    (DoubleFast, 21, 16, 17, 1, 5, 0),
    (DoubleFast, 21, 18, 18, 1, 5, 0),
    (Greedy, 21, 18, 19, 3, 5, 2),
    (Lazy, 21, 18, 19, 3, 5, 4),
    (Lazy, 21, 19, 20, 4, 5, 8),
    (Lazy2, 21, 19, 20, 4, 5, 16),
    (Lazy2, 22, 20, 21, 4, 5, 16),
    (Lazy2, 22, 21, 22, 5, 5, 16),
    (Lazy2, 22, 21, 22, 6, 5, 16),
    (Lazy2, 22, 22, 23, 6, 5, 32),
    (BtLazy2, 22, 22, 22, 4, 5, 32),
    (BtLazy2, 22, 22, 23, 5, 5, 32),
    (BtLazy2, 22, 23, 23, 6, 5, 32),
    (BtOpt, 22, 22, 22, 5, 5, 48),
    (BtOpt, 23, 23, 22, 5, 4, 64),
    (BtUltra, 23, 23, 22, 6, 3, 64),
    (BtUltra2, 23, 24, 22, 7, 3, 256),
    (BtUltra2, 25, 25, 23, 7, 3, 256),
    (BtUltra2, 26, 26, 24, 7, 3, 512),
    (BtUltra2, 27, 27, 25, 9, 3, 999),
];

static UP_TO_256_KIB: Presets = [
    (Fast, 18, 12, 13, 1, 5, 1),
    (Fast, 18, 13, 14, 1, 6, 0),
    (DoubleFast, 18, 14, 14, 1, 5, 0),
    (DoubleFast, 18, 16, 16, 1, 4, 0),
    (Greedy, 18, 16, 17, 3, 5, 2),
    (Greedy, 18, 17, 18, 5, 5, 2),
    (Lazy, 18, 18, 19, 3, 5, 4),
    (Lazy, 18, 18, 19, 4, 4, 4),
    (Lazy2, 18, 18, 19, 4, 4, 8),
    (Lazy2, 18, 18, 19, 5, 4, 8),
    (Lazy2, 18, 18, 19, 6, 4, 8),
    (BtLazy2, 18, 18, 19, 5, 4, 12),
    (BtLazy2, 18, 19, 19, 7, 4, 12),
    (BtOpt, 18, 18, 19, 4, 4, 16),
    (BtOpt, 18, 18, 19, 4, 3, 32),
    (BtOpt, 18, 18, 19, 6, 3, 128),
    (BtUltra, 18, 19, 19, 6, 3, 128),
    (BtUltra, 18, 19, 19, 8, 3, 256),
    (BtUltra2, 18, 19, 19, 6, 3, 128),
    (BtUltra2, 18, 19, 19, 8, 3, 256),
    (BtUltra2, 18, 19, 19, 10, 3, 512),
    (BtUltra2, 18, 19, 19, 12, 3, 512),
    (BtUltra2, 18, 19, 19, 13, 3, 999),
];

static UP_TO_128_KIB: Presets = [
    (Fast, 17, 12, 12, 1, 5, 1),
    (Fast, 17, 12, 13, 1, 6, 0),
    (Fast, 17, 13, 15, 1, 5, 0),
    (DoubleFast, 17, 15, 16, 2, 5, 0),
    (DoubleFast, 17, 17, 17, 2, 4, 0),
    (Greedy, 17, 16, 17, 3, 4, 2),
    (Lazy, 17, 16, 17, 3, 4, 4),
    (Lazy2, 17, 16, 17, 3, 4, 8),
    (Lazy2, 17, 16, 17, 4, 4, 8),
    (Lazy2, 17, 16, 17, 5, 4, 8),
    (Lazy2, 17, 16, 17, 6, 4, 8),
    (BtLazy2, 17, 17, 17, 5, 4, 8),
    (BtLazy2, 17, 18, 17, 7, 4, 12),
    (BtOpt, 17, 18, 17, 3, 4, 12),
    (BtOpt, 17, 18, 17, 4, 3, 32),
    (BtOpt, 17, 18, 17, 6, 3, 256),
    (BtUltra, 17, 18, 17, 6, 3, 128),
    (BtUltra, 17, 18, 17, 8, 3, 256),
    (BtUltra, 17, 18, 17, 10, 3, 512),
    (BtUltra2, 17, 18, 17, 5, 3, 256),
    (BtUltra2, 17, 18, 17, 7, 3, 512),
    (BtUltra2, 17, 18, 17, 9, 3, 512),
    (BtUltra2, 17, 18, 17, 11, 3, 999),
];

static UP_TO_16_KIB: Presets = [
    (Fast, 14, 12, 13, 1, 5, 1),
    (Fast, 14, 14, 15, 1, 5, 0),
    (Fast, 14, 14, 15, 1, 4, 0),
    (DoubleFast, 14, 14, 15, 2, 4, 0),
    (Greedy, 14, 14, 14, 4, 4, 2),
    (Lazy, 14, 14, 14, 3, 4, 4),
    (Lazy2, 14, 14, 14, 4, 4, 8),
    (Lazy2, 14, 14, 14, 6, 4, 8),
    (Lazy2, 14, 14, 14, 8, 4, 8),
    (BtLazy2, 14, 15, 14, 5, 4, 8),
    (BtLazy2, 14, 15, 14, 9, 4, 8),
    (BtOpt, 14, 15, 14, 3, 4, 12),
    (BtOpt, 14, 15, 14, 4, 3, 24),
    (BtUltra, 14, 15, 14, 5, 3, 32),
    (BtUltra, 14, 15, 15, 6, 3, 64),
    (BtUltra, 14, 15, 15, 7, 3, 256),
    (BtUltra2, 14, 15, 15, 5, 3, 48),
    (BtUltra2, 14, 15, 15, 6, 3, 128),
    (BtUltra2, 14, 15, 15, 7, 3, 256),
    (BtUltra2, 14, 15, 15, 8, 3, 256),
    (BtUltra2, 14, 15, 15, 8, 3, 512),
    (BtUltra2, 14, 15, 15, 9, 3, 512),
    (BtUltra2, 14, 15, 15, 10, 3, 999),
];
