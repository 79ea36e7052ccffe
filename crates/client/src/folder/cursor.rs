//! Finding a manifest's entries one after another, without a search for each.

use std::cell::Cell;

use patchway_delta::folder::Manifest;

/// The index that it last found.
#[derive(Default)]
pub struct Cursor(Cell<usize>);

impl Cursor {
    /// As [`Manifest::find`], but it first tries the last index and its two neighbours.
    pub fn find(&self, manifest: &Manifest, path: &[u8]) -> Option<usize> {
        let last = self.0.get();
        let is_it =
            |&index: &usize| manifest.entries().get(index).is_some_and(|it| it.path == path);
        let near = (last.saturating_sub(1)..=last + 1).find(is_it);
        near.or_else(|| manifest.find(path)).inspect(|&index| self.0.set(index))
    }
}
