//! Removes a patch's outer compression, and tells its format.

use std::borrow::Cow;
use std::io::BufRead;

use super::{bsdiff, crau, file_by_file, puffin, zucchini};
use crate::bytes::Reader;
use crate::compression::Compressor;
use crate::{ApplyOptions, Error, Format, Result, native};

/// A patch without its outer compression.
pub enum Decoded<'a> {
    /// A compressed File-by-File patch is as long as its inflated archive and is read just once, so
    /// it is decompressed as it is read.
    Streamed(Reader<Box<dyn BufRead + 'a>>),
    Whole(Cow<'a, [u8]>),
}

/// Decompresses `patch` if need be. A compressed file that is no patch is refused by its start.
pub fn decode<'a>(patch: &'a [u8], options: &ApplyOptions) -> Result<Decoded<'a>> {
    let Some(compressor) = Compressor::of_envelope(patch) else {
        return Ok(Decoded::Whole(patch.into()));
    };
    let mut patch = Reader::new(compressor.decoder(patch)?, "the patch");
    match recognise(patch.peek()?) {
        Ok(Format::FileByFile) => Ok(Decoded::Streamed(patch)),
        Err(error @ Error::Unsupported { .. }) => Err(error),
        _ => Ok(Decoded::Whole(patch.rest(options.max_expanded)?.into())),
    }
}

impl Format {
    /// The format of `patch`, inside any outer compression.
    ///
    /// # Errors
    ///
    /// [`Error::Unsupported`] if its magic is unknown, and [`Error::Corrupt`] if its start is
    /// damaged.
    pub fn of_patch(patch: &[u8]) -> Result<Self> {
        match Compressor::of_envelope(patch) {
            Some(compressor) => {
                recognise(Reader::new(compressor.decoder(patch)?, "the patch").peek()?)
            }
            None => recognise(patch),
        }
    }
}

/// The format of a patch that has no outer compression, by its magic.
pub fn recognise(patch: &[u8]) -> Result<Format> {
    const MAGICS: &[(&[u8], Format)] = &[
        (crau::MAGIC, Format::Crau),
        (native::MAGIC, Format::Native),
        (crate::folder::patch::MAGIC, Format::Native),
        (bsdiff::BSDIFF40_MAGIC, Format::Bsdiff),
        (bsdiff::BSDF2_MAGIC, Format::Bsdf2),
        (file_by_file::MAGIC, Format::FileByFile),
        (puffin::MAGIC, Format::Puffin),
        (zucchini::V1_MAGIC, Format::ZucchiniV1),
        (zucchini::MAGIC, Format::Zucchini),
    ];
    match MAGICS.iter().find(|(magic, _)| patch.starts_with(magic)) {
        Some((_, Format::Crau)) => crau::format_of(patch),
        Some((_, Format::Puffin)) => Ok(puffin::format_of(patch)),
        Some(&(_, format)) => Ok(format),
        None if MAGICS.iter().any(|(magic, _)| magic.starts_with(patch)) => {
            Err(Error::corrupt("the patch is truncated"))
        }
        None => Err(Error::unsupported(format!(
            "no known patch format starts with \"{}\"",
            patch[..patch.len().min(8)].escape_ascii()
        ))),
    }
}
