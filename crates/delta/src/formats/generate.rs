//! The way into every generator.

use std::io::{self, Write};
use std::ops::Range;

use super::{bsdiff, crau, file_by_file, native, puffin, zucchini};
use crate::compression::{Codec, xz_in_halves};
use crate::matching::resemblance::{Sketch, Wanted};
use crate::options::Stage;
use crate::{DiffOptions, Effort, Encoding, Error, Format, Result};

/// xz takes most of the time of a File-by-File patch, which is as long as the inflated archive. Two
/// blocks use two cores, and cost about 1%. A longer patch could not spare the memory for buffers.
const HALVED_LENS: Range<usize> = 2 << 20..256 << 20;

/// Blocks cannot refer to each other, so the halves may share at most one part in this many.
const MAX_SHARED_PART: usize = 32;

/// Writes to `out` a patch that turns `old` into `new`.
pub fn diff(old: &[u8], new: &[u8], out: &mut dyn Write, options: &DiffOptions) -> Result<()> {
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
    // A payload's blobs wait in a temporary file; any other patch is built in memory.
    let mut payload = |generate: Generator<_>| {
        let payload: crau::Payload = threads.install(|| generate(old, new, options))?;
        payload.write(options.signing_key, out)
    };
    let generate: Generator<_> = match format {
        Format::Crau => return payload(crau::generate),
        Format::CrauInPlace => return payload(crau::in_place::generate),
        Format::Native => native::generate,
        Format::Bsdiff | Format::Bsdf2 => bsdiff::generate,
        Format::FileByFile => file_by_file::generate,
        Format::Puffin | Format::PuffinZucchini => puffin::generate,
        Format::Zucchini | Format::ZucchiniV1 => zucchini::generate,
    };
    let patch = threads.install(|| encode(generate(old, new, options)?, encoding, options))?;
    Ok(out.write_all(&patch)?)
}

type Generator<T> = fn(&[u8], &[u8], &DiffOptions) -> Result<T>;

fn encode(patch: Vec<u8>, encoding: Encoding, options: &DiffOptions) -> Result<Vec<u8>> {
    let codec = match encoding {
        Encoding::None => return Ok(patch),
        Encoding::Xz => Codec::Xz,
        Encoding::Zstd => Codec::Zstd,
    };
    let stage = Stage::start(options.progress, "compressing", patch.len() as u64);
    let (len, effort) = (patch.len(), options.effort);
    let produce = |encoder: &mut dyn Write| {
        patch
            .chunks(1 << 18)
            .try_for_each(|chunk| encoder.write_all(chunk).inspect(|()| stage.advance(chunk.len())))
    };
    let is_slow =
        codec == Codec::Xz && options.format == Format::FileByFile && HALVED_LENS.contains(&len);
    Ok(match is_slow && effort != Effort::Best && halves_are_unrelated(&patch) {
        true => xz_in_halves(len, effort, produce)?,
        false => codec.compress_from(len, effort, produce)?,
    })
}

fn halves_are_unrelated(patch: &[u8]) -> bool {
    let (first, second) = patch.split_at(patch.len() / 2);
    let (first, second) = rayon::join(|| Sketch::of(first), || Sketch::of(second));
    let content = Wanted::new([&first, &second]);
    let shared = Wanted::new([&second]).found_in(&first);
    shared * MAX_SHARED_PART <= content.found_in(&first) + content.found_in(&second)
}
