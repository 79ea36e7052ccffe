//! Chooses a chunk's operation. Its content says which deltas are worth trying.

use std::ops::Range;

use super::format::Kind;
use crate::compression::Compressor;
use crate::formats::{bsdiff, puffin, zucchini};
use crate::{DiffOptions, Effort, Format, Result, container, executable};

/// Up to this many bytes, trying one more candidate costs next to nothing.
const SMALL_LEN: usize = 128 << 10;
/// A delta this many times smaller than its chunk is not going to lose to plain compression.
const CLEAR_WIN: usize = 12;
/// What a Zucchini applier may hold for one executable: both versions, and the old references.
const MAX_ZUCCHINI_MEMORY: usize = 44 << 20;
const MEMORY_PER_REFERENCE: usize = 24;

pub type Encoded = (Kind, Vec<u8>);

/// The smallest operation that was tried. `source_cost` is what naming `old` adds to the manifest.
pub fn encode(
    old: &[u8],
    new: &[u8],
    reading_orders: &[Vec<Range<usize>>; 2],
    source_cost: usize,
    options: &DiffOptions,
) -> Result<Encoded> {
    let delta = if old.is_empty() { None } else { Some(delta(old, new, reading_orders, options)?) };
    match delta {
        Some(delta) if (delta.1.len() + source_cost) * CLEAR_WIN <= new.len() => Ok(delta),
        Some(delta) => {
            let plain = replacement(new, options)?;
            Ok(if delta.1.len() + source_cost < plain.1.len() { delta } else { plain })
        }
        None => replacement(new, options),
    }
}

fn delta(
    old: &[u8],
    new: &[u8],
    reading_orders: &[Vec<Range<usize>>; 2],
    options: &DiffOptions,
) -> Result<Encoded> {
    let options = &DiffOptions { format: Format::Crau, progress: None, ..*options };
    let mut tried = Vec::new();
    let has_deflate = |bytes| !container::embedded_deflate_streams(bytes).is_empty();
    if has_deflate(old) && has_deflate(new) {
        match puffin::generate_for_blocks(old, new, reading_orders, options) {
            Err(error) if error.is_unsuitable() => {}
            patch => tried.push((Kind::Puffdiff, patch?)),
        }
    }
    let paired_len = paired_executables_len(old, new);
    let is_puffed = !tried.is_empty();
    if paired_len > 0 && (!is_puffed || paired_len * 4 >= new.len()) {
        let patch = zucchini::generate(old, new, options)?;
        tried.push((
            Kind::Zucchini,
            Compressor::Brotli.compress(&patch, options.effort, options.monitor())?,
        ));
    }
    // Puffin is bsdiff wherever it finds nothing to puff, but Zucchini is not.
    let is_covered = is_puffed || paired_len * 2 >= new.len();
    if !is_covered || new.len() <= SMALL_LEN || options.effort == Effort::Best {
        tried.push(plain_bsdiff(bsdiff::generate(old, new, options)?));
    }
    Ok(smallest(tried))
}

/// A BSDF2 patch whose streams all came out as bzip2 is a classic one but for its magic.
fn plain_bsdiff(mut patch: Vec<u8>) -> Encoded {
    if patch[bsdiff::BSDF2_MAGIC.len()..].starts_with(&[1; 3]) {
        patch[..bsdiff::BSDIFF40_MAGIC.len()].copy_from_slice(bsdiff::BSDIFF40_MAGIC);
        return (Kind::SourceBsdiff, patch);
    }
    (Kind::BrotliBsdiff, patch)
}

/// How many new bytes lie in changed executables that Android's Zucchini knows; none if one of them
/// is too much for a device's memory.
fn paired_executables_len(old: &[u8], new: &[u8]) -> usize {
    let pairs = zucchini::executable_pairs(old, new, false);
    let fits = pairs.iter().all(|pair| {
        let old = &old[pair.old.clone()];
        let references = executable::parse(old).map(|it| it.references(old)).unwrap_or_default();
        let count: usize = references.iter().map(Vec::len).sum();
        old.len() + pair.new.len() + count * MEMORY_PER_REFERENCE <= MAX_ZUCCHINI_MEMORY
    });
    if fits { pairs.iter().map(|pair| pair.new.len()).sum() } else { 0 }
}

fn replacement(new: &[u8], options: &DiffOptions) -> Result<Encoded> {
    let compress =
        |compressor: Compressor| compressor.compress(new, options.effort, options.monitor());
    let bzip2 = || compress(Compressor::Bzip2).map(|blob| (Kind::ReplaceBz, blob));
    if new.iter().all(|&byte| byte == 0) {
        return bzip2();
    }
    let mut tried = vec![(Kind::ReplaceXz, compress(Compressor::Xz)?)];
    if new.len() <= SMALL_LEN || options.effort == Effort::Best {
        tried.push(bzip2()?);
    }
    let best = smallest(tried);
    Ok(if best.1.len() < new.len() { best } else { (Kind::Replace, new.to_vec()) })
}

fn smallest(tried: Vec<Encoded>) -> Encoded {
    tried.into_iter().min_by_key(|it| it.1.len()).expect("at least one candidate")
}
