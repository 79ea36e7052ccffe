//! Which of a pair's patches answers a request, given the revisions of the native format.
//!
//! A key holds the newest revision that its patch may need, and the built patch is stamped with the
//! lowest that it does need. So a patch that was built under one key often serves another. Other
//! formats have the one revision 0.

use patchway_delta::NATIVE_REVISION;

use crate::catalog::{PatchKey, PatchRecord, PatchState};

/// What every released applier knows.
pub const FIRST: u32 = 1;

/// The first that has patches between folders.
pub const FOR_FOLDERS: u32 = 2;

/// The revision to serve to a client that names `named`. 0 means no native patch.
pub fn of_client(named: Option<u32>) -> u32 {
    named.unwrap_or(FIRST).min(NATIVE_REVISION)
}

/// The patch for a client that asks for `key`: the smallest ready one that it can apply, else a job
/// that may give it one, else the one that shows that there will be none. `None` if `key` is to be
/// built.
pub fn serving<'a>(key: &PatchKey, patches: &'a [PatchRecord]) -> Option<&'a PatchRecord> {
    best(key, patches.iter())
}

/// The patch that makes it needless to build `key`: its own, or one of a newer key that is or may
/// yet be the same.
pub fn equivalent<'a>(key: &PatchKey, patches: &'a [PatchRecord]) -> Option<&'a PatchRecord> {
    best(key, patches.iter().filter(|patch| patch.key.max_revision >= key.max_revision))
}

/// What to build for an admin who names no revision: `newest`, unless a patch serves every client
/// already, or that one is known not to.
pub fn for_all_clients(newest: PatchKey, patches: &[PatchRecord]) -> PatchKey {
    let first = PatchKey { max_revision: newest.max_revision.min(FIRST), ..newest };
    let is_ready = |patch: &PatchRecord| patch.key == newest && patch.ready().is_some();
    let otherwise = if patches.iter().any(is_ready) { first } else { newest };
    serving(&first, patches).map_or(otherwise, |patch| patch.key)
}

/// The patches that differ from `key` in their revision at most.
pub fn variants<'a>(
    key: &PatchKey,
    patches: impl Iterator<Item = &'a PatchRecord> + Clone,
) -> impl Iterator<Item = &'a PatchRecord> + Clone {
    patches.filter(|patch| PatchKey { max_revision: key.max_revision, ..patch.key } == *key)
}

fn best<'a>(
    key: &PatchKey,
    patches: impl Iterator<Item = &'a PatchRecord> + Clone,
) -> Option<&'a PatchRecord> {
    let wanted = key.max_revision;
    let variants = variants(key, patches);
    let ready = variants
        .clone()
        .filter(|patch| patch.revision() <= wanted)
        .filter_map(|patch| Some((patch.ready()?.size, patch)))
        .min_by_key(|(size, patch)| (*size, patch.revision()));
    let pending = variants.clone().filter(|patch| patch.state.is_pending());
    let rules_out = |patch: &&PatchRecord| match patch.state {
        // A newer revision can do all that an older one can.
        PatchState::TooLarge => patch.key.max_revision >= wanted,
        // It may have met a limit in work that an older one does not do.
        PatchState::Failed | PatchState::Unsuitable => patch.key.max_revision == wanted,
        PatchState::Queued | PatchState::Building | PatchState::Ready => false,
    };
    ready
        .map(|(_, patch)| patch)
        .or_else(|| pending.min_by_key(|patch| patch.key.max_revision != wanted))
        .or_else(|| variants.filter(rules_out).min_by_key(|patch| patch.key.max_revision))
}
