//! Finding out which release a folder is, if it has no record.

use std::rc::Rc;
use std::time::Duration;

use patchway_delta::folder::Manifest;

use crate::check::FullFile;
use crate::folder::Installation;
use crate::trust::Floor;
use crate::update::Update;
use crate::update::install::Install;
use crate::wire::{Archive, FullPlan, Sha256, Target};
use crate::{Error, Query, Result};

/// A folder that is more than this many times the target's size is not read whole.
const MAX_SCANNED: u64 = 4;
/// The search ends once this many releases in a row have fitted worse than a later one.
const PATIENCE: usize = 3;
/// Bounds what a server can have a client fetch.
const MAX_CANDIDATES: usize = 32;

/// What was downloaded to recognise a folder.
#[derive(Default)]
pub struct Recognition {
    pub downloaded: u64,
    pub target: Option<Rc<Manifest>>,
}

impl Update<'_> {
    /// Gives the local folder the hash of its release, if it has one.
    pub(in crate::update) fn identify_folder(
        &mut self,
        folder: &mut Installation,
        floor: Option<&Floor>,
    ) -> Result<Recognition> {
        let mut recognition = Recognition::default();
        if self.options.verify {
            folder.distrust_record();
        }
        if folder.base().is_none() && !folder.survey.is_blank()? {
            // A release's files may be removed, so a server's word is not enough where keys are.
            let is_trusted =
                |it: &Target| floor.is_none_or(|floor| floor.verifier.verify(it).is_ok());
            let answer = self.ask(None)?;
            self.local.check_kind(&answer, self.options)?;
            let found = match self.recognise_exactly(folder, &answer.plan.target, is_trusted)? {
                None => self.recognise_roughly(folder, answer, is_trusted, &mut recognition)?,
                exact => exact,
            };
            found.into_iter().for_each(|manifest| folder.adopt(manifest));
        }
        if let Some(base) = folder.base() {
            (self.local.sha256, self.local.size) = (Some(base.sha256().into()), base.size());
        }
        Ok(recognition)
    }

    fn ask(&self, have: Option<Sha256>) -> Result<FullPlan> {
        let query = Query { wait: Duration::ZERO, ..self.query() };
        self.client.check_until(self.cancel(), self.app, have, &query, FullFile::AsItIs)
    }

    /// By its hash as a whole, which costs no download.
    fn recognise_exactly(
        &self,
        folder: &mut Installation,
        target: &Target,
        is_trusted: impl Fn(&Target) -> bool,
    ) -> Result<Option<Rc<Manifest>>> {
        let is_small = folder.survey.is_within(target.size.saturating_mul(MAX_SCANNED));
        let manifest =
            match is_small.and_then(|it| if it { folder.survey.scan(None) } else { Ok(None) }) {
                Ok(Some(manifest)) => manifest,
                Err(Error::Cancelled) => return Err(Error::Cancelled),
                // No release has what cannot be read or packed.
                Ok(None) | Err(_) => return Ok(None),
            };
        let sha256 = manifest.sha256().into();
        let base = self.ask(Some(sha256))?.folder.and_then(|others| others.base);
        let is_release =
            base.is_some_and(|it| it.release.sha256 == sha256 && is_trusted(&it.release));
        Ok(is_release.then(|| manifest.into()))
    }

    /// By the manifest that fits best, if more than half of its files are there.
    fn recognise_roughly(
        &self,
        folder: &mut Installation,
        FullPlan { plan, folder: others, .. }: FullPlan,
        is_trusted: impl Fn(&Target) -> bool,
        recognition: &mut Recognition,
    ) -> Result<Option<Rc<Manifest>>> {
        let url = plan.options.iter().find(|it| it.is_full()).map(|it| it.url.clone());
        let target = Archive::new(plan.target.clone(), url);
        let candidates = std::iter::once(target).chain(others.unwrap_or_default().candidates);
        let (mut install, mut best, mut declines) = (Install::new(self, &plan.target), None, 0);
        for candidate in candidates.take(MAX_CANDIDATES).filter(|it| is_trusted(&it.release)) {
            let Some(archive) = candidate.option() else { continue };
            let manifest = match install.fetch_manifest(&candidate.release, &archive) {
                Err(error) if error.is_bad_option() => continue,
                manifest => Rc::new(manifest?),
            };
            let is_target = candidate.release == plan.target;
            if is_target {
                recognition.target = Some(manifest.clone());
            }
            let fit = folder.survey.fit(&manifest)?;
            let to_beat = best.as_ref().map_or(i64::MIN, |&(score, _)| score);
            let is_unrelated = fit.intact + fit.changed == 0;
            declines = if fit.score() < to_beat || is_unrelated { declines + 1 } else { 0 };
            if fit.score() > to_beat {
                best = Some((fit.score(), manifest));
                // A folder that has all of the target may be an earlier release, which had more.
                if fit.changed + fit.missing == 0 && !is_target {
                    break;
                }
            }
            if declines == PATIENCE {
                break;
            }
        }
        recognition.downloaded = install.downloaded;
        Ok(best.filter(|&(score, _)| score > 0).map(|(_, manifest)| manifest))
    }
}
