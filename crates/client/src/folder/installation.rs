//! A folder on its way from one release to another.

use std::fs;
use std::path::PathBuf;
use std::rc::Rc;

use cap_std::fs::Metadata;
use patchway_delta::folder::{Digest, Manifest, Patch};

use super::changes::Changes;
use super::displace::displace;
use super::place::Place;
use super::record::Record;
use super::steps::{Staged, Steps};
use super::stock::Stock;
use super::survey::Survey;
use super::system::Owner;
use super::tree::{Tree, locate};
use super::{Changed, names, patching, staging, stand_in};
use crate::cancel::Cancel;
use crate::files::{self, sync_folder_of};
use crate::staging::Staging;
use crate::wire::Sha256;
use crate::{ApplyOptions, Error, Result, Warning};

/// In the staging folder: the *work folder*, which holds the rest.
const WORK: &str = "folder";
const STOCK: &str = "files";
/// The record of a release whose content is all in the stock, and that waits to be switched to.
const WAITING: &str = "waiting";
/// The record of the release that is being switched to. While it is there, the switch is to be
/// finished; it ends by becoming the folder's record.
const JOURNAL: &str = "journal";
const DRAFT: &str = "draft";
/// A first install, until it is whole. Also the place to try out names.
const SCRATCH: &str = "scratch";

/// Its user holds the lock of its place.
pub struct Installation<'a> {
    place: Place,
    staging: &'a Staging,
    work: PathBuf,
    /// The name in the records that it writes.
    app: String,
    pub survey: Survey<'a>,
    pub stock: Stock<'a>,
    /// Whether the survey's base is the stored record.
    is_recorded: bool,
    /// What was done to finish an earlier run's switch.
    finished: Option<Changed>,
    warnings: Vec<Warning>,
}

impl<'a> Installation<'a> {
    /// Finishes a switch that an earlier run began, as far as the device has what that takes.
    ///
    /// The record of another `app` counts as none, so its files are kept as the user's.
    pub fn open(
        place: &Place,
        staging: &'a Staging,
        app: Option<&str>,
        cancel: Cancel<'a>,
    ) -> Result<Self> {
        let work = staging.path().join(WORK);
        let (survey, stock) =
            (Survey::new(None, None, cancel), Stock::open(staging, work.join(STOCK), cancel));
        let (place, warnings) = (place.clone(), Vec::new());
        let mut this = Self {
            place,
            staging,
            work,
            app: String::new(),
            survey,
            stock,
            is_recorded: false,
            finished: None,
            warnings,
        };
        if staging.exists() {
            stand_in::dismantle(&this.place, &this.work, &mut this.warnings)?;
            this.finished = this.finish(JOURNAL)?;
            this.warnings.extend(this.finished.iter_mut().flat_map(|it| it.warnings.drain(..)));
        }
        this.load(app).map(|()| this)
    }

    fn load(&mut self, app: Option<&str>) -> Result<()> {
        let path = &self.place.record();
        let tree = self.place.path.exists().then(|| Tree::open(&self.place.path)).transpose()?;
        files::check_not_planted(path, &self.place.anchor).map_err(Error::file(path))?;
        let is_ours =
            |record: &Record| record.app.is_empty() || app.is_none_or(|app| app == record.app);
        let record = if tree.is_some() { Record::read(path)?.filter(is_ours) } else { None };
        self.app = app.or(record.as_ref().map(|record| &*record.app)).unwrap_or_default().into();
        self.survey = Survey::new(tree, record, self.survey.cancel);
        // A record outlives its folder, and must not claim the files of the next at that path.
        if !self.is_switching() && !self.survey.bears_out_base()? {
            self.survey.set_base(None);
        }
        self.is_recorded = self.survey.base().is_some();
        Ok(())
    }

    /// Switches to the release that waits, unless opening has finished a switch. `None` if there is
    /// neither, or the device lacks a part of it.
    pub fn switch(&mut self) -> Result<Option<Changed>> {
        let changed = self.finish(WAITING)?.or(self.finished.take());
        Ok(changed.map(|mut changed| {
            // A killed update leaves its downloads, which have now served.
            self.staging.keep_only(|_| false);
            changed.warnings.append(&mut self.warnings);
            changed
        }))
    }

    fn finish(&mut self, name: &str) -> Result<Option<Changed>> {
        let Some(record) = self.stored(name)? else { return Ok(None) };
        self.load(Some(&*record.app).filter(|app| !app.is_empty()))?;
        // Each user has a work folder, so another may have updated the folder since.
        if record.follows != self.base_hash() {
            return self.discard(name).map(|()| None);
        }
        let scratch = &self.work.join(SCRATCH);
        if scratch.exists() {
            self.stock.take_back(&record.manifest, &mut Tree::open(scratch)?)?;
        }
        let mut changes = self.plan(record.manifest)?;
        changes.postpone_repairs();
        changes.lacking.is_empty().then(|| self.commit(changes)).transpose()
    }

    fn discard(&self, name: &str) -> Result<()> {
        let path = &self.work.join(name);
        fs::remove_file(path).map_err(Error::file(path))
    }

    fn stored(&self, name: &str) -> Result<Option<Record>> {
        if self.staging.exists() { Record::read(&self.work.join(name)) } else { Ok(None) }
    }

    pub fn exists(&self) -> bool {
        self.survey.tree.is_some()
    }

    pub fn is_waiting(&self) -> bool {
        self.staging.exists() && self.work.join(WAITING).exists()
    }

    /// Whether a switch has begun, and not ended.
    pub fn is_switching(&self) -> bool {
        self.staging.exists() && self.work.join(JOURNAL).exists()
    }

    /// The release that the folder has.
    pub fn base(&self) -> Option<Rc<Manifest>> {
        self.survey.base().map(|base| base.manifest.clone())
    }

    fn base_hash(&self) -> Digest {
        self.base().map(|base| base.sha256()).unwrap_or_default()
    }

    /// Takes the folder for this release, so that its files may be replaced and removed.
    pub fn adopt(&mut self, manifest: Rc<Manifest>) {
        self.survey.set_base(Some(Record::unstamped(&self.app, manifest)));
        self.is_recorded = false;
    }

    /// Has every file read, whatever the record says.
    pub fn distrust_record(&mut self) {
        if let Some(base) = self.base() {
            self.adopt(base);
        }
    }

    /// The manifest of `release`, if the device has it. Any other release stops waiting.
    pub fn aim_at(&mut self, release: Sha256) -> Result<Option<Rc<Manifest>>> {
        let is_it = |manifest: &Rc<Manifest>| manifest.sha256() == *release.as_bytes();
        let waiting = self.stored(WAITING)?.map(|record| record.manifest).filter(is_it);
        if waiting.is_none() && self.is_waiting() {
            self.discard(WAITING)?;
        }
        Ok(waiting.or(self.base().filter(is_it)))
    }

    pub fn lacking_sources(
        &mut self,
        patch: &Patch,
        old: &Manifest,
        must_read: bool,
    ) -> Result<Vec<usize>> {
        patching::lacking_sources(&mut self.survey, &mut self.stock, (patch, old), must_read)
    }

    pub fn apply(
        &mut self,
        patch: &Patch,
        old: &Manifest,
        options: &ApplyOptions,
    ) -> Result<Manifest> {
        patching::apply(&mut self.survey, &mut self.stock, (patch, old), options)
    }

    pub fn plan(&mut self, new: Rc<Manifest>) -> Result<Changes> {
        Changes::plan(&mut self.survey, &mut self.stock, new)
    }

    /// Leaves `changes`, which lack nothing, for a later [`Self::switch`].
    pub fn defer(&mut self, changes: Changes) -> Result<Changed> {
        if changes.is_empty() {
            return self.commit(changes);
        }
        self.prepare(&changes)?;
        self.stock.flush_all()?;
        self.store_base(&changes)?;
        self.store(&self.next_record(&changes), self.work.join(WAITING))?;
        let warnings = std::mem::take(&mut self.warnings);
        Ok(Changed { is_waiting: true, warnings, ..self.describe(&changes) })
    }

    /// Carries out `changes`, which lack nothing.
    pub fn commit(&mut self, mut changes: Changes) -> Result<Changed> {
        let changed = self.describe(&changes);
        if changes.is_empty() && self.exists() {
            self.refresh_record(&changes);
        } else {
            self.prepare(&changes)?;
            let owner = self.metadata()?.as_ref().map(Owner::of).unwrap_or_default();
            let all = staging::stage(
                &mut changes,
                &mut self.survey,
                &mut self.stock,
                owner,
                &mut self.warnings,
            )?;
            self.switch_by(Steps { all, staged: Tree::open(&self.stock.path)?, owner }, changes)?;
        }
        if self.staging.exists() {
            let _ = fs::remove_dir_all(&self.work);
        }
        self.stock.clear();
        Ok(Changed { warnings: std::mem::take(&mut self.warnings), ..changed })
    }

    /// Gives back the room that new content takes, unless a switch needs it.
    pub fn make_room(&mut self) {
        if !self.is_switching() && !self.is_waiting() {
            self.stock.clear();
        }
    }

    /// Removes the work folder if that is empty.
    pub fn tidy(&self) {
        if self.staging.exists() {
            let _ = [self.work.join(SCRATCH), self.stock.path.clone(), self.work.clone()]
                .map(fs::remove_dir);
        }
    }

    /// Leaves the folder without a record.
    pub fn forget(&self) {
        let _ = fs::remove_file(self.place.record());
    }

    /// Stores what has been learnt of a folder that is right as it is. Where that cannot be done, its
    /// files are only read once more.
    fn refresh_record(&mut self, changes: &Changes) {
        let is_same = |base: &Record| {
            base.manifest.sha256() == changes.new.sha256()
                && base.stamps == changes.stamps
                && base.app == self.app
        };
        if !(self.is_recorded && self.survey.base().is_some_and(is_same)) {
            let _ = self.store(&self.next_record(changes), self.place.record());
        }
    }

    fn next_record(&self, Changes { new, stamps, .. }: &Changes) -> Record {
        let (app, follows) = (self.app.clone(), self.base_hash());
        Record { app, manifest: new.clone(), stamps: stamps.clone(), follows }
    }

    /// Whoever finishes a switch must know the old release too. This record vouches only for the files
    /// that `changes` leave alone.
    fn store_base(&mut self, Changes { new, stamps, .. }: &Changes) -> Result<()> {
        let Some(base) = self.base() else { return Ok(()) };
        let mut record = Record::unstamped(&self.app, base);
        for (entry, stamp) in record.manifest.entries().iter().zip(&mut record.stamps) {
            let kept = new.find(&entry.path).filter(|&index| new.entries()[index] == *entry);
            *stamp = kept.and_then(|index| stamps[index]);
        }
        self.store(&record, self.place.record())
    }

    /// Makes the work folder, and finds out whether this file system can hold the release.
    fn prepare(&mut self, changes: &Changes) -> Result<()> {
        self.stock.make_folder()?;
        let scratch = &self.work.join(SCRATCH);
        let _ = fs::remove_dir_all(scratch);
        fs::create_dir(scratch).map_err(Error::file(scratch))?;
        let scratch = &mut Tree::open(scratch)?;
        names::check(&changes.new, scratch, &self.place.path)?;
        staging::check_links(changes, scratch, &self.place.path)
    }

    fn switch_by(&mut self, mut steps: Steps, changes: Changes) -> Result<()> {
        let (journal, record) = (&self.work.join(JOURNAL), &self.place.record());
        files::check_replaceable(record).map_err(Error::file(record))?;
        let base = self.base();
        if let Some(tree) = &mut self.survey.tree {
            steps.check(tree)?;
            let releases = Vec::from_iter(base.as_deref().into_iter().chain([&*changes.new]));
            displace(&changes.obstacles, tree, &releases, &mut self.warnings)?;
        }
        match base {
            // That of an earlier folder would claim the user's files.
            None => self.forget(),
            Some(_) if self.is_recorded => {}
            Some(_) => self.store_base(&changes)?,
        }
        self.store(&self.next_record(&changes), journal.clone())?;

        let (place, scratch) = (&self.place, &self.work.join(SCRATCH));
        if !self.exists() {
            steps.take(&mut Tree::open(scratch)?, b"", Staged::Moves)?;
            fs::rename(scratch, &place.path).map_err(Error::file(&place.path))?;
            sync_folder_of(&place.path);
        } else if steps.all.len() == 1
            || !stand_in::take_steps(&mut steps, place, &self.work, &mut self.warnings)?
        {
            steps.take(&mut Tree::open(&place.path)?, b"", Staged::Moves)?;
        }
        fs::rename(journal, record).map(|()| sync_folder_of(record)).map_err(Error::file(record))
    }

    fn store(&mut self, record: &Record, path: PathBuf) -> Result<()> {
        self.stock.make_folder()?;
        record.write(&path, &self.work.join(DRAFT), self.metadata()?.as_ref())
    }

    fn metadata(&mut self) -> Result<Option<Metadata>> {
        self.survey.tree.as_mut().map(|tree| tree.inside(b"", |it| it.dir_metadata())).transpose()
    }

    fn describe(&self, Changes { new, puts, removals, .. }: &Changes) -> Changed {
        let repairs = puts.iter().filter(|put| put.is_repair);
        let repaired =
            repairs.map(|put| locate("".as_ref(), &new.entries()[put.index].path)).collect();
        Changed { written: puts.len(), removed: removals.len(), repaired, ..Changed::default() }
    }
}
