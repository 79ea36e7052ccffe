//! Which of liblz4's compressors is called, and how hard it tries.

use std::ops::RangeInclusive;

#[cfg(feature = "generate")]
use crate::bytes::put_varint;
use crate::codec::blocks::RecipeReader;
use crate::{Error, Result};

const HIGH_LEVELS: RangeInclusive<u64> = 3..=12;
/// A recipe has a level of HC as it is, an acceleration added to this, and 0 for no compression.
const ACCELERATION_BASE: u64 = *HIGH_LEVELS.end();
const MAX_ACCELERATION: u64 = 65_537;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Level {
    Fast {
        acceleration: u32,
    },
    /// LZ4 HC.
    High(u8),
}

impl Level {
    #[cfg(feature = "generate")]
    pub const DEFAULT: Self = Self::Fast { acceleration: 1 };

    pub fn read(recipe: &mut RecipeReader) -> Result<Option<Self>> {
        let code = recipe.varint()?;
        match code.saturating_sub(ACCELERATION_BASE) {
            0 if code == 0 => Ok(None),
            0 if HIGH_LEVELS.contains(&code) => Ok(Some(Self::High(code as u8))),
            step @ 1..=MAX_ACCELERATION => Ok(Some(Self::Fast { acceleration: step as u32 })),
            _ => Err(Error::corrupt(format!("a recipe has the unknown LZ4 level {code}"))),
        }
    }

    #[cfg(feature = "generate")]
    pub fn write(level: Option<Self>, recipe: &mut Vec<u8>) {
        let code = level.map_or(0, |level| match level {
            Self::Fast { acceleration } => ACCELERATION_BASE + u64::from(acceleration),
            Self::High(level) => level.into(),
        });
        put_varint(recipe, code);
    }

    pub fn nanos_per_byte(level: Option<Self>) -> u64 {
        match level {
            None => 1,
            Some(Self::Fast { .. }) => 4,
            Some(Self::High(level @ ..10)) => 4 * u64::from(level),
            Some(Self::High(level)) => 30 * u64::from(level - 8),
        }
    }
}
