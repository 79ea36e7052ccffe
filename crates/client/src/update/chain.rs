//! Reaching the target through releases in between.

use std::io::BufWriter;

use super::install::Install;
use crate::files::{Holes, MappedFile, Writer};
use crate::wire::{PlanOption, Step};
use crate::{Error, Result};

/// Each step costs a whole apply, so a longer chain is not worth the bytes that it saves.
const MAX_STEPS: usize = 8;
/// No signature covers the files in between, so they may be only this many times as large as the
/// larger end. It keeps a server from filling the disk.
const MAX_GROWTH: u64 = 4;

impl Install<'_> {
    /// Returns the chain's patches if they led to the target.
    pub(super) fn try_chain(&mut self, chain: &[Step]) -> Option<Vec<PlanOption>> {
        if self.must_stop() || !self.can_follow(chain) {
            return None;
        }
        let mut reached = None;
        for (index, step) in chain.iter().enumerate() {
            let result = self.step(step, reached.take(), index + 1 == chain.len());
            if !self.note(&step.patch, result.map(|file| reached = file)) {
                return None;
            }
        }
        Some(chain.iter().map(|step| step.patch.clone()).collect())
    }

    pub(super) fn can_follow(&self, chain: &[Step]) -> bool {
        let local = &self.update.local;
        let max_size = local.size.max(self.target.size).saturating_mul(MAX_GROWTH);
        let end = chain.iter().try_fold(local.sha256, |old, step| {
            let fits = self.can_apply(&step.patch, old) && step.to_size <= max_size;
            fits.then_some(Some(step.to_sha256))
        });
        let cost = chain.iter().map(|step| step.patch.size).fold(0, u64::saturating_add);
        self.update.query().chain
            && (1..=MAX_STEPS).contains(&chain.len())
            && end == Some(Some(self.target.sha256))
            && cost < self.target.size
    }

    /// Patches `old`, or else the local file. The last step replaces that. Any other returns its
    /// result, which has no name, so that not even a killed run leaves it behind.
    fn step(
        &mut self,
        step: &Step,
        old: Option<MappedFile>,
        is_last: bool,
    ) -> Result<Option<MappedFile>> {
        let patch = self.download(&step.patch)?;
        let old = old.map_or_else(|| self.open_local(), Ok)?;
        if is_last {
            return self.patch_to_target(old, &patch).map(|()| None);
        }
        let folder = self.update.staging.path();
        let new = tempfile::tempfile_in(folder).map_err(Error::file(folder))?;
        let new = BufWriter::new(Writer::new(new, Holes::like(&[self.update.path()])));
        let new = self.apply(old, &patch, new, (step.to_sha256, step.to_size))?;
        let new = new.into_inner().map_err(Into::into).and_then(|new| MappedFile::of(new.file));
        new.map(Some).map_err(Error::file(folder))
    }
}
