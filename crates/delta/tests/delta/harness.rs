//! Shorthands for making and applying patches.

use patchway_delta::{ApplyOptions, DiffOptions, Encoding, Format, Result};

pub fn diff_with(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    let mut patch = Vec::new();
    patchway_delta::diff(old, new, &mut patch, options).map(|()| patch)
}

pub fn apply_with(old: &[u8], patch: &[u8], options: &ApplyOptions) -> Result<Vec<u8>> {
    let mut new = Vec::new();
    patchway_delta::apply(old, patch, &mut new, options).map(|()| new)
}

pub fn apply(old: &[u8], patch: &[u8]) -> Result<Vec<u8>> {
    apply_with(old, patch, &ApplyOptions::default())
}

/// The options for a patch with no outer compression.
pub fn unencoded(format: Format) -> DiffOptions<'static> {
    let mut options = DiffOptions::new(format);
    options.encoding = Some(Encoding::None);
    options
}

/// A patch that has been applied and compared.
#[track_caller]
pub fn round_trip_with(old: &[u8], new: &[u8], options: &DiffOptions) -> Vec<u8> {
    let patch = diff_with(old, new, options).unwrap();
    assert!(apply(old, &patch).unwrap() == new, "{} made other bytes", options.format);
    patch
}

#[track_caller]
pub fn round_trip(format: Format, old: &[u8], new: &[u8]) -> Vec<u8> {
    round_trip_with(old, new, &DiffOptions::new(format))
}

/// Like [`round_trip`], or `None` for the one pair that Zucchini cannot express, and refuses.
#[track_caller]
pub fn round_trip_if_possible(format: Format, old: &[u8], new: &[u8]) -> Option<Vec<u8>> {
    if format.name().contains("zucchini") && old.is_empty() && !new.is_empty() {
        assert_fails(diff_with(old, new, &DiffOptions::new(format)), "from an empty file");
        return None;
    }
    Some(round_trip(format, old, new))
}

#[track_caller]
pub fn assert_at_most(patch: &[u8], ceiling: usize) {
    assert!(patch.len() <= ceiling, "{} bytes, over the ceiling of {ceiling}", patch.len());
}

#[track_caller]
pub fn assert_fails<T>(result: Result<T>, cause: &str) {
    let message = result.err().expect("an error").to_string();
    assert!(message.contains(cause), "{message:?} does not mention {cause:?}");
}
