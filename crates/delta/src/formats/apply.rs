//! The way into every applier.

use std::io::Write;

use super::recognise::{Decoded, decode, recognise};
use super::{bsdiff, crau, file_by_file, puffin, zucchini};
use crate::buffers::tap::tap;
use crate::bytes::Reader;
use crate::error::check_limit;
use crate::{ApplyOptions, Error, Format, Result, folder, native};

/// Applies `patch` to `old` and streams the new file to `out`.
///
/// The format, and any xz, zstd or gzip around it, are recognised by magic. After an error, `out`
/// may hold a part of the file. bsdiff, BSDF2 and File-by-File carry no checksum: with those, only
/// a hash of the output proves that `old` was the right file.
///
/// # Errors
///
/// [`Error::Corrupt`], [`Error::WrongOld`] or [`Error::Signature`] if an input is not what it
/// should be; [`Error::Unsupported`] or [`Error::Limit`] if the patch asks for more than this build
/// or the options allow; [`Error::Io`] if `out` cannot be written; [`Error::Cancelled`].
pub fn apply(old: &[u8], patch: &[u8], out: &mut dyn Write, options: &ApplyOptions) -> Result<()> {
    options.monitor().check()?;
    if options.public_key.is_some() {
        let format = Format::of_patch(patch)?;
        if !format.can_be_signed() {
            return Err(Error::Signature { reason: format!("a {format} patch is never signed") });
        }
    }
    let mut written = 0;
    let out = &mut tap(out, |bytes| {
        options.monitor().check()?;
        written += bytes.len() as u64;
        check_limit("the new file", written, options.max_output)
    });
    let patch: &[u8] = &match decode(patch, options)? {
        Decoded::Streamed(patch) => return file_by_file::apply(old, patch, out, options),
        Decoded::Whole(patch) => patch,
    };
    match recognise(patch)? {
        Format::Crau => crau::apply(old, patch, out, options),
        Format::CrauInPlace => crau::in_place::apply(old, patch, out, options),
        Format::Native if folder::Patch::is_one(patch) => {
            folder::Patch::parse(patch)?.apply_to_archive(old, out, options)
        }
        Format::Native => native::apply(&[old], patch, out, options),
        Format::Bsdiff | Format::Bsdf2 => bsdiff::apply(&mut &*old, patch, out, options),
        Format::Zucchini | Format::ZucchiniV1 => zucchini::apply(&mut &*old, patch, out, options),
        Format::Puffin | Format::PuffinZucchini => puffin::apply(old, patch, out, options),
        Format::FileByFile => {
            file_by_file::apply(old, Reader::new(patch, "the patch"), out, options)
        }
    }
}
