//! Compresses one block of a bzip2 stream, by making a stream of it.

use bzip2::{Action, Compress, Compression, Status};

use super::bits::{Lone, blocks_place};
use super::border::{BYTES_PER_LEVEL, Fill};
use crate::codec::blocks::{Border, Compressor, Method, RecipeReader, buffer};
use crate::codec::fingerprint::{Fingerprint, probe};
use crate::error::ensure;
use crate::{Error, Result};

pub const LEVELS: std::ops::RangeInclusive<u8> = 1..=9;
/// bzip2's own. It chooses between two sorts that give the same order.
const WORK_FACTOR: u32 = 30;
/// The sort takes eight times the capacity of a block, and this much in tables.
const TABLES_MEMORY: u64 = 400 << 10;

pub static FINGERPRINT: Fingerprint =
    Fingerprint::new("bzip2", 0x025c_9ac9, || compress(1, &probe(6000)));

#[derive(Clone, PartialEq)]
pub struct BlockMethod {
    pub level: u8,
    /// False for a last block with one byte past its border. A stream that is compressed in a
    /// single call has no block of its own for that byte.
    pub heeds_border: bool,
}

impl Method for BlockMethod {
    #[cfg(feature = "generate")]
    type Setting = ();

    fn read(recipe: &mut RecipeReader) -> Result<Self> {
        let [level, heeds_border] = recipe.array()?;
        ensure!(LEVELS.contains(&level), "a recipe has the unknown bzip2 level {level}");
        Ok(Self { level, heeds_border: heeds_border != 0 })
    }

    #[cfg(feature = "generate")]
    fn write(&self, recipe: &mut Vec<u8>) {
        recipe.extend([self.level, self.heeds_border.into()]);
    }

    #[cfg(feature = "generate")]
    fn setting(&self) -> Option<()> {
        Some(())
    }

    #[cfg(feature = "generate")]
    fn finds_its_border(&self) -> bool {
        self.heeds_border
    }

    fn nanos_per_byte(&self) -> u64 {
        100
    }
}

impl Compressor for BlockMethod {
    type Output = Lone;

    fn compress(&self, content: &[u8]) -> Result<Lone> {
        FINGERPRINT.check()?;
        let stream = compress(self.level, content)?;
        let place = blocks_place(&stream).expect("bzip2 ends every stream");
        Ok(Lone { stream, place })
    }

    fn memory(&self, _: u64) -> u64 {
        8 * capacity(self.level) + TABLES_MEMORY + output_bound(self.level)
    }

    fn border(&self) -> Option<Border> {
        let mut fill = Fill::new(self.level);
        self.heeds_border.then(|| Box::new(move |content: &[u8]| fill.border(content)) as Border)
    }
}

fn capacity(level: u8) -> u64 {
    u64::from(level) * u64::from(BYTES_PER_LEVEL)
}

/// Twice the growth that bzip2's manual allows for.
fn output_bound(level: u8) -> u64 {
    capacity(level) + capacity(level) / 50 + 1200
}

fn compress(level: u8, content: &[u8]) -> Result<Vec<u8>> {
    let mut stream = buffer(output_bound(level))?;
    let mut compressor = Compress::new(Compression::new(level.into()), WORK_FACTOR);
    match compressor.compress_vec(content, &mut stream, Action::Finish) {
        Ok(Status::StreamEnd) => Ok(stream),
        _ => Err(Error::corrupt("a recipe overfills a bzip2 block")),
    }
}
