//! What decides liblzma's output: the filters, and the options of LZMA itself.

use crate::bytes::Fields;
#[cfg(feature = "generate")]
use crate::bytes::put_varint;
use crate::codec::MAX_DICTIONARY;
use crate::codec::blocks::RecipeReader;
use crate::error::ensure;
use crate::{Error, Result};

pub const MIN_DICT_SIZE: u32 = 4096;
/// lc=3, lp=0 and pb=2, as in every preset.
pub const DEFAULT_PROPERTIES: u8 = 0x5d;

const DELTA_ID: u8 = 0x03;
/// x86, PowerPC, IA-64, ARM, ARM-Thumb, SPARC, ARM64 and RISC-V.
const BCJ_IDS: std::ops::RangeInclusive<u8> = 0x04..=0x0b;
const MAX_NICE_LEN: u64 = 273;
/// That of the extreme presets. It bounds the work that a recipe can ask for.
const MAX_DEPTH: u64 = 512;

/// A filter that comes before LZMA2, as a block's header has it.
#[derive(Debug, Clone, PartialEq)]
pub struct Filter {
    pub id: u8,
    properties: Vec<u8>,
}

impl Filter {
    pub fn read(fields: &mut RecipeReader) -> Result<Self> {
        let (id, properties) = (fields.u8()?, fields.counted()?);
        let is_known = match properties.len() {
            1 => id == DELTA_ID,
            0 | 4 => BCJ_IDS.contains(&id),
            _ => false,
        };
        ensure!(is_known, "an xz block has the unknown filter {id}");
        Ok(Self { id, properties: properties.to_vec() })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend([self.id, self.properties.len() as u8]);
        out.extend(&self.properties);
    }

    /// `None` for a BCJ filter.
    pub fn delta_distance(&self) -> Option<u32> {
        (self.id == DELTA_ID).then(|| u32::from(self.properties[0]) + 1)
    }

    pub fn start_offset(&self) -> u32 {
        self.properties.u32_at(0).unwrap_or(0)
    }
}

/// Under liblzma's numbers. As in the presets, hash chains go with the fast mode, and the binary
/// tree with the normal one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum MatchFinder {
    Hc3 = 0x03,
    Hc4 = 0x04,
    Bt4 = 0x14,
}

/// How hard the encoder looks for matches. No header tells it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Tuning {
    pub match_finder: MatchFinder,
    pub nice_len: u16,
    /// With 0, it follows from `nice_len`.
    pub depth: u16,
}

impl Tuning {
    pub const PRESET_0: Self = Self::new(MatchFinder::Hc3, 128, 4);
    pub const PRESET_2: Self = Self::new(MatchFinder::Hc4, 273, 24);
    /// Also 7, 8 and 9, which differ in the dictionary alone.
    pub const PRESET_6: Self = Self::new(MatchFinder::Bt4, 64, 0);
    /// Every extreme preset but 3 and 5.
    pub const EXTREME: Self = Self::new(MatchFinder::Bt4, 273, 512);

    pub const fn new(match_finder: MatchFinder, nice_len: u16, depth: u16) -> Self {
        Self { match_finder, nice_len, depth }
    }

    pub fn nanos_per_byte(self) -> u64 {
        let (nice_len, depth) = (u64::from(self.nice_len), u64::from(self.depth));
        match self.match_finder {
            // A depth of 0 leaves it to liblzma.
            MatchFinder::Hc3 | MatchFinder::Hc4 if depth == 0 => 70 + 2 * (4 + nice_len / 4),
            MatchFinder::Hc3 | MatchFinder::Hc4 => 70 + 2 * depth,
            MatchFinder::Bt4 => 200 + 3 * nice_len.min(64) + nice_len / 2 + depth / 4,
        }
    }
}

/// The options of LZMA. A decoder heeds the dictionary's size, and for LZMA1 the properties.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Options {
    /// What the coder sets aside, which may be less than the stream declares.
    pub dict_size: u32,
    /// `(pb * 5 + lp) * 9 + lc`, as both formats pack them.
    pub properties: u8,
    pub tuning: Tuning,
}

impl Options {
    /// For decoding at most `content_len` bytes, which need no longer a dictionary.
    pub fn decoding(dict_size: u32, properties: u8, content_len: u64) -> Self {
        let dict_size = (content_len.min(dict_size.into()) as u32).max(MIN_DICT_SIZE);
        Self { dict_size, properties, tuning: Tuning::PRESET_6 }
    }

    pub fn read(recipe: &mut RecipeReader) -> Result<Self> {
        let [properties, finder] = recipe.array()?;
        let finders = [MatchFinder::Hc3, MatchFinder::Hc4, MatchFinder::Bt4];
        let finder = finders.into_iter().find(|&known| known as u8 == finder);
        let finder =
            finder.ok_or_else(|| Error::corrupt("a recipe has an unknown match finder"))?;
        let (nice_len, depth, dict_size) = (recipe.varint()?, recipe.varint()?, recipe.varint()?);
        ensure!(
            nice_len <= MAX_NICE_LEN && depth <= MAX_DEPTH && dict_size <= MAX_DICTIONARY,
            "a recipe has LZMA options that are out of range"
        );
        let tuning = Tuning::new(finder, nice_len as u16, depth as u16);
        Ok(Self { dict_size: dict_size as u32, properties, tuning })
    }

    #[cfg(feature = "generate")]
    pub fn write(self, recipe: &mut Vec<u8>) {
        recipe.extend([self.properties, self.tuning.match_finder as u8]);
        put_varint(recipe, self.tuning.nice_len.into());
        put_varint(recipe, self.tuning.depth.into());
        put_varint(recipe, self.dict_size.into());
    }
}

/// How the symbols of LZMA are wrapped.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Format {
    /// One run of the range coder. An encoder writes the end marker; a decoder allows it, and
    /// requires it unless it is told `content_len`.
    Lzma1 { has_end_marker: bool, content_len: Option<u64> },
    /// Chunks of at most 64 KiB, which hold at most 2 MiB.
    Lzma2,
}

/// A raw coder's filters, from the content's side to the stream's.
#[derive(Clone, Copy)]
pub struct Chain<'a> {
    pub filters: &'a [Filter],
    pub format: Format,
    pub options: Options,
}

/// The most memory that an encoder takes. Generator and applier must agree on it, whatever their
/// liblzma, so it is not asked of that.
pub fn encoder_memory(Chain { options, .. }: Chain) -> u64 {
    /// The coder's state, the filters, the small hash tables, and the slack of the window.
    const FIXED: u64 = 2 << 20;
    let dictionary = u64::from(options.dict_size);
    let links = if options.tuning.match_finder == MatchFinder::Bt4 { 8 } else { 4 } * dictionary;
    // There is a word for every two bytes of the dictionary, and past 32 MiB for every four.
    let rounded = dictionary.next_power_of_two();
    let heads = if rounded > 32 << 20 { rounded } else { 2 * rounded };
    FIXED + dictionary * 3 / 2 + links + heads
}
