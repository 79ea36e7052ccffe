//! Writes one block of an .xz stream, whatever the blocks around it.

use std::io::Write;

use super::block::{END, FIRST_STORED, Header, STORED, padding};
use super::check::{Check, Hasher};
use super::raw::RawEncoder;
#[cfg(feature = "generate")]
use super::settings::Tuning;
use super::settings::{Chain, Format, Options, encoder_memory};
use crate::Result;
use crate::codec::blocks::{Compressor, Encoder, Method, RecipeReader, buffer};

/// The most bytes in a stored chunk.
const STORED_LEN: usize = 64 << 10;
/// An encoder that need not hold its output passes it on after this much content.
const PIECE_LEN: usize = 64 << 10;
/// Covers a header, a check, and the chunks that liblzma holds back.
const OUTPUT_SLACK: u64 = 192 << 10;

#[derive(Clone, PartialEq)]
pub struct BlockMethod {
    pub check: Check,
    pub header: Header,
    /// Without them, the content is stored in full chunks. liblzma falls back on that when a block
    /// outgrows its buffer.
    pub options: Option<Options>,
}

impl BlockMethod {
    fn chain(&self) -> Option<Chain<'_>> {
        let filters = &self.header.filters;
        self.options.map(|options| Chain { filters, format: Format::Lzma2, options })
    }

    /// How much of the content's output an encoder holds. Lengths in the header hold up all of it.
    fn held_len(&self, len: u64) -> u64 {
        if self.header.states_lengths() { len } else { len.min(PIECE_LEN as u64) }
    }
}

/// LZMA2 stores what it cannot shrink, for a few bytes in each chunk.
fn output_bound(len: u64) -> u64 {
    len.saturating_add(len / 1024 + OUTPUT_SLACK)
}

impl Method for BlockMethod {
    #[cfg(feature = "generate")]
    type Setting = Tuning;

    fn read(recipe: &mut RecipeReader) -> Result<Self> {
        let (check, header) = (Check::from_id(recipe.u8()?)?, Header::read(recipe, false)?);
        let options = if recipe.u8()? == 0 { None } else { Some(Options::read(recipe)?) };
        Ok(Self { check, header, options })
    }

    #[cfg(feature = "generate")]
    fn write(&self, recipe: &mut Vec<u8>) {
        recipe.push(self.check as u8);
        self.header.write(&[], recipe);
        recipe.push(self.options.is_some().into());
        self.options.inspect(|options| options.write(recipe));
    }

    #[cfg(feature = "generate")]
    fn setting(&self) -> Option<Tuning> {
        self.options.map(|options| options.tuning)
    }

    fn nanos_per_byte(&self) -> u64 {
        self.options.map_or(2, |options| options.tuning.nanos_per_byte())
    }
}

impl Compressor for BlockMethod {
    type Output = Encoded;

    fn compress(&self, content: &[u8]) -> Result<Encoded> {
        let mut encoder = BlockEncoder::new(self, content.len() as u64)?;
        encoder.push(content)?;
        Box::new(encoder).finish()
    }

    fn memory(&self, len: u64) -> u64 {
        self.chain().map_or(STORED_LEN as u64, encoder_memory).saturating_add(output_bound(len))
    }

    fn encoder(&self, len: u64) -> Result<Box<dyn Encoder<Encoded>>> {
        Ok(Box::new(BlockEncoder::new(self, self.held_len(len))?))
    }

    fn encoder_memory(&self, len: u64) -> u64 {
        self.memory(self.held_len(len))
    }
}

/// A block, and its record in the index.
pub struct Encoded {
    /// Those that the encoder has not passed on.
    pub bytes: Vec<u8>,
    pub unpadded_len: u64,
    pub content_len: u64,
}

struct BlockEncoder {
    header: Header,
    lzma: Option<RawEncoder>,
    /// Without LZMA, the content of the next stored chunk.
    unstored: Vec<u8>,
    hasher: Hasher,
    bytes: Vec<u8>,
    passed_len: u64,
    content_len: u64,
}

impl BlockEncoder {
    fn new(method: &BlockMethod, held_len: u64) -> Result<Self> {
        let mut bytes = buffer(output_bound(held_len))?;
        bytes.extend(method.header.bytes(0, 0)?);
        Ok(Self {
            header: method.header.clone(),
            lzma: method.chain().map(RawEncoder::new).transpose()?,
            unstored: Vec::with_capacity(if method.options.is_none() { STORED_LEN } else { 0 }),
            hasher: method.check.hasher(),
            bytes,
            passed_len: 0,
            content_len: 0,
        })
    }

    fn push(&mut self, mut content: &[u8]) -> Result<()> {
        self.hasher.update(content);
        self.content_len += content.len() as u64;
        if let Some(lzma) = &mut self.lzma {
            return lzma.write(content, &mut self.bytes);
        }
        while let Some(filling) = content.split_off(..STORED_LEN - self.unstored.len()) {
            self.unstored.extend_from_slice(filling);
            self.store_chunk();
        }
        self.unstored.extend_from_slice(content);
        Ok(())
    }

    fn store_chunk(&mut self) {
        if let Some(len_less_one) = self.unstored.len().checked_sub(1) {
            self.bytes.push(if self.data_len() == 0 { FIRST_STORED } else { STORED });
            self.bytes.extend((len_less_one as u16).to_be_bytes());
            self.bytes.append(&mut self.unstored);
        }
    }

    fn data_len(&self) -> u64 {
        self.passed_len + self.bytes.len() as u64 - self.header.len() as u64
    }
}

impl Encoder<Encoded> for BlockEncoder {
    fn write(&mut self, content: &[u8], out: &mut dyn Write) -> Result<()> {
        for piece in content.chunks(PIECE_LEN) {
            self.push(piece)?;
            if !self.header.states_lengths() {
                out.write_all(&self.bytes)?;
                self.passed_len += self.bytes.len() as u64;
                self.bytes.clear();
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> Result<Encoded> {
        if let Some(lzma) = self.lzma.take() {
            lzma.finish(&mut self.bytes)?;
        } else {
            self.store_chunk();
            self.bytes.push(END);
        }
        let data_len = self.data_len();
        let Self { header, hasher, mut bytes, content_len, .. } = *self;
        if header.states_lengths() {
            bytes[..header.len()].copy_from_slice(&header.bytes(data_len, content_len)?);
        }
        let check = hasher.finish();
        let unpadded_len = data_len + (header.len() + check.len()) as u64;
        bytes.extend([padding(data_len), &check].concat());
        Ok(Encoded { bytes, unpadded_len, content_len })
    }
}
