//! The .lzma format, or "LZMA alone": a header of 13 bytes, and one run of LZMA1.

use std::io::Write;

use super::raw::{self, RawEncoder};
#[cfg(feature = "generate")]
use super::search::Search;
use super::settings::{Chain, DEFAULT_PROPERTIES, Format, MIN_DICT_SIZE, Options, encoder_memory};
use crate::Result;
use crate::bytes::Fields;
#[cfg(feature = "generate")]
use crate::bytes::put_varint;
#[cfg(feature = "generate")]
use crate::codec::Hints;
use crate::codec::blocks::{for_each_piece, recipe_reader};
use crate::codec::{Codec, Cost, DecodeError, Decoded, Feed, Lengths, MAX_DICTIONARY, Original};

const HEADER_LEN: usize = 13;
const UNKNOWN_LEN: u64 = u64::MAX;
/// xz takes a file with a longer content for something else.
const MAX_CONTENT_LEN: u64 = 1 << 38;
/// All that LZMA1 makes of no content: an end marker.
const EMPTY_DATA: &[u8] = b"\x00\x83\xff\xfb\xff\xff\xc0\x00\x00\x00";

/// An .lzma stream.
pub struct Lzma;

#[derive(Clone, Copy)]
struct Header {
    properties: u8,
    dict_size: u32,
    content_len: Option<u64>,
}

impl Header {
    /// The header that `bytes` start with, and what follows it, if an encoder could have written
    /// them. The format has no real magic, so this is what turns away nearly every chance hit.
    fn parse(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (properties, dict_size, len) = (*bytes.first()?, bytes.u32_at(1)?, bytes.u64_at(5)?);
        let data = &bytes[HEADER_LEN..];
        // Encoders round the dictionary up to 2ⁿ or 3 × 2ⁿ, or to whole mebibytes.
        let is_round = dict_size >= MIN_DICT_SIZE
            && (dict_size >> dict_size.trailing_zeros() <= 3 || dict_size % (1 << 20) == 0);
        // The range coder starts with a zero byte, and a clear bit for the literal that comes
        // first. Four more zeros would be a row of like literals, where any encoder has a match.
        let starts_well = matches!(data, [0, ..0x80, ..]) && data.u32_at(1) != Some(0);
        let is_plausible = is_round
            && (len == UNKNOWN_LEN || (1..MAX_CONTENT_LEN).contains(&len))
            && (starts_well || data.starts_with(EMPTY_DATA));
        let content_len = (len != UNKNOWN_LEN).then_some(len);
        is_plausible.then_some((Self { properties, dict_size, content_len }, data))
    }

    fn bytes(self) -> Vec<u8> {
        let len = self.content_len.unwrap_or(UNKNOWN_LEN);
        [&[self.properties][..], &self.dict_size.to_le_bytes(), &len.to_le_bytes()].concat()
    }

    fn format(self, has_end_marker: bool) -> Format {
        Format::Lzma1 { has_end_marker, content_len: self.content_len }
    }

    /// The chain that decodes up to `limit` bytes.
    fn decoder(self, has_end_marker: bool, limit: u64) -> Chain<'static> {
        let len = limit.saturating_add(raw::READ_AHEAD).min(self.content_len.unwrap_or(u64::MAX));
        let options = Options::decoding(self.dict_size, self.properties, len);
        Chain { filters: &[], format: self.format(has_end_marker), options }
    }
}

struct Recipe {
    header: Header,
    has_end_marker: bool,
    options: Options,
}

impl Recipe {
    fn read(recipe: &[u8]) -> Result<Self> {
        let mut recipe = recipe_reader(recipe);
        let (options, dict_size) = (Options::read(&mut recipe)?, recipe.u32_le()?);
        let (content_len, has_end_marker) = (recipe.varint()?.checked_sub(1), recipe.u8()? != 0);
        recipe.finish()?;
        let header = Header { properties: options.properties, dict_size, content_len };
        Ok(Self { header, has_end_marker, options })
    }

    #[cfg(feature = "generate")]
    fn bytes(&self) -> Vec<u8> {
        let mut recipe = Vec::new();
        self.options.write(&mut recipe);
        recipe.extend(self.header.dict_size.to_le_bytes());
        put_varint(&mut recipe, self.header.content_len.map_or(0, |len| len + 1));
        recipe.push(self.has_end_marker.into());
        recipe
    }

    fn encoder(&self) -> Chain<'static> {
        let format = self.header.format(self.has_end_marker);
        Chain { filters: &[], format, options: self.options }
    }
}

impl Codec for Lzma {
    fn name(&self) -> &'static str {
        "LZMA"
    }

    /// The usual properties, and a dictionary in multiples of 64 KiB.
    fn magics(&self) -> &'static [&'static [u8]] {
        &[&[DEFAULT_PROPERTIES, 0, 0]]
    }

    /// Chance bytes soon name a match that lies before the start. A small dictionary shows it.
    fn may_start(&self, bytes: &[u8]) -> bool {
        Header::parse(bytes).is_some_and(|(header, data)| {
            let decoded = raw::decode(header.decoder(true, 0), data, 0, &mut |_| ());
            !matches!(decoded, Err(DecodeError::Broken))
        })
    }

    fn decode(&self, bytes: &[u8], limit: u64, emit: &mut dyn FnMut(&[u8])) -> Decoded<Lengths> {
        let (header, data) = Header::parse(bytes).ok_or(DecodeError::Broken)?;
        if u64::from(header.dict_size) > MAX_DICTIONARY {
            return Err(DecodeError::TooWide);
        }
        if header.content_len.is_some_and(|len| len > limit) {
            return Err(DecodeError::TooLong);
        }
        let lengths = raw::decode(header.decoder(true, limit), data, limit, emit)?;
        Ok(Lengths { stream: HEADER_LEN + lengths.stream, ..lengths })
    }

    #[cfg(feature = "generate")]
    fn decoder_memory(&self, stream: &[u8]) -> u64 {
        let chain = Header::parse(stream).map(|(header, _)| header.decoder(true, u64::MAX));
        chain.map_or(0, |chain| u64::from(chain.options.dict_size) + super::DECODER_STATE)
    }

    #[cfg(feature = "generate")]
    fn analyse(&self, stream: &[u8], content: &[u8], hints: Hints) -> Option<Vec<u8>> {
        let (header, data) = Header::parse(stream)?;
        let len = content.len() as u64;
        if u64::from(header.dict_size) > MAX_DICTIONARY {
            return None;
        }
        // Decoding tells this far sooner than a trial, which would fail at its very end.
        let has_end_marker = header.content_len.is_none()
            || raw::decode(header.decoder(false, len), data, len, &mut |_| ()).is_err();
        let search = Search {
            filters: &[],
            format: header.format(has_end_marker),
            properties: header.properties,
            dict_size: header.dict_size,
            data,
            first_chunk: None,
            content,
            longest: content.len(),
            monitor: hints.monitor,
        };
        let last = hints.last.and_then(|last| Recipe::read(last).ok());
        let options = search.options(last.map(|last| last.options.tuning))?;
        Some(Recipe { header, has_end_marker, options }.bytes())
    }

    fn replay(
        &self,
        recipe: &[u8],
        _: Option<Original>,
        out: &mut dyn Write,
        feed: Feed,
    ) -> Result<()> {
        let recipe = Recipe::read(recipe)?;
        let mut encoder = RawEncoder::new(recipe.encoder())?;
        out.write_all(&recipe.header.bytes())?;
        for_each_piece(feed, |piece| encoder.write(piece, out))?;
        encoder.finish(out)
    }

    fn cost(&self, recipe: &[u8]) -> Cost {
        let Ok(recipe) = Recipe::read(recipe) else { return Cost::default() };
        let nanos_per_byte = recipe.options.tuning.nanos_per_byte();
        Cost { memory: encoder_memory(recipe.encoder()), nanos_per_byte, ..Cost::default() }
    }
}
