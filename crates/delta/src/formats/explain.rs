//! Where the bytes of a patch went, worked out from the patch alone.

use super::recognise::{Decoded, decode, recognise};
use super::{bsdiff, crau, file_by_file, puffin, zucchini};
use crate::bytes::Reader;
use crate::compression::Compressor;
use crate::explanation::{Breakdown, Explanation};
use crate::native;
use crate::{ApplyOptions, Format, Result};

/// Says where the bytes of `patch` went.
///
/// It reads the patch's structure, and at most `options.max_expanded` decompressed bytes. Only
/// [`apply`](crate::apply) proves that a patch is sound.
///
/// # Errors
///
/// As for `apply`, if the patch is corrupt, unsupported or over a limit.
pub fn explain(patch: &[u8], options: &ApplyOptions) -> Result<Explanation> {
    let size = patch.len() as u64;
    let envelope = Compressor::of_envelope(patch);
    let (format, breakdown) = match decode(patch, options)? {
        Decoded::Streamed(patch) => {
            (Format::FileByFile, file_by_file::explain(patch, true, options)?)
        }
        Decoded::Whole(patch) => explain_plain(&patch, envelope.is_some(), options)?,
    };
    let Breakdown { sections, parts, estimated } =
        if envelope.is_some() { breakdown.compressed_to(size) } else { breakdown };
    let encoding = envelope.map_or("none", Compressor::name);
    let (memory, work) = native::needs(patch).unzip();
    Ok(Explanation {
        format,
        encoding,
        size,
        estimated,
        sections,
        parts,
        memory,
        work: work.flatten(),
    })
}

/// `encoded` says that `patch` came out of an outer compression.
fn explain_plain(
    patch: &[u8],
    encoded: bool,
    options: &ApplyOptions,
) -> Result<(Format, Breakdown)> {
    let format = recognise(patch)?;
    let breakdown = match format {
        Format::Crau | Format::CrauInPlace => crau::explain(patch)?,
        Format::Native => native::explain(patch)?,
        Format::Bsdiff | Format::Bsdf2 => bsdiff::explain(patch)?,
        Format::Zucchini | Format::ZucchiniV1 => zucchini::explain(patch, encoded)?,
        Format::Puffin | Format::PuffinZucchini => puffin::explain(patch, options)?,
        Format::FileByFile => {
            file_by_file::explain(Reader::new(patch, "the patch"), encoded, options)?
        }
    };
    Ok((format, breakdown))
}
