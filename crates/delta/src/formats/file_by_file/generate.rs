//! Carries out a plan: builds both blobs and writes the delta between them.

use std::ops::Range;

use super::format::{Header, MAX_BLOB_LEN, Recompression};
use super::plan::{Opened, plan};
use crate::formats::bsdiff::Delta;
use crate::matching::{Costs, Matcher};
use crate::{DiffOptions, Error, Result};

pub fn generate(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    check_size(old.len().max(new.len()))?;
    let plan = plan(old, new, options)?;
    let inflations = plan.old.iter().map(|opened| widen(&opened.range)).collect();
    let (opened, settings): (_, Vec<_>) = plan.new.into_iter().unzip();
    let (old_blob, _) = expand(old, plan.old)?;
    let (new_blob, plain_ranges) = expand(new, opened)?;
    let recompressions = plain_ranges.iter().zip(settings);

    let matcher = Matcher::new(Costs::BSDIFF, options.effort, options.monitor());
    let delta = Delta::new(&old_blob, &new_blob, &matcher)?;
    let header = Header {
        old_blob_len: old_blob.len() as u64,
        inflations,
        recompressions: recompressions
            .map(|(range, settings)| Recompression { range: widen(range), settings })
            .collect(),
        new_blob_len: new_blob.len() as u64,
        delta_len: delta.interleaved_len() as u64,
    };
    let mut patch = header.to_bytes();
    patch.reserve_exact(delta.interleaved_len());
    delta.write_interleaved(&mut patch)?;
    Ok(patch)
}

/// The blob of `archive`, and where in it the content of each opened stream lies.
fn expand(archive: &[u8], opened: Vec<Opened>) -> Result<(Vec<u8>, Vec<Range<usize>>)> {
    let len = opened.iter().fold(archive.len(), |len, it| len + it.plain.len() - it.range.len());
    check_size(len)?;
    let (mut blob, mut ranges) = (Vec::with_capacity(len), Vec::new());
    let mut at = 0;
    for Opened { range, plain } in opened {
        blob.extend_from_slice(&archive[at..range.start]);
        ranges.push(blob.len()..blob.len() + plain.len());
        blob.extend(plain);
        at = range.end;
    }
    blob.extend_from_slice(&archive[at..]);
    Ok((blob, ranges))
}

fn check_size(len: usize) -> Result<()> {
    if len as u64 > MAX_BLOB_LEN {
        let reason = format!("File-by-File stops at 2 GiB, and an archive needs {len} bytes");
        return Err(Error::unsuitable(reason));
    }
    Ok(())
}

fn widen(range: &Range<usize>) -> Range<u64> {
    range.start as u64..range.end as u64
}
