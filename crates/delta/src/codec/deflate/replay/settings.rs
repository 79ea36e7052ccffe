//! The head of a recipe: which compressor, and how it was set.

use crate::bytes::Reader;
use crate::codec::deflate::zlib::Strategy;
use crate::{Error, Result};

/// In place of a level: two bytes follow, with every setting.
const TUNED: u8 = 15;

/// Compressors that decide alike, under their numbers in a recipe.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    Zlib,
    /// Chromium's zlib, which Node.js ships.
    Chromium,
    /// Its earlier versions, which hash with the processor's CRC-32C instruction.
    ChromiumCrc,
    /// GNU gzip and Info-ZIP.
    Gzip,
    Pigz,
    ZlibNg,
    Libdeflate,
    Miniz,
    Go,
}

impl Family {
    pub const ALL: [Self; 9] = [
        Self::Zlib,
        Self::Chromium,
        Self::ChromiumCrc,
        Self::Gzip,
        Self::Pigz,
        Self::ZlibNg,
        Self::Libdeflate,
        Self::Miniz,
        Self::Go,
    ];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Settings {
    pub family: Family,
    /// 0 to 9.
    pub level: u8,
    pub strategy: Strategy,
    /// 9 to 15.
    pub window_bits: u8,
    /// 1 to 9.
    pub memory_level: u8,
}

impl Settings {
    pub fn new(family: Family, level: u8) -> Self {
        Self { family, level, strategy: Strategy::Default, window_bits: 15, memory_level: 8 }
    }

    pub fn read(recipe: &mut Reader<&[u8]>) -> Result<Self> {
        let mut nibbles = || recipe.u8().map(|byte| (byte >> 4, byte & 15));
        let unknown = |what, number| Error::unsupported(format!("deflate model {what} {number}"));
        let (family, level) = nibbles()?;
        let family =
            Family::ALL.get(usize::from(family)).ok_or_else(|| unknown("family", family))?;
        let mut settings = Self::new(*family, level);
        if level == TUNED {
            let strategy;
            (strategy, settings.level) = nibbles()?;
            (settings.window_bits, settings.memory_level) = nibbles()?;
            settings.strategy = *(Strategy::ALL.get(usize::from(strategy)))
                .ok_or_else(|| unknown("strategy", strategy))?;
        }
        match settings {
            Self { level: level @ 10.., .. } => Err(unknown("level", level)),
            Self { window_bits: bits @ ..9, .. } => Err(unknown("window", bits)),
            Self { memory_level: level @ (0 | 10..), .. } => Err(unknown("memory level", level)),
            _ => Ok(settings),
        }
    }

    #[cfg(feature = "generate")]
    pub fn to_bytes(self) -> Vec<u8> {
        let family = (self.family as u8) << 4;
        if self == Self::new(self.family, self.level) {
            return vec![family | self.level];
        }
        let sizes = self.window_bits << 4 | self.memory_level;
        vec![family | TUNED, (self.strategy as u8) << 4 | self.level, sizes]
    }
}
