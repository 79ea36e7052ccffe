//! The way into every generator.

use std::io::{self, Write};

use super::{bsdiff, crau, file_by_file, puffin, zucchini};
use crate::buffers::tap::tap;
use crate::compression::Compressor;
use crate::options::Stage;
use crate::revision::Revision;
use crate::{DiffOptions, Encoding, Error, Format, Result, folder, native};

/// Writes to `out` a patch that turns `old` into `new`.
///
/// # Errors
///
/// [`Error::Unsuitable`] or [`Error::Limit`] if this format cannot serve the pair, though another
/// might; [`Error::Unsupported`] if the options contradict each other; [`Error::Io`] if `out` or a
/// temporary file cannot be written; [`Error::Cancelled`].
pub fn diff(old: &[u8], new: &[u8], out: &mut dyn Write, options: &DiffOptions) -> Result<()> {
    options.monitor().check()?;
    let format = options.format;
    let encoding = options.encoding.unwrap_or(format.default_encoding());
    if !format.accepts(encoding) {
        let reason = format!("{format} compresses itself, and takes no {encoding} encoding");
        return Err(Error::unsupported(reason));
    }
    if options.signing_key.is_some() && !format.can_be_signed() {
        return Err(Error::unsupported(format!("{format} has no place for a signature")));
    }
    let threads = rayon::ThreadPoolBuilder::new().num_threads(options.threads).build();
    let threads = threads.map_err(io::Error::other)?;
    let out = &mut tap(out, |_| options.monitor().check());
    // A payload's blobs wait in a temporary file; any other patch is built in memory.
    let mut payload = |generate: Generator<_>| {
        let payload: crau::Payload = threads.install(|| generate(old, new, options))?;
        payload.write(options.signing_key, out)
    };
    let generate: Generator<_> = match format {
        Format::Crau => return payload(crau::generate),
        Format::CrauInPlace => return payload(crau::in_place::generate),
        Format::Native => native_for_file_or_folder,
        Format::Bsdiff | Format::Bsdf2 => bsdiff::generate,
        Format::FileByFile => file_by_file::generate,
        Format::Puffin | Format::PuffinZucchini => puffin::generate,
        Format::Zucchini | Format::ZucchiniV1 => zucchini::generate,
    };
    let patch = threads.install(|| encode(generate(old, new, options)?, encoding, options))?;
    Ok(out.write_all(&patch)?)
}

type Generator<T> = fn(&[u8], &[u8], &DiffOptions) -> Result<T>;

fn native_for_file_or_folder(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    if options.revision > Revision::One as u32
        && let Some(patch) = folder::patch::generate(old, new, options)?
    {
        return Ok(patch);
    }
    native::generate(old, new, options)
}

fn encode(patch: Vec<u8>, encoding: Encoding, options: &DiffOptions) -> Result<Vec<u8>> {
    let compressor = match encoding {
        Encoding::None => return Ok(patch),
        Encoding::Xz => Compressor::Xz,
        Encoding::Zstd => Compressor::Zstd,
    };
    let stage = Stage::start(options.monitor(), "compressing", patch.len() as u64);
    compressor.envelop(&patch, options.effort, &stage)
}
