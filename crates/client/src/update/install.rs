//! Trying a plan's ways to the target, one after another.

use std::io::{BufRead, Read, Write};
use std::time::Duration;

use patchway_delta::{ApplyOptions, Encoding};

use super::{Failure, Outcome, Update};
use crate::cancel::Cancel;
use crate::check::FullFile;
use crate::download::Download;
use crate::error::verify;
use crate::files::{self, AtomicFile, HashingWriter, Holes, MappedFile};
use crate::net::{Link, SharedStream};
use crate::staging::Part;
use crate::wire::{Plan, PlanOption, Sha256, Target, Version};
use crate::{Error, Format, HttpStream, Query, Result, image};

/// The work towards one target, which has been accepted.
pub(super) struct Install<'a> {
    pub update: &'a Update<'a>,
    pub target: &'a Target,
    /// The hash of the file that the plan was made for.
    pub from: Option<Sha256>,
    pub failures: Vec<Failure>,
    pub downloaded: u64,
}

impl<'a> Install<'a> {
    pub fn new(update: &'a Update<'a>, target: &'a Target) -> Self {
        Self { update, target, from: update.local.sha256, failures: Vec::new(), downloaded: 0 }
    }

    pub fn follow(mut self, plan: &Plan) -> Result<Outcome> {
        // The hashes decide, whatever the plan's status says.
        if self.from == Some(self.target.sha256) {
            return Ok(self.outcome(Vec::new()));
        }
        let used = self.try_all(plan);
        self.finish(used)
    }

    /// Finishes the in-place update that an earlier run began.
    pub fn resume(mut self, option: &PlanOption) -> Result<Outcome> {
        self.from = option.from_sha256;
        let result = self.stream(option, true);
        let used = self.note(option, result).then(|| vec![option.clone()]);
        self.finish(used)
    }

    /// Patches, then the chain, then the full file. Returns what worked.
    fn try_all(&mut self, plan: &Plan) -> Option<Vec<PlanOption>> {
        let usable = plan.options.iter().filter(|option| self.can_use(option));
        let (full, patches): (Vec<_>, Vec<_>) = usable.partition(|option| option.is_full());
        self.try_each(&patches)
            .or_else(|| self.try_chain(&plan.chain))
            .or_else(|| self.try_each(&full))
    }

    fn try_each(&mut self, options: &[&PlanOption]) -> Option<Vec<PlanOption>> {
        for &option in options {
            if self.must_stop() {
                break;
            }
            let result = match option.format.parse() {
                Ok(Format::Crau | Format::CrauInPlace) => {
                    self.stream(option, self.is_in_place(option))
                }
                _ => self.download(option).and_then(|part| self.put_in_place(option, &part)),
            };
            if self.note(option, result) {
                return Some(vec![option.clone()]);
            }
        }
        None
    }

    /// Keeps a failure, and returns whether `result` is a success.
    pub fn note(&mut self, option: &PlanOption, result: Result<()>) -> bool {
        let Err(error) = result else { return true };
        self.failures.push(Failure { option: option.clone(), error });
        false
    }

    /// Whether the last failure rules out the other ways too. After an outage or a local fault the
    /// next run goes on with the bytes that have arrived, which beats a larger download.
    pub fn must_stop(&self) -> bool {
        self.failures.last().is_some_and(|failure| !failure.error.is_bad_option())
    }

    pub fn finish(mut self, used: Option<Vec<PlanOption>>) -> Result<Outcome> {
        self.report(used.is_some());
        let nothing = || Error::Protocol("the plan has no option that fits this file".into());
        match used {
            Some(used) => Ok(self.outcome(used)),
            None => Err(self.failures.pop().map_or_else(nothing, |failure| failure.error)),
        }
    }

    pub fn outcome(self, used: Vec<PlanOption>) -> Outcome {
        let Self { target, failures, downloaded, .. } = self;
        Outcome {
            target: target.clone(),
            used,
            failures,
            downloaded,
            warnings: Vec::new(),
            folder: None,
        }
    }

    fn is_in_place(&self, option: &PlanOption) -> bool {
        self.update.options.in_place && option.format == Format::CrauInPlace.name()
    }

    pub fn can_use(&self, option: &PlanOption) -> bool {
        if option.is_compressed_copy() {
            return option.encoding == Encoding::Zstd.name()
                && option.size < self.target.size
                && self.update.full_file() == FullFile::MayBeCompressed;
        }
        if option.is_full() {
            return (option.sha256, option.size) == (self.target.sha256, self.target.size);
        }
        self.can_apply(option, self.from)
    }

    pub fn can_apply(&self, patch: &PlanOption, old: Option<Sha256>) -> bool {
        old.is_some()
            && patch.from_sha256 == old
            && patch.encoding.parse::<Encoding>().is_ok()
            && self.update.options.query.formats.iter().any(|format| format.name() == patch.format)
    }

    /// The bytes of `option` from offset `at`.
    fn open(&self, option: &PlanOption, at: u64) -> HttpStream {
        self.open_for(&self.target.version, option, at)
    }

    /// Likewise for an option of the plan that leads to `version`.
    pub fn open_for(&self, version: &Version, option: &PlanOption, at: u64) -> HttpStream {
        let Update { client, app, .. } = *self.update;
        let query =
            Query { to: Some(version.clone()), wait: Duration::ZERO, ..self.update.query() };
        let from = self.from.filter(|_| *version == self.target.version);
        let full_file =
            if option.is_compressed_copy() { FullFile::MayBeCompressed } else { FullFile::AsItIs };
        let (app, blob) = (app.clone(), option.sha256);
        // The stream does the waiting.
        let hasty = client.clone().with_patience(Duration::ZERO);
        // Nothing else is taken from the new plan, so it needs no checking.
        let renew = move || {
            let plan = hasty.check_until(Cancel::NEVER, &app, from, &query, full_file)?.plan;
            let option = plan.downloads().find(|option| option.sha256 == blob);
            Ok(option.map(|option| hasty.server.join(&option.url)))
        };
        let link = Link { url: client.server.join(&option.url), renewal: Some(Box::new(renew)) };
        HttpStream::of_option(client.http.clone(), link, option, at)
    }

    /// Applies an image's payload as it arrives.
    fn stream(&mut self, option: &PlanOption, in_place: bool) -> Result<()> {
        let path = self.update.path();
        let stream = SharedStream::new(self.open(option, 0), self.update.cancel());
        let (warn, skip) =
            (|warning| self.update.warnings().push(warning), |len| stream.lock().skip(len));
        let mut options = self.limits(self.target.size);
        options.skip = Some(&skip);
        let settings = image::Settings {
            options,
            sha256: Some(self.target.sha256),
            on_warning: Some(&warn),
            lock: Some(self.update.lock),
            origin: Some((option.clone(), self.target.clone())),
            ..image::Settings::default()
        };
        let payload = &mut &stream;
        let result = if in_place {
            image::apply_in_place(path, payload, &settings)
        } else {
            image::apply(path, payload, path, &settings)
        };
        self.downloaded += stream.lock().received();
        result
    }

    pub fn download(&mut self, option: &PlanOption) -> Result<Part> {
        let path = self.update.path();
        if !path.is_dir() {
            files::check_replaceable(path).map_err(Error::file(path))?;
        }
        // A patch is mapped, and only the full file becomes the new one.
        let holes = if option.is_full() && !option.is_compressed_copy() {
            Holes::like(&[path])
        } else {
            Holes::Fill
        };
        let part = self.update.staging.open(&option.sha256.to_string())?;
        let progress = self.update.progress();
        let (open, cancel) = (&|at| self.open(option, at), self.update.cancel());
        let mut download =
            Download { option, part: &part, holes, open, progress, cancel, received: 0 };
        let result = download.run();
        self.downloaded += download.received;
        // Kept, a download that filled the disk would leave the device no room for anything else.
        if result.as_ref().is_err_and(Error::is_disk_full) {
            let _ = part.file.set_len(0);
        }
        result.map(|()| part)
    }

    fn put_in_place(&self, option: &PlanOption, part: &Part) -> Result<()> {
        let path = self.update.path();
        if option.is_compressed_copy() {
            return self.decompress_to_target(part);
        }
        if option.is_full() {
            let lost = files::replace(&part.file, &part.path, path).map_err(Error::file(path))?;
            self.update.warnings().extend(lost);
            return Ok(());
        }
        self.patch_to_target(self.open_local()?, part)
    }

    /// Replaces the file by the content of `copy`, if that is the target.
    fn decompress_to_target(&self, copy: &Part) -> Result<()> {
        let (path, size) = (self.update.path(), self.target.size);
        let copy = MappedFile::open(&copy.path).map_err(Error::file(&copy.path))?;
        let mut content = patchway_delta::decompressed(&copy)?.take(size);
        let mut new = HashingWriter::new(AtomicFile::create(path).map_err(Error::file(path))?);
        let damaged = |error| Error::Protocol(format!("the compressed file is damaged: {error}"));
        while let bytes @ [_, ..] = content.fill_buf().map_err(damaged)? {
            self.update.cancel().check()?;
            new.write_all(bytes).map_err(Error::file(path))?;
            let len = bytes.len();
            content.consume(len);
            self.update.progress()("unpacking", new.size(), size);
        }
        verify("the decompressed file", new.sha256(), self.target.sha256)?;
        self.commit(new.into_inner())
    }

    fn commit(&self, new: AtomicFile) -> Result<()> {
        let lost = new.commit_with_warnings().map_err(Error::file(self.update.path()))?;
        self.update.warnings().extend(lost);
        Ok(())
    }

    pub fn open_local(&self) -> Result<MappedFile> {
        let path = self.update.path();
        MappedFile::open(path).map_err(Error::file(path))
    }

    /// Replaces the file by what `patch` makes of `old`, if that is the target.
    pub fn patch_to_target(&self, old: MappedFile, patch: &Part) -> Result<()> {
        let path = self.update.path();
        let new = AtomicFile::create(path).map_err(Error::file(path))?;
        self.commit(self.apply(old, patch, new, (self.target.sha256, self.target.size))?)
    }

    /// Writes to `new`, and gives it back if it got the expected bytes.
    pub fn apply<W: Write>(
        &self,
        old: MappedFile,
        patch: &Part,
        new: W,
        (sha256, size): (Sha256, u64),
    ) -> Result<W> {
        let patch = MappedFile::open(&patch.path).map_err(Error::file(&patch.path))?;
        let mut new = HashingWriter::new(new);
        patchway_delta::apply(&old, &patch, &mut new, &self.limits(size))?;
        self.update.cancel().check()?;
        verify("the patched file", new.sha256(), sha256)?;
        Ok(new.into_inner())
    }

    pub fn limits(&self, max_output: u64) -> ApplyOptions<'a> {
        let options = self.update.options;
        let mut limits = ApplyOptions::default();
        limits.max_output = max_output;
        limits.max_expanded = options.max_expanded.unwrap_or(limits.max_expanded);
        limits.max_memory = options.max_memory.unwrap_or(limits.max_memory);
        limits.max_work = options.max_work.unwrap_or(limits.max_work);
        limits.progress = options.progress;
        limits.cancel = options.cancel;
        limits
    }
}
