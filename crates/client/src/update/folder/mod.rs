//! Trying a plan's ways to a folder.
//!
//! Each way yields the target's manifest, and brings content into the stock. What the device then
//! still lacks, because a file is damaged or no patch was there, is fetched by itself.

mod fetch;
mod recognise;

use std::collections::HashSet;
use std::rc::Rc;

use patchway_delta::folder::{Manifest, Patch, unpack};

pub(super) use self::recognise::Recognition;
use super::Outcome;
use super::install::Install;
use crate::error::verify;
use crate::files::MappedFile;
use crate::folder::{Changed, Changes, Installation};
use crate::wire::{Archive, FolderPlan, Plan, PlanOption, Sha256, Step};
use crate::{Error, PatchError, Result};

/// Before it fetches damaged sources of this many times a manifest's size, a client fetches the target's
/// manifest, to see whether the new files cost less.
const WORTH_A_MANIFEST: u64 = 8;

/// The work towards one target, and the folder that it is done in.
struct Ways<'a, 'b, 'c> {
    install: Install<'a>,
    folder: &'b mut Installation<'c>,
    plan: &'b Plan,
    base: Option<&'b Archive>,
    /// The target's manifest, if it has been downloaded.
    fetched: Option<Rc<Manifest>>,
    used: Vec<PlanOption>,
}

impl Install<'_> {
    pub(super) fn follow_with_folder(
        mut self,
        plan: &Plan,
        others: &FolderPlan,
        folder: &mut Installation,
        recognition: Recognition,
    ) -> Result<Outcome> {
        self.downloaded = recognition.downloaded;
        let base = others.base.as_ref();
        let fetched = recognition.target.filter(|it| it.sha256() == *plan.target.sha256.as_bytes());
        let mut ways = Ways { install: self, folder, plan, base, fetched, used: Vec::new() };
        let changed = ways.try_all()?;
        let Ways { install, used, .. } = ways;
        let Some(mut changed) = changed else { return install.finish(None) };
        let is_news = !used.is_empty() && install.from != Some(install.target.sha256);
        let mut outcome = if is_news || !install.failures.is_empty() {
            install.finish(Some(used))?
        } else {
            install.outcome(used)
        };
        outcome.warnings.append(&mut changed.warnings);
        Ok(Outcome { folder: Some(changed), ..outcome })
    }
}

impl<'b> Ways<'_, 'b, '_> {
    /// `None` means that every way failed.
    fn try_all(&mut self) -> Result<Option<Changed>> {
        let target = self.install.target.sha256;
        let mut manifest = self.folder.aim_at(target)?.or_else(|| self.try_patches());
        // The manifest is worth fetching first only if the folder has something to spare.
        if manifest.is_none() && !self.install.must_stop() && !self.folder.survey.is_blank()? {
            manifest = self.fetch_manifest();
            self.used.extend(manifest.as_ref().and(self.raw_archive()).cloned());
        }
        if self.install.must_stop() {
            return Ok(None);
        }
        let mut changes = manifest.map(|manifest| self.folder.plan(manifest)).transpose()?;
        let is_whole = |changes: &Changes| changes.lacking.is_empty();

        let mut ways = self.full_files();
        let lacking = changes.as_ref().map_or(u64::MAX, Changes::lacking_bytes);
        ways.sort_by_key(|way| if way.is_compressed_copy() { way.size } else { lacking });
        for way in ways {
            if changes.as_ref().is_some_and(is_whole) || self.install.must_stop() {
                break;
            }
            let result = if way.is_compressed_copy() {
                self.unpack(way)
            } else {
                self.fetch_lacking(way, &mut changes)
            };
            if let Some(manifest) = self.note(way, result) {
                changes = Some(self.folder.plan(manifest)?);
                self.use_once(way);
            }
        }
        let Some(changes) = changes.filter(is_whole) else { return Ok(None) };
        let is_deferred = self.install.update.options.download_only;
        if is_deferred { self.folder.defer(changes) } else { self.folder.commit(changes) }.map(Some)
    }

    fn full_files(&self) -> Vec<&'b PlanOption> {
        self.plan.options.iter().filter(|it| it.is_full() && self.install.can_use(it)).collect()
    }

    fn raw_archive(&self) -> Option<&'b PlanOption> {
        self.full_files().into_iter().find(|it| !it.is_compressed_copy())
    }

    fn fetch_manifest(&mut self) -> Option<Rc<Manifest>> {
        if self.fetched.is_none() {
            let raw = self.raw_archive()?;
            let result = self.install.fetch_manifest(self.install.target, raw);
            self.fetched = self.note(raw, result).map(Rc::new);
        }
        self.fetched.clone()
    }

    fn note<T>(&mut self, option: &PlanOption, result: Result<T>) -> Option<T> {
        let mut value = None;
        self.install.note(option, result.map(|it| value = Some(it)));
        value
    }

    fn use_once(&mut self, full: &PlanOption) {
        self.used.retain(|used| !used.is_full());
        self.used.push(full.clone());
    }

    /// Each patch, then the chain.
    fn try_patches(&mut self) -> Option<Rc<Manifest>> {
        let (plan, target) = (self.plan, self.install.target);
        let patches = plan.options.iter().filter(|it| !it.is_full() && self.install.can_use(it));
        let alone = |patch: &PlanOption| {
            vec![Step { patch: patch.clone(), to_sha256: target.sha256, to_size: target.size }]
        };
        let mut chains = Vec::from_iter(patches.map(alone));
        chains.extend(self.install.can_follow(&plan.chain).then(|| plan.chain.clone()));
        chains.into_iter().find_map(|chain| {
            let reached = chain.iter().try_fold(self.folder.base()?, |old, step| {
                let result =
                    if self.install.must_stop() { Ok(None) } else { self.step(step, &old) };
                self.note(&step.patch, result).flatten().map(Rc::new)
            })?;
            self.used = chain.into_iter().map(|step| step.patch).collect();
            Some(reached)
        })
    }

    /// `None` if the device lacks sources that cannot be had, or that cost more than the new files.
    fn step(&mut self, step: &Step, old: &Manifest) -> Result<Option<Manifest>> {
        let part = self.install.download(&step.patch)?;
        let bytes = MappedFile::open(&part.path).map_err(Error::file(&part.path))?;
        let patch = &Patch::parse(&bytes)?;
        verify("the patched folder", patch.new_sha256().into(), step.to_sha256)?;
        let mut attempt = |must_read| {
            if !self.fetch_sources(patch, old, must_read)? {
                return Ok(None);
            }
            self.folder.apply(patch, old, &self.install.limits(step.to_size)).map(Some)
        };
        match attempt(false) {
            // A source has changed, and kept its size and its time.
            Err(Error::Patch(PatchError::WrongOld { .. })) => attempt(true),
            result => result,
        }
    }

    /// Fetches the sources that are damaged, out of the release that the folder has.
    fn fetch_sources(&mut self, patch: &Patch, old: &Manifest, must_read: bool) -> Result<bool> {
        let lacking = self.folder.lacking_sources(patch, old, must_read)?;
        if lacking.is_empty() {
            return Ok(true);
        }
        let (Some(archive), Some(base)) = (self.base, self.folder.base()) else { return Ok(false) };
        let mut missing: HashSet<_> = lacking.iter().filter_map(|&it| content(old, it)).collect();
        let indices = (0..base.entries().len())
            .filter(|&it| content(&base, it).is_some_and(|it| missing.remove(&it)));
        let indices = Vec::from_iter(indices);
        let cost: u64 = indices.iter().map(|&index| base.entries()[index].size()).sum();
        let option = archive.option().filter(|it| *it.sha256.as_bytes() == base.sha256());
        match option {
            Some(option) if missing.is_empty() && !self.has_cheaper_way(cost, &base)? => self
                .install
                .fetch_files(&archive.release, &option, &base, &indices, self.folder)
                .map(|()| true),
            _ => Ok(false),
        }
    }

    /// Whether the target can be had without a patch for no more than `cost`.
    fn has_cheaper_way(&mut self, cost: u64, base: &Manifest) -> Result<bool> {
        if self.full_files().iter().any(|full| full.size <= cost) {
            return Ok(true);
        }
        let is_worth_a_look = cost / WORTH_A_MANIFEST > base.as_bytes().len() as u64;
        match is_worth_a_look.then(|| self.fetch_manifest()).flatten() {
            Some(target) => Ok(self.folder.plan(target)?.lacking_bytes() < cost),
            None => Ok(false),
        }
    }

    fn fetch_lacking(
        &mut self,
        raw: &PlanOption,
        changes: &mut Option<Changes>,
    ) -> Result<Rc<Manifest>> {
        let target = self.install.target;
        let changes = match changes {
            Some(changes) => changes,
            None => {
                changes.insert(self.folder.plan(self.install.fetch_manifest(target, raw)?.into())?)
            }
        };
        self.install.fetch_files(target, raw, &changes.new, &changes.lacking, self.folder)?;
        Ok(changes.new.clone())
    }

    fn unpack(&mut self, copy: &PlanOption) -> Result<Rc<Manifest>> {
        let (part, target) = (self.install.download(copy)?, self.install.target);
        let bytes = MappedFile::open(&part.path).map_err(Error::file(&part.path))?;
        let (stock, limits) = (&mut self.folder.stock, self.install.limits(target.size));
        stock.make_folder()?;
        stock.start_afresh();
        let manifest = unpack(&mut patchway_delta::decompressed(&bytes)?, stock, &limits)?;
        verify("the unpacked folder", manifest.sha256().into(), target.sha256)?;
        Ok(manifest.into())
    }
}

fn content(manifest: &Manifest, index: usize) -> Option<Sha256> {
    manifest.entries()[index].file().map(|file| file.sha256.into())
}
