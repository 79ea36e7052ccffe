//! Bringing a local file to a plan's target.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::{fs, io};

use patchway_delta::{ApplyOptions, Encoding};

use crate::download::Download;
use crate::error::verify;
use crate::files::{self, AtomicFile, HashingWriter, MappedFile};
use crate::staging::{Part, Staging};
use crate::wire::{AppName, Plan, PlanOption, Sha256, Target};
use crate::{Client, Error, Format, HttpStream, Progress, Query, Result, image};

/// The settings of [`Client::update`].
#[derive(Default)]
#[non_exhaustive]
pub struct UpdateOptions<'a> {
    /// Which release to go to, and by which formats.
    pub query: Query,
    /// How many bytes a patch may expand an archive to, if not the applier's default.
    pub max_expanded: Option<u64>,
    /// How much memory a native patch may ask for, if not the applier's default. One that asks for
    /// more is passed over.
    pub max_memory: Option<u64>,
    /// Whether a `crau-in-place` payload is preferred, and applied to the file itself. That needs no
    /// room for a copy, but an interrupted update leaves the file unusable until the next one.
    pub in_place: bool,
    /// Told how each stage advances.
    pub progress: Option<Progress<'a>>,
}

/// What a successful update did.
#[derive(Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The release that the file now is.
    pub target: Target,
    /// The option that worked, or `None` if the file was up to date.
    pub used: Option<PlanOption>,
    /// The options that were tried before it.
    pub failures: Vec<Failure>,
    /// The bytes downloaded by this run, over all options.
    pub downloaded: u64,
}

/// An option that did not lead to the target.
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
    /// A missing file is downloaded whole, and a symbolic link is followed. When every option fails,
    /// the error is the last one's, and partial downloads stay for the next call.
    pub fn update(&self, app: &AppName, path: &Path, options: &UpdateOptions) -> Result<Outcome> {
        let mut local = LocalFile::identify(path).map_err(Error::file(path))?;
        let staging = Staging::beside(&local.path);

        // Half an image has a hash that no server knows, so its payload is finished first.
        let mut resumed = None;
        if let Some(origin) = image::unfinished(&local.path) {
            match (Update { client: self, local: &local, staging: &staging, options })
                .resume(&origin)
            {
                Err(error) if error.is_transient() || matches!(error, Error::Busy) => {
                    return Err(error);
                }
                result => resumed = result.ok(),
            }
            local = LocalFile::identify(path).map_err(Error::file(path))?;
        }

        let plan = self.plan(app, local.sha256, options)?;
        staging.keep_only(&plan.options);
        let result = Update { client: self, local: &local, staging: &staging, options }.run(&plan);
        staging.keep_only(if result.is_ok() { &[] } else { &plan.options });
        let mut outcome = result?;
        image::forget(&local.path);
        if let Some(resumed) = resumed {
            outcome.used = outcome.used.or(resumed.used);
            outcome.downloaded += resumed.downloaded;
        }
        Ok(outcome)
    }

    /// A server builds only the best format that a client lists, so an in-place payload is asked for
    /// by itself first.
    fn plan(&self, app: &AppName, have: Option<Sha256>, options: &UpdateOptions) -> Result<Plan> {
        if options.in_place && options.query.formats.contains(&Format::CrauInPlace) {
            let query = Query { formats: vec![Format::CrauInPlace], ..options.query.clone() };
            let plan = self.check(app, have, &query)?;
            if have == Some(plan.target.sha256) || plan.options.iter().any(|it| !it.is_full()) {
                return Ok(plan);
            }
        }
        self.check(app, have, &options.query)
    }
}

/// The file to update, with links resolved. It has no hash if it does not exist yet.
struct LocalFile {
    path: PathBuf,
    sha256: Option<Sha256>,
}

impl LocalFile {
    fn identify(path: &Path) -> io::Result<Self> {
        let sha256 = match fs::metadata(path) {
            Ok(metadata) if metadata.is_file() => Some(files::hash_file(&fs::File::open(path)?)?.0),
            Ok(_) => return Err(io::Error::other("not a regular file")),
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            Err(error) => return Err(error),
        };
        Ok(Self { path: files::resolve(path)?, sha256 })
    }
}

struct Update<'a> {
    client: &'a Client,
    local: &'a LocalFile,
    staging: &'a Staging,
    options: &'a UpdateOptions<'a>,
}

impl Update<'_> {
    fn run(&self, plan: &Plan) -> Result<Outcome> {
        let target = &plan.target;
        let mut outcome =
            Outcome { target: target.clone(), used: None, failures: Vec::new(), downloaded: 0 };
        // The hashes decide, whatever the plan's status says.
        if self.local.sha256 == Some(target.sha256) {
            return Ok(outcome);
        }
        for option in plan.options.iter().filter(|option| self.can_use(option, target)) {
            let format = option.format.parse().ok();
            let is_payload = matches!(format, Some(Format::Crau | Format::CrauInPlace));
            let in_place = self.options.in_place && format == Some(Format::CrauInPlace);
            let result = if is_payload {
                self.stream(option, target, in_place, &mut outcome.downloaded)
            } else {
                self.download(option, target, &mut outcome.downloaded)
            };
            match result {
                Ok(()) => return Ok(Outcome { used: Some(option.clone()), ..outcome }),
                Err(Error::Busy) => return Err(Error::Busy),
                // The next run can go on from here, which beats a second copy.
                Err(error) if in_place && error.is_transient() => return Err(error),
                Err(error) => outcome.failures.push(Failure { option: option.clone(), error }),
            }
        }
        let nothing = || Error::Protocol("the plan has no option that fits this file".into());
        Err(outcome.failures.pop().map_or_else(nothing, |failure| failure.error))
    }

    /// Finishes the in-place update that an earlier run began.
    fn resume(&self, (option, target): &(PlanOption, Target)) -> Result<Outcome> {
        let mut downloaded = 0;
        self.stream(option, target, true, &mut downloaded)?;
        let used = Some(option.clone());
        Ok(Outcome { target: target.clone(), used, failures: Vec::new(), downloaded })
    }

    /// Applies an image's payload as it arrives.
    fn stream(
        &self,
        option: &PlanOption,
        target: &Target,
        in_place: bool,
        downloaded: &mut u64,
    ) -> Result<()> {
        let path = &self.local.path;
        let url = self.client.server.join(&option.url);
        let mut stream = HttpStream::through(self.client.agent.clone(), url);
        let settings = image::Settings {
            options: self.limits(target),
            sha256: Some(target.sha256),
            origin: Some((option.clone(), target.clone())),
            ..image::Settings::default()
        };
        let payload = &mut (&mut stream).take(option.size);
        let result = if in_place {
            image::apply_in_place(path, payload, &settings)
        } else {
            image::apply(path, payload, path, &settings)
        };
        *downloaded += stream.received();
        result
    }

    fn download(&self, option: &PlanOption, target: &Target, downloaded: &mut u64) -> Result<()> {
        let part = self.staging.open(option.sha256)?;
        let progress = self.options.progress.unwrap_or(&|_, _, _| {});
        let mut download = Download::new(self.client, option, &part, progress);
        let result = download.run().and_then(|()| self.install(option, &part, target));
        *downloaded += download.received;
        result
    }

    fn can_use(&self, option: &PlanOption, target: &Target) -> bool {
        if option.is_full() {
            return (option.sha256, option.size) == (target.sha256, target.size);
        }
        self.local.sha256.is_some()
            && option.from_sha256 == self.local.sha256
            && option.encoding.parse::<Encoding>().is_ok()
            && self.options.query.formats.iter().any(|format| format.name() == option.format)
    }

    fn install(&self, option: &PlanOption, part: &Part, target: &Target) -> Result<()> {
        let path = &self.local.path;
        if option.is_full() {
            return files::replace(&part.file, &part.path, path).map_err(Error::file(path));
        }
        self.apply(part, target)?.commit().map_err(Error::file(path))
    }

    fn apply(&self, part: &Part, target: &Target) -> Result<AtomicFile> {
        let path = &self.local.path;
        let old = MappedFile::open(path).map_err(Error::file(path))?;
        let patch = MappedFile::open(&part.path).map_err(Error::file(&part.path))?;
        let mut new = HashingWriter::new(AtomicFile::create(path).map_err(Error::file(path))?);
        patchway_delta::apply(&old, &patch, &mut new, &self.limits(target))?;
        verify("the patched file", new.sha256(), target.sha256)?;
        Ok(new.into_inner())
    }

    fn limits(&self, target: &Target) -> ApplyOptions<'_> {
        let mut limits = ApplyOptions::default();
        limits.max_output = target.size;
        limits.max_expanded = self.options.max_expanded.unwrap_or(limits.max_expanded);
        limits.max_memory = self.options.max_memory.unwrap_or(limits.max_memory);
        limits.progress = self.options.progress;
        limits
    }
}
