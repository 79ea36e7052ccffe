//! Pure decisions: which formats suit a pair, what to build next, and what to offer.

mod chain;
pub mod copies;
pub mod folders;
mod retention;
pub mod revisions;
pub mod rollout;
#[cfg(test)]
mod tests;
mod warnings;

use patchway_client::wire::{Plan, PlanOption, Sha256, Status};
use patchway_delta::{Content, Effort, Format, NATIVE_REVISION};

use crate::catalog::{PatchKey, PatchRecord, PatchState, Product, ReleaseRecord};
pub use chain::PatchGraph;
pub use retention::Retention;
pub use warnings::warnings;

/// The formats that suit a pair of files, the one that tends to be smallest first.
pub fn formats_for(old: Content, new: Content) -> &'static [Format] {
    use Content::{Executable, Folder, Gzip, Image, Zip, Zlib};
    use Format::*;
    match (old, new) {
        (Folder, Folder) => &[Native],
        (Folder, _) | (_, Folder) => &[],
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
    /// The latest revision of the native format that both it and we know.
    native_revision: u32,
}

impl Accepted {
    pub const ALL: Self = Self { formats: None, native_revision: NATIVE_REVISION };

    /// Reads a comma-separated list. Unknown names are skipped: the client may be newer than we are.
    pub fn new(list: &str, native_revision: Option<u32>) -> Self {
        let known = list.split(',').filter_map(|name| name.trim().parse().ok());
        let native_revision = revisions::of_client(native_revision);
        Self { formats: (!list.trim().is_empty()).then(|| known.collect()), native_revision }
    }

    /// What it can apply to a folder.
    pub fn for_folders(&self) -> Self {
        let is_able =
            self.includes(Format::Native) && self.native_revision >= revisions::FOR_FOLDERS;
        Self { formats: Some(Vec::from_iter(is_able.then_some(Format::Native))), ..*self }
    }

    /// Whether it can apply some patches in `format`.
    fn includes(&self, format: Format) -> bool {
        self.formats.as_ref().is_none_or(|formats| formats.contains(&format))
            && (format != Format::Native || self.native_revision >= revisions::FIRST)
    }

    fn can_apply(&self, patch: &PatchRecord) -> bool {
        matches!(patch.key.format, Product::Patch(format) if self.includes(format))
            && patch.revision() <= self.native_revision
    }
}

/// The key of a patch in its format's own encoding, for an applier that knows `native_revision`.
pub fn key(old: Sha256, new: Sha256, format: Format, native_revision: u32) -> PatchKey {
    let max_revision = if format == Format::Native { native_revision } else { 0 };
    PatchKey {
        old,
        new,
        format: Product::Patch(format),
        encoding: format.default_encoding(),
        max_revision,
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
    Build(PatchKey),
    /// The same, but one of an older revision is ready, so the client need not wait.
    Improve(PatchKey),
}

/// Walks the formats that suit the pair and that the client accepts, best first, past those that
/// came to nothing. `patches` are the pair's.
pub fn need<'a>(
    old: &ReleaseRecord,
    new: &ReleaseRecord,
    accepted: &Accepted,
    patches: &'a [PatchRecord],
) -> Need<'a> {
    for &format in formats_for(old.content, new.content) {
        if !accepted.includes(format) {
            continue;
        }
        let key = key(old.release.sha256, new.release.sha256, format, accepted.native_revision);
        let Some(patch) = revisions::serving(&key, patches) else { return Need::Build(key) };
        match patch.state {
            PatchState::Queued | PatchState::Building => return Need::Time(patch),
            PatchState::Ready if revisions::equivalent(&key, patches).is_none() => {
                return Need::Improve(key);
            }
            // Where the better format saves too little, the files have too little in common.
            PatchState::Ready | PatchState::TooLarge => return Need::Nothing,
            PatchState::Unsuitable | PatchState::Failed => {}
        }
    }
    Need::Nothing
}

/// Whether to build `patch` at fast effort first, and again later at `effort`. Among patches, only the
/// native format's efforts differ enough in time to be worth two builds.
pub fn wants_draft(patch: &PatchRecord, effort: Effort) -> bool {
    let level = |effort| copies::level(patch.new_size, effort);
    let is_worth_it = match patch.key.format {
        Product::Patch(format) => format == Format::Native && patch.awaited,
        Product::Full => level(effort) != level(Effort::Fast),
    };
    is_worth_it && !patch.refining && effort != Effort::Fast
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
    let is_best_revision = |patch: &&PatchRecord| {
        let key = PatchKey { max_revision: accepted.native_revision, ..patch.key };
        patch.key.format != Format::Native || revisions::serving(&key, patches) == Some(patch)
    };
    let usable = patches.iter().filter(|patch| accepted.can_apply(patch));
    let mut options: Vec<_> = usable.filter(is_best_revision).filter_map(patch_option).collect();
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
