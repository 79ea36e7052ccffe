//! The way into every generator.

use std::io::{self, Write};

use super::{bsdiff, file_by_file, native, puffin, zucchini};
use crate::compression::Codec;
use crate::options::Stage;
use crate::{DiffOptions, Encoding, Error, Format, Result};

/// Writes to `out` a patch that turns `old` into `new`.
pub fn diff(old: &[u8], new: &[u8], out: &mut dyn Write, options: &DiffOptions) -> Result<()> {
    let format = options.format;
    let encoding = options.encoding.unwrap_or(format.default_encoding());
    if !format.accepts(encoding) {
        let reason = format!("{format} compresses itself, and takes no {encoding} encoding");
        return Err(Error::unsupported(reason));
    }
    let threads = rayon::ThreadPoolBuilder::new().num_threads(options.threads).build();
    let patch = threads.map_err(io::Error::other)?.install(|| {
        let patch = match format {
            Format::Native => native::generate(old, new, options)?,
            Format::Bsdiff | Format::Bsdf2 => bsdiff::generate(old, new, options)?,
            Format::FileByFile => file_by_file::generate(old, new, options)?,
            Format::Puffin | Format::PuffinZucchini => puffin::generate(old, new, options)?,
            Format::Zucchini | Format::ZucchiniV1 => zucchini::generate(old, new, options)?,
        };
        encode(patch, encoding, options)
    })?;
    Ok(out.write_all(&patch)?)
}

fn encode(patch: Vec<u8>, encoding: Encoding, options: &DiffOptions) -> Result<Vec<u8>> {
    let codec = match encoding {
        Encoding::None => return Ok(patch),
        Encoding::Xz => Codec::Xz,
        Encoding::Zstd => Codec::Zstd,
    };
    let stage = Stage::start(options.progress, "compressing", patch.len() as u64);
    Ok(codec.compress_from(patch.len(), options.effort, |encoder| {
        patch
            .chunks(1 << 18)
            .try_for_each(|chunk| encoder.write_all(chunk).inspect(|()| stage.advance(chunk.len())))
    })?)
}
