//! Finds the options under which liblzma turns a content into given LZMA data.
//!
//! The stream tells the filters, the properties and about the dictionary. That leaves the tuning,
//! of which the presets have nine.

use std::io;

use super::raw::{self, RawEncoder};
use super::settings::{Chain, Filter, Format, MIN_DICT_SIZE, MatchFinder, Options, Tuning};
use crate::buffers::tap::tap;
use crate::options::Monitor;
use crate::{Error, Result};

const KIB: u32 = 1 << 10;
const MIB: u32 = 1 << 20;

/// The tunings, the most common first, each with the dictionary that makes it the likeliest.
const TUNINGS: [(Tuning, Option<u32>); 10] = [
    (Tuning::PRESET_6, None),
    (Tuning::EXTREME, None),
    (Tuning::PRESET_0, Some(256 * KIB)),
    (Tuning::new(MatchFinder::Hc4, 128, 8), Some(MIB)), // -1
    (Tuning::PRESET_2, Some(2 * MIB)),
    (Tuning::new(MatchFinder::Hc4, 273, 48), Some(4 * MIB)), // -3
    (Tuning::new(MatchFinder::Bt4, 16, 0), Some(4 * MIB)),   // -4
    (Tuning::new(MatchFinder::Bt4, 32, 0), None),            // -5
    (Tuning::new(MatchFinder::Bt4, 192, 0), None),           // -3e and -5e
    (Tuning::new(MatchFinder::Bt4, 273, 0), None),           // --lzma2=nice=273
];

/// Content goes to the encoder in pieces of this size, so that a trial can stop early.
const PIECE_LEN: usize = 2 << 10;
/// How much content a screening covers. It lies within the first chunk.
const SCREENED_LEN: usize = 32 << 10;
/// What the range coder writes when a chunk ends, and would not have written otherwise.
const FLUSH_LEN: usize = 5;
/// Trials that fail may compress the content once over, and this much more.
const SPARE_WORK: usize = 4 << 20;
/// Up to this dictionary, the match finder's hash table has its least size.
const LEAST_HASH_DICT: u32 = 128 * KIB;
/// A content up to this long is first tried with no more dictionary than it fills.
const SHORT_LEN: usize = 256 << 10;

/// LZMA data, and what its headers tell of it.
pub struct Search<'a> {
    pub filters: &'a [Filter],
    pub format: Format,
    pub properties: u8,
    /// As declared, which is rounded up to 2ⁿ or 3 × 2ⁿ.
    pub dict_size: u32,
    pub data: &'a [u8],
    /// The range coder's bytes of the first LZMA2 chunk.
    pub first_chunk: Option<&'a [u8]>,
    pub content: &'a [u8],
    /// The longest content among the blocks that should come out with the same options.
    pub longest: usize,
    pub monitor: Monitor<'a>,
}

impl Search<'_> {
    /// Options that were seen to give all of the data.
    pub fn options(&self, hint: Option<Tuning>) -> Option<Options> {
        let mut tunings = TUNINGS;
        tunings.sort_by_key(|&(_, dict_size)| dict_size != Some(self.dict_size));
        let others = tunings.into_iter().map(|(tuning, _)| tuning).filter(|&it| Some(it) != hint);
        let (equivalent, mut wasted) = (self.equivalent_dict_size(), 0);
        for tuning in hint.into_iter().chain(others) {
            let options = |dict_size| Options { dict_size, properties: self.properties, tuning };
            if Some(tuning) != hint && !self.passes_screening(options(equivalent)) {
                continue;
            }
            let short = self.short_dict_size().filter(|&size| size < equivalent / 4).map(options);
            if let Some(short) = short.filter(|&short| self.trial(short).is_ok()) {
                return Some(short);
            }
            let Err(reached) = self.trial(options(equivalent)) else {
                return Some(options(equivalent));
            };
            // A tuning that holds until the dictionary is nearly full is the right one.
            if reached > self.least_dict_size() as usize
                && let Some(narrow) = self.narrowest_dict_size(equivalent).map(options)
            {
                match self.trial(narrow) {
                    Ok(()) => return Some(narrow),
                    Err(reached) => wasted += reached,
                }
            }
            wasted += reached;
            if wasted > self.content.len() + SPARE_WORK || self.monitor.check().is_err() {
                break;
            }
        }
        None
    }

    /// The least dictionary that is sure to act like the declared one. It holds all the content,
    /// and it has a hash table of the same size, since collisions use up a search's depth.
    fn equivalent_dict_size(&self) -> u32 {
        let same_hash = match self.dict_size.next_power_of_two() {
            ..=LEAST_HASH_DICT => self.dict_size,
            // liblzma gives 64 MiB the table of 32 MiB.
            size if size == 64 * MIB => size / 4 + 1,
            size => size / 2 + 1,
        };
        let filled = (self.longest as u64).next_multiple_of(LEAST_HASH_DICT.into());
        filled.clamp(same_hash.into(), self.dict_size.into()) as u32
    }

    /// A dictionary with a smaller hash table, which for a short content mostly changes nothing.
    fn short_dict_size(&self) -> Option<u32> {
        let size = || (self.longest as u32).next_power_of_two().max(LEAST_HASH_DICT);
        (self.longest <= SHORT_LEN).then(size)
    }

    /// Anything less would have been declared as less.
    fn least_dict_size(&self) -> u32 {
        self.dict_size / 3 * 2
    }

    /// The least round dictionary, below `tried`, that every match of the data lies within.
    fn narrowest_dict_size(&self, tried: u32) -> Option<u32> {
        let unit = if self.dict_size > 2 * MIB { MIB } else { KIB };
        let least = self.least_dict_size().max(MIN_DICT_SIZE);
        let sizes: Vec<u32> = (least / unit + 1..tried.div_ceil(unit)).map(|n| n * unit).collect();
        let is_too_narrow = |&size: &u32| {
            let chain = self.chain(Options::decoding(size, self.properties, u64::MAX));
            raw::decode(chain, self.data, self.content.len() as u64, &mut |_| ()).is_err()
        };
        // Most streams use all of their dictionary, which the widest size shows soonest.
        let is_any_enough = !is_too_narrow(sizes.last()?);
        is_any_enough.then(|| sizes[sizes.partition_point(is_too_narrow)])
    }

    /// LZMA2 shows nothing until a chunk is full. LZMA1 writes the same bytes, as they come.
    fn passes_screening(&self, options: Options) -> bool {
        let Some(chunk) = self.first_chunk else { return true };
        let mut expected = &chunk[..chunk.len().saturating_sub(FLUSH_LEN)];
        let format = Format::Lzma1 { has_end_marker: false, content_len: None };
        let Ok(mut encoder) = RawEncoder::new(Chain { format, ..self.chain(options) }) else {
            return false;
        };
        self.content.chunks(PIECE_LEN).take(SCREENED_LEN / PIECE_LEN).all(|piece| {
            let mut bytes = Vec::new();
            let is_written = encoder.write(piece, &mut bytes).is_ok();
            bytes.truncate(expected.len());
            is_written && expected.split_off(..bytes.len()) == Some(&bytes)
        })
    }

    /// Compresses the content until a byte is wrong, and then tells how much content that took.
    fn trial(&self, options: Options) -> Result<(), usize> {
        let (mut expected, mut reached) = (self.data, 0);
        let compare = |bytes: &[u8]| {
            expected = expected.strip_prefix(bytes).ok_or(Error::Cancelled)?;
            self.monitor.check()
        };
        let compress = || {
            let mut sink = io::sink();
            let (mut encoder, mut out) =
                (RawEncoder::new(self.chain(options))?, tap(&mut sink, compare));
            for piece in self.content.chunks(PIECE_LEN) {
                reached += piece.len();
                encoder.write(piece, &mut out)?;
            }
            encoder.finish(&mut out)
        };
        if compress().is_ok() && expected.is_empty() { Ok(()) } else { Err(reached) }
    }

    fn chain(&self, options: Options) -> Chain<'_> {
        Chain { filters: self.filters, format: self.format, options }
    }
}
