//! Pure decisions: which formats suit a pair, what to build next, and what to offer.

mod chain;
mod retention;
pub mod rollout;
#[cfg(test)]
mod tests;
mod warnings;

use patchway_client::wire::{Plan, PlanOption, Sha256, Status};
use patchway_delta::{Content, Effort, Format, NATIVE_REVISION};

use crate::catalog::{PatchRecord, PatchState, ReleaseRecord};
pub use chain::PatchGraph;
pub use retention::Retention;
pub use warnings::warnings;

/// The formats that suit a pair of files, the one that tends to be smallest first.
pub fn formats_for(old: Content, new: Content) -> &'static [Format] {
    use Content::{Executable, Gzip, Image, Zip, Zlib};
    use Format::*;
    match (old, new) {
        (Zip, Zip) => &[Native, FileByFile, PuffinZucchini, Puffin, Bsdf2, Bsdiff],
        // File-by-File needs stock zlib's output, which few gzip files are.
        (Zip | Gzip, Zip | Gzip) => &[Native, PuffinZucchini, Puffin, FileByFile, Bsdf2, Bsdiff],
        (Zlib, Zlib) => &[Native, PuffinZucchini, Puffin, Bsdf2, Bsdiff],
        (Executable, Executable) => &[Native, Zucchini, ZucchiniV1, Bsdf2, Bsdiff],
        (Image, Image) => &[Native, Crau, CrauInPlace, Bsdf2, Bsdiff, Zucchini, ZucchiniV1],
        // A partition may hold anything, and the device that updates it may know only payloads.
        _ => &[Native, Bsdf2, Bsdiff, Zucchini, ZucchiniV1, Crau, CrauInPlace],
    }
}

/// The patches that a client can apply.
#[derive(Clone, Debug)]
pub struct Accepted {
    /// `None` if it named none.
    formats: Option<Vec<Format>>,
    /// The latest revision of the native format that it knows, if it said.
    native_revision: Option<u32>,
}

impl Accepted {
    pub const ALL: Self = Self { formats: None, native_revision: None };

    /// Reads a comma-separated list. Unknown names are skipped: the client may be newer than we are.
    pub fn new(list: &str, native_revision: Option<u32>) -> Self {
        let known = list.split(',').filter_map(|name| name.trim().parse().ok());
        Self { formats: (!list.trim().is_empty()).then(|| known.collect()), native_revision }
    }

    /// Whether it can apply `patch` or, if that is not built, what we would build in `format`.
    fn includes(&self, format: Format, patch: Option<&PatchRecord>) -> bool {
        let revision = patch.and_then(|patch| patch.built?.revision).unwrap_or(NATIVE_REVISION);
        self.formats.as_ref().is_none_or(|formats| formats.contains(&format))
            && (format != Format::Native
                || self.native_revision.is_none_or(|known| known >= revision))
    }
}

/// What a client's best patch still needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need<'a> {
    /// It is ready, or there will be none.
    Nothing,
    /// It is in the queue.
    Time(&'a PatchRecord),
    /// Nobody has asked for it yet.
    Build(Format),
}

/// Walks the `suitable` formats that the client accepts, best first, past those that came to
/// nothing. `patches` are the pair's.
pub fn need<'a>(suitable: &[Format], accepted: &Accepted, patches: &'a [PatchRecord]) -> Need<'a> {
    for &format in suitable {
        let patch = patches.iter().find(|patch| {
            patch.key.format == format && patch.key.encoding == format.default_encoding()
        });
        if !accepted.includes(format, patch) {
            continue;
        }
        let Some(patch) = patch else { return Need::Build(format) };
        match patch.state {
            PatchState::Queued | PatchState::Building => return Need::Time(patch),
            // Where the better format saves too little, the files have too little in common.
            PatchState::Ready | PatchState::TooLarge => return Need::Nothing,
            PatchState::Unsuitable | PatchState::Failed => {}
        }
    }
    Need::Nothing
}

/// Whether to build `patch` at fast effort first, and again later at `effort`. Only the native
/// format's efforts differ enough in time to be worth two builds.
pub fn wants_draft(patch: &PatchRecord, effort: Effort) -> bool {
    patch.key.format == Format::Native && patch.awaited && !patch.refining && effort != Effort::Fast
}

/// Whether a patch is smaller than the full file by at least `min_percent` of it.
pub fn saves_enough(patch_size: u64, full_size: u64, min_percent: u8) -> bool {
    let saved = u128::from(full_size.saturating_sub(patch_size));
    saved > 0 && saved * 100 >= u128::from(full_size) * u128::from(min_percent)
}

/// The plan for a client that has the release `old`, given the patches from there to `new`.
pub fn plan(
    new: &ReleaseRecord,
    old: Option<&ReleaseRecord>,
    accepted: &Accepted,
    patches: &[PatchRecord],
) -> Plan {
    let target = new.target();
    let mut options: Vec<_> = patches
        .iter()
        .filter(|patch| accepted.includes(patch.key.format, Some(patch)))
        .filter_map(patch_option)
        .collect();
    options.sort_by_key(|option| option.size);
    options.push(PlanOption::full(&target, blob_url(target.sha256)));
    let (status, current) = match old {
        Some(old) if old.release.sha256 == target.sha256 => (Status::UpToDate, None),
        _ => (Status::Update, old.filter(|old| old.signature.is_some()).map(ReleaseRecord::target)),
    };
    Plan { status, target, current, chain: Vec::new(), options, pending: false }
}

/// Where clients download a blob.
pub fn blob_url(sha256: Sha256) -> String {
    format!("/v1/blobs/{sha256}")
}

fn patch_option(patch: &PatchRecord) -> Option<PlanOption> {
    patch.ready().map(|built| PlanOption {
        format: patch.key.format.to_string(),
        encoding: patch.key.encoding.to_string(),
        from_sha256: Some(patch.key.old),
        url: blob_url(built.sha256),
        sha256: built.sha256,
        size: built.size,
    })
}
