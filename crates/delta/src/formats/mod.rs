//! The wire formats, and the choice among them.

pub mod bsdiff;
pub mod crau;
pub mod explain;
mod file_by_file;
pub mod puffin;
mod tally;
mod zucchini;

use std::io::{BufRead, Write};

use crate::buffers::tap::tap;
use crate::bytes::Reader;
use crate::compression::Compressor;
use crate::error::check_limit;
use crate::{ApplyOptions, Error, Format, Result, native};

#[cfg(feature = "generate")]
mod generate;
#[cfg(feature = "generate")]
pub use generate::diff;

/// Applies `patch` to `old` and streams the new file to `out`.
///
/// The format, and any xz, zstd or gzip around it, are recognised by magic. After an error, `out`
/// may hold a part of the file. bsdiff, BSDF2 and File-by-File carry no checksum: with those, only
/// a hash of the output proves that `old` was the right file.
pub fn apply(old: &[u8], patch: &[u8], out: &mut dyn Write, options: &ApplyOptions) -> Result<()> {
    if options.public_key.is_some() {
        let format = Format::of_patch(patch)?;
        if !format.can_be_signed() {
            return Err(Error::Signature { reason: format!("a {format} patch is never signed") });
        }
    }
    let mut written = 0;
    let mut out = tap(out, |bytes| {
        written += bytes.len() as u64;
        check_limit("the new file", written, options.max_output)
    });
    match Compressor::of_envelope(patch) {
        Some(compressor) => apply_encoded(old, compressor.decoder(patch)?, &mut out, options),
        None => apply_plain(old, patch, &mut out, options),
    }
}

fn apply_encoded(
    old: &[u8],
    patch: impl BufRead,
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    let mut patch = Reader::new(patch, "the patch");
    // A File-by-File patch is as long as its inflated archive, and is read just once.
    if patch.peek()?.starts_with(file_by_file::MAGIC) {
        return file_by_file::apply(old, patch, out, options);
    }
    apply_plain(old, &decompressed(patch, options)?, out, options)
}

/// All of a patch that has an outer compression. Any other compressed file is refused by its start.
fn decompressed(mut patch: Reader<impl BufRead>, options: &ApplyOptions) -> Result<Vec<u8>> {
    match recognise(patch.peek()?) {
        Err(error @ Error::Unsupported { .. }) => Err(error),
        _ => patch.rest(options.max_expanded),
    }
}

fn apply_plain(
    old: &[u8],
    patch: &[u8],
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    match recognise(patch)? {
        Format::Crau => crau::apply(old, patch, out, options),
        Format::CrauInPlace => crau::in_place::apply(old, patch, out, options),
        Format::Native => native::apply(old, patch, out, options),
        Format::Bsdiff | Format::Bsdf2 => bsdiff::apply(&mut &*old, patch, out, options),
        Format::Zucchini | Format::ZucchiniV1 => zucchini::apply(&mut &*old, patch, out, options),
        Format::Puffin | Format::PuffinZucchini => puffin::apply(old, patch, out, options),
        Format::FileByFile => {
            file_by_file::apply(old, Reader::new(patch, "the patch"), out, options)
        }
    }
}

impl Format {
    /// The format of `patch`, inside any outer compression.
    pub fn of_patch(patch: &[u8]) -> Result<Self> {
        match Compressor::of_envelope(patch) {
            Some(compressor) => {
                recognise(Reader::new(compressor.decoder(patch)?, "the patch").peek()?)
            }
            None => recognise(patch),
        }
    }
}

fn recognise(patch: &[u8]) -> Result<Format> {
    const MAGICS: &[(&[u8], Format)] = &[
        (crau::MAGIC, Format::Crau),
        (native::MAGIC, Format::Native),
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
