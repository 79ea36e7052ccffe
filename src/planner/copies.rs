//! A release's compressed copy: for a client that has no patch, and says that it can decompress.

use patchway_client::wire::{Plan, PlanOption, Release};
use patchway_delta::{Effort, Encoding};

use super::{patch_option, saves_enough};
use crate::catalog::{PatchKey, PatchRecord, Product, ReleaseRecord};

/// A smaller file would save less than a job and a blob are worth. A folder's archive always gains,
/// by its headers.
const MIN_SIZE: u64 = 256 << 10;
/// Whatever a patch has to save, a copy that saves less is not worth the room on a device.
pub const MIN_SAVING_PERCENT: u8 = 10;
/// A sample is judged quickly, and by itself.
const MIN_SAMPLE_SAVING_PERCENT: u8 = 2;
/// zstd's level for a draft, and for a release that is too large for any other.
const QUICK_LEVEL: i32 = 3;
/// The level for a release of up to each size. Each takes a worker about half a minute at most.
const LEVELS: [(u64, i32); 3] = [(48 << 20, 19), (192 << 20, 15), (768 << 20, 9)];

/// `None` if the release is to have no copy.
pub fn key(record: &ReleaseRecord) -> Option<PatchKey> {
    let Release { sha256, size, .. } = record.release;
    let (format, encoding) = (Product::Full, Encoding::Zstd);
    (record.is_folder() || size >= MIN_SIZE).then_some(PatchKey {
        old: sha256,
        new: sha256,
        format,
        encoding,
        max_revision: 0,
    })
}

/// Whether a part of a release gives any hope of a copy.
pub fn compresses(sample: &[u8]) -> bool {
    let len = zstd::bulk::compress(sample, 1).map_or(sample.len(), |compressed| compressed.len());
    saves_enough(len as u64, sample.len() as u64, MIN_SAMPLE_SAVING_PERCENT)
}

pub fn level(size: u64, effort: Effort) -> i32 {
    let fitting = LEVELS.iter().find(|(most, _)| size <= *most || effort == Effort::Best);
    fitting.filter(|_| effort != Effort::Fast).map_or(QUICK_LEVEL, |&(_, level)| level)
}

/// Adds `copy` to `plan` if it is ready, in place of the patches that it beats.
pub fn offer(plan: &mut Plan, copy: &PatchRecord) {
    let Some(option) = patch_option(copy) else { return };
    plan.options.retain(|other| other.is_full() || other.size < option.size);
    if plan.chain.iter().map(|step| step.patch.size).sum::<u64>() >= option.size {
        plan.chain.clear();
    }
    plan.options.push(PlanOption { from_sha256: None, ..option });
    plan.options.sort_by_key(|option| option.size);
}
