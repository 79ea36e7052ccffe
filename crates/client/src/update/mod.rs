//! Bringing a local file to a plan's target.

mod chain;
mod install;
mod report;

use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{fmt, fs, io};

use self::install::Install;
use crate::cancel::Cancel;
use crate::files::{Lock, Warning};
use crate::staging::Staging;
use crate::trust::Floor;
use crate::wire::{AppName, Plan, PlanOption, Sha256, Target};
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
    pub used: Vec<PlanOption>,
    /// What was tried before.
    pub failures: Vec<Failure>,
    /// The bytes downloaded by this run, over all options.
    pub downloaded: u64,
    /// What the file could not keep of its owner, rights and attributes.
    pub warnings: Vec<Warning>,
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
    /// Makes the file at `path` the wanted release of `app`, or leaves it as it is.
    ///
    /// A missing file is downloaded whole, and a symbolic link is followed. Only a bad option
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
        let path = &LocalFile::resolve(path).map_err(Error::file(path))?;
        let lock = &Lock::beside(path)?;
        let (local, staging) =
            (LocalFile::identify(path, Cancel(options.cancel))?, &Staging::beside(path));
        let warnings = Mutex::default();
        let result = Update { client: self, app, local, lock, staging, options, warnings }.run();
        staging.keep_only(|_| result.is_err());
        result
    }
}

/// The file to update, with links resolved. It has no hash if it does not exist yet.
struct LocalFile {
    path: PathBuf,
    sha256: Option<Sha256>,
    size: u64,
}

impl LocalFile {
    fn resolve(path: &Path) -> io::Result<PathBuf> {
        match fs::metadata(path) {
            Ok(metadata) if !metadata.is_file() => Err(io::Error::other("not a regular file")),
            _ => files::resolve(path),
        }
    }

    fn identify(path: &Path, cancel: Cancel) -> Result<Self> {
        let (sha256, size) =
            match fs::File::open(path).and_then(|file| files::hash_file(&file, cancel)) {
                Err(error) if error.kind() == io::ErrorKind::NotFound => (None, 0),
                hashed => {
                    hashed.map(|(sha256, size)| (Some(sha256), size)).map_err(Error::file(path))?
                }
            };
        Ok(Self { path: path.into(), sha256, size })
    }
}

struct Update<'a> {
    client: &'a Client,
    app: &'a AppName,
    local: LocalFile,
    lock: &'a Lock,
    staging: &'a Staging,
    options: &'a UpdateOptions<'a>,
    warnings: Mutex<Vec<Warning>>,
}

impl<'a> Update<'a> {
    fn run(mut self) -> Result<Outcome> {
        let mut floor = self.floor()?;
        let resumed = self.resume(floor.as_ref())?;
        let have = self.local.sha256;
        if let Some(floor) = &mut floor {
            floor.settle(have)?;
        }

        let plan = self.plan()?;
        if let Some(floor) = &mut floor {
            floor.admit(&plan, have, self.options)?;
        }
        self.staging.keep_only(|blob| plan.downloads().any(|option| option.sha256 == blob));
        let result = Install::new(&self, &plan.target).follow(&plan);
        if let Some(floor) = &mut floor
            && (result.is_ok() || image::unfinished(&self.local.path, self.lock).is_none())
        {
            // What `admit` wrote already holds the next run to the same floor.
            let _ = floor.settle(result.is_ok().then_some(plan.target.sha256));
        }

        let mut outcome = result?;
        image::forget(&self.local.path, self.lock);
        if let Some(resumed) = resumed {
            outcome.used = [resumed.used, outcome.used].concat();
            outcome.downloaded += resumed.downloaded;
        }
        outcome.warnings.append(&mut self.warnings());
        Ok(outcome)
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
        let open = || Floor::open(&self.local.path, self.staging, verifier, *allow_downgrade);
        (!keys.is_empty()).then(open).transpose()
    }

    /// Half an image has a hash that no server knows, so its payload is finished first. If that
    /// cannot be, or its target is not trusted, the plan will offer the full file.
    fn resume(&mut self, floor: Option<&Floor>) -> Result<Option<Outcome>> {
        let Some((option, target)) = image::unfinished(&self.local.path, self.lock) else {
            return Ok(None);
        };
        if floor.is_some_and(|floor| floor.verifier.verify(&target).is_err()) {
            return Ok(None);
        }
        let resumed = match Install::new(self, &target).resume(&option) {
            Err(error) if !error.is_bad_option() => return Err(error),
            result => result.ok(),
        };
        self.local = LocalFile::identify(&self.local.path, self.cancel())?;
        Ok(resumed)
    }

    /// A server builds only the best format that a client lists, so an in-place payload is asked for
    /// by itself first.
    fn plan(&self) -> Result<Plan> {
        let (have, query) = (self.local.sha256, self.query());
        if self.options.in_place && query.formats.contains(&Format::CrauInPlace) {
            let query = Query { formats: vec![Format::CrauInPlace], ..query.clone() };
            let plan = self.client.check_until(self.cancel(), self.app, have, &query)?;
            if have == Some(plan.target.sha256) || plan.options.iter().any(|it| !it.is_full()) {
                return Ok(plan);
            }
        }
        self.client.check_until(self.cancel(), self.app, have, &query)
    }

    /// A chain needs room for copies, which is what updating in place is meant to spare.
    fn query(&self) -> Query {
        let query = &self.options.query;
        Query { chain: query.chain && !self.options.in_place, ..query.clone() }
    }
}
