//! Pure decisions: which formats suit a pair, what to build next, and what to offer.

#[cfg(test)]
mod tests;

use patchway_client::wire::{Plan, PlanOption, Release, Sha256, Status, Target};
use patchway_delta::{Content, Format};

use crate::catalog::{PatchRecord, PatchState};

/// The formats that suit a pair of files, the one that tends to be smallest first.
pub fn formats_for(old: Content, new: Content) -> &'static [Format] {
    use Content::{Executable, Gzip, Zip, Zlib};
    use Format::*;
    match (old, new) {
        (Zip, Zip) => &[FileByFile, PuffinZucchini, Puffin, Bsdf2, Bsdiff],
        // File-by-File needs stock zlib's output, which few gzip files are.
        (Zip | Gzip, Zip | Gzip) => &[PuffinZucchini, Puffin, FileByFile, Bsdf2, Bsdiff],
        (Zlib, Zlib) => &[PuffinZucchini, Puffin, Bsdf2, Bsdiff],
        (Executable, Executable) => &[Zucchini, ZucchiniV1, Bsdf2, Bsdiff],
        _ => &[Bsdf2, Bsdiff, Zucchini, ZucchiniV1],
    }
}

/// The formats that a client can apply.
#[derive(Clone, Debug)]
pub enum Accepted {
    /// It named none.
    All,
    Only(Vec<Format>),
}

impl Accepted {
    /// Reads a comma-separated list. Unknown names are skipped: the client may be newer than we are.
    pub fn from_list(list: &str) -> Self {
        if list.trim().is_empty() {
            return Self::All;
        }
        Self::Only(list.split(',').filter_map(|name| name.trim().parse().ok()).collect())
    }

    fn includes(&self, format: Format) -> bool {
        match self {
            Self::All => true,
            Self::Only(formats) => formats.contains(&format),
        }
    }
}

/// What a client's best patch still needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    /// It is ready, or there will be none.
    Nothing,
    /// It is in the queue.
    Time,
    /// Nobody has asked for it yet.
    Build(Format),
}

/// Walks the `suitable` formats that the client accepts, best first, past those that came to
/// nothing. `patches` are the pair's.
pub fn need(suitable: &[Format], accepted: &Accepted, patches: &[PatchRecord]) -> Need {
    for &format in suitable.iter().filter(|&&format| accepted.includes(format)) {
        let patch = patches.iter().find(|patch| {
            patch.key.format == format && patch.key.encoding == format.default_encoding()
        });
        match patch.map(|patch| patch.state) {
            None => return Need::Build(format),
            Some(PatchState::Queued | PatchState::Building) => return Need::Time,
            // Where the better format saves too little, the files have too little in common.
            Some(PatchState::Ready | PatchState::TooLarge) => return Need::Nothing,
            Some(PatchState::Unsuitable | PatchState::Failed) => {}
        }
    }
    Need::Nothing
}

/// Whether a patch is smaller than the full file by at least `min_percent` of it.
pub fn saves_enough(patch_size: u64, full_size: u64, min_percent: u8) -> bool {
    let saved = u128::from(full_size.saturating_sub(patch_size));
    saved > 0 && saved * 100 >= u128::from(full_size) * u128::from(min_percent)
}

/// The plan for a client that has the file `have`, given the patches from there to `target`.
pub fn plan(
    target: &Release,
    have: Option<Sha256>,
    accepted: &Accepted,
    patches: &[PatchRecord],
    pending: bool,
) -> Plan {
    let target =
        Target { version: target.version.clone(), sha256: target.sha256, size: target.size };
    let mut options: Vec<_> = patches
        .iter()
        .filter(|patch| accepted.includes(patch.key.format))
        .filter_map(patch_option)
        .collect();
    options.sort_by_key(|option| option.size);
    options.push(PlanOption::full(&target, blob_url(target.sha256)));
    let status = if have == Some(target.sha256) { Status::UpToDate } else { Status::Update };
    Plan { status, target, options, pending }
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
