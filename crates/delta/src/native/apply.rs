//! Checks the old file, flattens it, and rebuilds the new file from the deltas' output.

use std::io::{BufWriter, Write};

use sha2::{Digest, Sha256};

use super::delta;
use super::digests::{Filler, list};
use super::format::{Identity, Patch};
use super::open::flatten;
use super::open::tree::Tree;
use super::parameters::Frame;
use super::rebuild::{Limits, Scatter, rebuild};
use crate::buffers::pieces::Pieces;
use crate::buffers::pipe::pipe;
use crate::buffers::tap::tap;
use crate::error::{check_limit, ensure};
use crate::options::Stage;
use crate::{ApplyOptions, Error, Result};

/// Headers are short, and are gathered into writes of this length.
const BUFFER_LEN: usize = 64 << 10;
/// Deflate makes at most this many bytes of one.
const MAX_DEFLATE_RATIO: u64 = 1032;
/// A window may take time for each byte of its sources. So all but the last write at least one byte
/// for this many of those.
const MAX_SOURCE_PER_BYTE: u64 = 16;

/// `old` is one file, or several that are each a segment.
pub fn apply(
    old: &[&[u8]],
    patch: &[u8],
    out: &mut dyn Write,
    options: &ApplyOptions,
) -> Result<()> {
    let patch = Patch::parse(patch)?;
    check_limit("the new file", patch.new.len, options.max_output)?;
    check_limit("the memory that the patch needs", patch.memory.total(), options.max_memory)?;
    if let Some(work) = patch.work.filter(|&work| work > options.max_work) {
        return Err(Error::TooSlow { work, limit: options.max_work });
    }
    let (len, expected) = (old.iter().map(|it| it.len() as u64).sum::<u64>(), patch.old.len);
    if len != expected {
        return Err(Error::wrong_old(format!("it has {len} bytes instead of {expected}")));
    }
    if patch.old != Identity::of(old) {
        return Err(Error::wrong_old("its SHA-256 is not the one that the patch was made for"));
    }

    let tree = Tree::of_old(old, &patch.old_arrangement, patch.choices, patch.memory.old, options)?;
    let flat_old = flatten(&tree, &[], patch.parameters).bytes;
    let stage = Stage::start(options.monitor(), "applying", patch.new.len);
    let (mut sha256, mut left) = (Sha256::new(), patch.new.len);
    let mut out = BufWriter::with_capacity(BUFFER_LEN, out);
    let mut new = tap(&mut out, |bytes| {
        ensure!(bytes.len() as u64 <= left, "it makes a longer file than its header states");
        left -= bytes.len() as u64;
        sha256.update(bytes);
        if !bytes.is_empty() {
            stage.advance(bytes.len())?;
        }
        Ok(())
    });
    // Other codecs, and streams inside streams, can expand without end.
    let max_content =
        patch.new.len.saturating_mul(MAX_DEFLATE_RATIO).saturating_add(options.max_expanded);
    let work = patch.work.and_then(|work| work.as_nanos().try_into().ok()).unwrap_or(u64::MAX);
    let limits = Limits::new(patch.memory.new, max_content, work);
    limits.memory.take(patch.new_arrangement.scatter_memory())?;
    let flat_len = patch.windows.iter().fold(0, |sum, window| window.len.saturating_add(sum));
    let (digests, demand) = list::read(patch.digests, flat_len, patch.parameters, &limits.memory)?;
    let write_flat =
        |out: &mut dyn Write| decode(&flat_old, &patch, &mut Filler::new(out, &digests, demand)?);
    let mut segments = Scatter::new(&patch.new_arrangement, &mut new);
    if patch.transforms == 0 {
        write_flat(&mut segments)?;
    } else {
        let (revision, originals) = (patch.parameters.revision, tree.originals());
        pipe(write_flat, |flat| rebuild(flat, revision, &originals, &limits, &mut segments))?;
    }
    drop(new);
    ensure!(left == 0, "it makes a shorter file than its header states");
    out.flush()?;
    ensure!(sha256.finalize()[..] == patch.new.sha256, "the new file has the wrong SHA-256");
    Ok(())
}

/// Writes flat new, with placeholders for its derived digests.
pub(super) fn decode(old: &Pieces, patch: &Patch, out: &mut dyn Write) -> Result<()> {
    for (window, count) in patch.windows.iter().zip(1..) {
        let end = window.sources.last().map(|last| last.end);
        ensure!(end <= Some(old.len()), "a window's source is out of range");
        let selected = end.map(|_| old.select(&window.sources));
        let old = selected.as_ref().unwrap_or(old);
        ensure!(
            count == patch.windows.len() || old.len() as u64 / MAX_SOURCE_PER_BYTE <= window.len,
            "a window is too short for its sources"
        );
        let too_large = |_| Error::unsupported("a file this large");
        let new_len = isize::try_from(window.len).map_err(too_large)? as usize;
        let (parameters, max_memory) = (patch.parameters, patch.memory.delta);
        let frame = Frame { parameters, old_len: old.len(), new_len, max_memory };
        delta::decode(old, window.delta, frame, out)?;
    }
    Ok(())
}
