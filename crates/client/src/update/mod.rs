//! Bringing a local file or folder to a plan's target.

mod chain;
mod folder;
mod install;
mod report;

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fmt, fs, io};

use self::folder::Recognition;
use self::install::Install;
use crate::cancel::Cancel;
use crate::check::FullFile;
use crate::files::{Lock, Warning};
use crate::folder::{Changed, Installation, Place};
use crate::staging::Staging;
use crate::trust::Floor;
use crate::wire::{AppName, FullPlan, Plan, PlanOption, Sha256, Target};
use crate::{Client, Error, Format, Progress, PublicKey, Query, Result, Verifier, files, image};

/// The settings of [`Client::update`].
#[derive(Default)]
#[non_exhaustive]
pub struct UpdateOptions<'a> {
    /// Which release to go to, and by which formats.
    pub query: Query,
    /// With any key here, a release must be signed by one of them, and no earlier than the one that
    /// the file last had. That one is recorded in `.NAME.patchway-trust` beside the file.
    pub public_keys: Vec<PublicKey>,
    /// Whether a release that was signed earlier is taken too, as it is with [`Query::to`].
    pub allow_downgrade: bool,
    /// How many bytes a patch may expand an archive to, if not the applier's default.
    pub max_expanded: Option<u64>,
    /// How much memory a native patch may ask for, if not the applier's default. One that asks for
    /// more is passed over.
    pub max_memory: Option<u64>,
    /// Passes over a native patch that states more compressing than this, as the time of one desktop
    /// core.
    pub max_work: Option<Duration>,
    /// Whether a `crau-in-place` payload is preferred, and applied to the file itself. That needs no
    /// room for a copy, but an interrupted update leaves the file unusable until the next one.
    pub in_place: bool,
    /// Whether to read every file of a folder, even one whose size and time are as recorded.
    pub verify: bool,
    /// Whether to leave a folder as it is, with its next release ready for [`switch`](crate::folder::switch).
    pub download_only: bool,
    /// Whether to keep from the server how the update went.
    pub no_report: bool,
    /// Told how each stage advances.
    pub progress: Option<Progress<'a>>,
    /// Setting this, from any thread, soon ends the call with [`Error::Cancelled`]. The file stays
    /// as it was, unless it is being updated [in place](Self::in_place), and the next call goes on
    /// with what was downloaded. Only a name look-up or an attempt to connect runs to its end.
    pub cancel: Option<&'a AtomicBool>,
}

impl fmt::Debug for UpdateOptions<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("UpdateOptions")
            .field("query", &self.query)
            .field("public_keys", &self.public_keys)
            .field("allow_downgrade", &self.allow_downgrade)
            .field("max_expanded", &self.max_expanded)
            .field("max_memory", &self.max_memory)
            .field("max_work", &self.max_work)
            .field("in_place", &self.in_place)
            .field("verify", &self.verify)
            .field("download_only", &self.download_only)
            .field("no_report", &self.no_report)
            .field("progress", &self.progress.map(|_| ..))
            .field("cancel", &self.cancel)
            .finish()
    }
}

/// What a successful update did.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The release that the file now is.
    pub target: Target,
    /// What led there: one option, the patches of a chain, or nothing if the file was up to date.
    /// Files of a folder that were fetched one by one count as the full file.
    pub used: Vec<PlanOption>,
    /// What was tried before.
    pub failures: Vec<Failure>,
    /// The bytes downloaded by this run, over all options.
    pub downloaded: u64,
    /// What a file could not keep of its owner, rights and attributes, or of its place in a folder.
    pub warnings: Vec<Warning>,
    /// What was done, if the release is a folder. Its warnings are among the above.
    pub folder: Option<Changed>,
}

/// An option, or a step of a chain, that did not lead to the target.
#[derive(Debug)]
#[non_exhaustive]
pub struct Failure {
    /// The option.
    pub option: PlanOption,
    /// Why not.
    pub error: Error,
}

impl Client {
    /// Makes the file or the folder at `path` the wanted release of `app`, or leaves it as it is.
    ///
    /// What is missing is downloaded whole, and a symbolic link is followed. Only a bad option
    /// leads to the next one: an outage or a local fault ends the call, and what was downloaded
    /// stays for the next call unless it filled the disk.
    ///
    /// # Errors
    ///
    /// A [request error](crate#request-errors), [`Error::File`], [`Error::Busy`] while another
    /// update of the file is running, [`Error::Untrusted`] or [`Error::DamagedRecord`] with public
    /// keys, and [`Error::Cancelled`]. If every option is bad, the error of the last.
    pub fn update(&self, app: &AppName, path: &Path, options: &UpdateOptions) -> Result<Outcome> {
        if options.cancel.is_none() {
            return self.update_file(app, path, options);
        }
        // A read of a silent connection ends only if that is broken, which no other call may feel.
        let mut client = self.clone();
        client.http = client.http.with_own_pool();
        Cancel(options.cancel)
            .watch(|| client.http.shut_down(), || client.update_file(app, path, options))
    }

    fn update_file(&self, app: &AppName, path: &Path, options: &UpdateOptions) -> Result<Outcome> {
        let (place, cancel) =
            (Local::resolve(path).map_err(Error::file(path))?, Cancel(options.cancel));
        let (lock, staging) = (&Lock::beside(&place.anchor)?, &Staging::beside(&place.anchor));
        let open = || Installation::open(&place, staging, Some(app.as_str()), cancel);
        let mut folder = (!place.path.is_file()).then(open).transpose()?;
        let names_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/");
        let local = Local { place, sha256: None, size: 0, names_folder };
        let warnings = Mutex::default();
        let update = Update { client: self, app, local, lock, staging, options, warnings };
        let result = update.run(folder.as_mut());
        if let Some(folder) = &mut folder {
            // Kept, content that filled the disk would leave the device no room for anything else.
            if result.as_ref().is_err_and(Error::is_disk_full) {
                folder.make_room();
            }
            folder.tidy();
        }
        staging.keep_only(|_| result.is_err());
        result
    }
}

/// What is to be updated. It has no hash if it does not exist yet, or is a folder of no known release.
struct Local {
    place: Place,
    sha256: Option<Sha256>,
    size: u64,
    /// Its path ends in a slash.
    names_folder: bool,
}

impl Local {
    fn resolve(path: &Path) -> io::Result<Place> {
        match fs::metadata(path) {
            Ok(it) if !it.is_file() && !it.is_dir() => Err(io::Error::other("not a regular file")),
            _ => Place::of(path),
        }
    }

    fn identify_file(&mut self, cancel: Cancel) -> Result<()> {
        let path = &self.place.path;
        (self.sha256, self.size) =
            match fs::File::open(path).and_then(|file| files::hash_file(&file, cancel)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => (None, 0),
                hashed => {
                    hashed.map(|(sha256, size)| (Some(sha256), size)).map_err(Error::file(path))?
                }
            };
        Ok(())
    }

    /// Fails if it is a file and the release a folder, or the other way round.
    fn check_kind(&self, answer: &FullPlan, options: &UpdateOptions) -> Result<()> {
        let (path, version) = (&self.place.path, &answer.plan.target.version);
        let why = match answer.folder {
            Some(_) if path.is_file() => {
                format!("it is a file, and release {version} is a folder; name another path")
            }
            None if path.is_dir() || self.names_folder => {
                format!("it is a directory and not a regular file, which release {version} is")
            }
            None if options.download_only => {
                format!("only a folder can wait for a switch, and release {version} is a file")
            }
            _ => return Ok(()),
        };
        Err(Error::file(path)(io::Error::other(why)))
    }
}

struct Update<'a> {
    client: &'a Client,
    app: &'a AppName,
    local: Local,
    lock: &'a Lock,
    staging: &'a Staging,
    options: &'a UpdateOptions<'a>,
    warnings: Mutex<Vec<Warning>>,
}

impl<'a> Update<'a> {
    /// There is a `folder` unless the path is that of a file.
    fn run(mut self, mut folder: Option<&mut Installation>) -> Result<Outcome> {
        let mut floor = self.floor()?;
        let (mut resumed, mut recognition) = (None, Recognition::default());
        match folder.as_deref_mut().filter(|folder| folder.exists()) {
            Some(folder) => recognition = self.identify_folder(folder, floor.as_ref())?,
            None => {
                self.local.identify_file(self.cancel())?;
                resumed = self.resume(floor.as_ref())?;
            }
        }
        let have = self.local.sha256;
        // A release that waits is pending still.
        let is_waiting =
            |folder: &Option<&mut Installation>| folder.as_ref().is_some_and(|it| it.is_waiting());
        if let Some(floor) = floor.as_mut().filter(|_| !is_waiting(&folder)) {
            floor.settle(have)?;
        }

        let answer = self.plan()?;
        self.local.check_kind(&answer, self.options)?;
        let plan = &answer.plan;
        if let Some(floor) = &mut floor {
            floor.admit(plan, have, self.options)?;
        }
        self.staging.keep_only(|blob| plan.downloads().any(|option| option.sha256 == blob));
        let install = Install::new(&self, &plan.target);
        let result = match answer.folder.as_ref().zip(folder.as_deref_mut()) {
            Some((others, folder)) => install.follow_with_folder(plan, others, folder, recognition),
            None => install.follow(plan),
        };
        let is_unfinished = || match &folder {
            Some(folder) if answer.folder.is_some() => folder.is_switching(),
            _ => image::unfinished(self.path(), self.lock).is_some(),
        };
        if let Some(floor) = &mut floor
            && !is_waiting(&folder)
            && (result.is_ok() || !is_unfinished())
        {
            // What `admit` wrote already holds the next run to the same floor.
            let _ = floor.settle(result.is_ok().then_some(plan.target.sha256));
        }

        let mut outcome = result?;
        image::forget(self.path(), self.lock);
        if let Some(resumed) = resumed {
            outcome.used = [resumed.used, outcome.used].concat();
            outcome.downloaded += resumed.downloaded;
        }
        outcome.warnings.append(&mut self.warnings());
        Ok(outcome)
    }

    fn path(&self) -> &Path {
        &self.local.place.path
    }

    fn progress(&self) -> Progress<'a> {
        self.options.progress.unwrap_or(&|_, _, _| {})
    }

    fn cancel(&self) -> Cancel<'a> {
        Cancel(self.options.cancel)
    }

    fn warnings(&self) -> MutexGuard<'_, Vec<Warning>> {
        self.warnings.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn floor(&self) -> Result<Option<Floor<'a>>> {
        let UpdateOptions { public_keys: keys, query, allow_downgrade, .. } = self.options;
        let verifier = Verifier { keys, app: self.app, platform: &query.platform };
        let open =
            || Floor::open(&self.local.place.anchor, self.staging, verifier, *allow_downgrade);
        (!keys.is_empty()).then(open).transpose()
    }

    /// Half an image has a hash that no server knows, so its payload is finished first. If that
    /// cannot be, or its target is not trusted, the plan will offer the full file.
    fn resume(&mut self, floor: Option<&Floor>) -> Result<Option<Outcome>> {
        let Some((option, target)) = image::unfinished(self.path(), self.lock) else {
            return Ok(None);
        };
        if floor.is_some_and(|floor| floor.verifier.verify(&target).is_err()) {
            return Ok(None);
        }
        let resumed = match Install::new(self, &target).resume(&option) {
            Err(error) if !error.is_bad_option() => return Err(error),
            result => result.ok(),
        };
        self.local.identify_file(self.cancel())?;
        Ok(resumed)
    }

    /// A server builds only the best format that a client lists, so an in-place payload is asked for
    /// by itself first.
    fn plan(&self) -> Result<FullPlan> {
        let (have, query) = (self.local.sha256, self.query());
        if self.options.in_place && query.formats.contains(&Format::CrauInPlace) {
            let answer =
                self.check(have, &Query { formats: vec![Format::CrauInPlace], ..query.clone() })?;
            let Plan { target, options, .. } = &answer.plan;
            if have == Some(target.sha256) || options.iter().any(|it| !it.is_full()) {
                return Ok(answer);
            }
        }
        self.check(have, &query)
    }

    fn check(&self, have: Option<Sha256>, query: &Query) -> Result<FullPlan> {
        self.client.check_until(self.cancel(), self.app, have, query, self.full_file())
    }

    /// A compressed copy needs room beside the file that it makes.
    fn full_file(&self) -> FullFile {
        if self.options.in_place { FullFile::AsItIs } else { FullFile::MayBeCompressed }
    }

    /// A chain needs room for copies, which is what updating in place is meant to spare.
    fn query(&self) -> Query {
        let query = &self.options.query;
        Query { chain: query.chain && !self.options.in_place, folders: true, ..query.clone() }
    }
}
