//! The child process's side of a job: generate a patch, apply it, and compare.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use patchway_client::files::HashingWriter;
use patchway_client::wire::Sha256;
use patchway_delta::{ApplyOptions, DiffOptions, Effort, Encoding, Format, native_revision};
use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};
use tokio::signal::unix::{SignalKind, signal};

use super::check::Check;
use super::copy::Compression;
use super::input::{Input, map};
use super::outage::{io_causes, is_disk_full};
use crate::by_name;
use crate::catalog::Built;

/// The `bsdiff` crate needs the old file, the inflated delta and the new file at once, each in a
/// vector that may double. They fit if neither file is over this fraction of the memory limit.
const CROSS_CHECK_DIVISOR: u64 = 10;

/// Leaves a diff about a tenth of a core that requests want too. Trades its time for their latency.
const NICENESS: i32 = 10;

/// What a worker asks of its child: one line of JSON on the child's standard input.
#[derive(Debug, Serialize, Deserialize)]
pub enum Request {
    /// Answered with an [`Outcome`].
    Build(Task),
    /// Likewise.
    Compress(Compression),
    /// Answered with a finding, or the reason why there is none.
    Check(Check),
}

impl Request {
    pub fn max_memory(&self) -> u64 {
        match self {
            Self::Build(task) => task.max_memory,
            Self::Compress(copy) => copy.max_memory,
            Self::Check(check) => check.max_memory,
        }
    }

    fn max_file(&self) -> Option<u64> {
        match self {
            Self::Build(task) => task.max_file,
            Self::Compress(copy) => copy.max_file,
            Self::Check(check) => check.max_file,
        }
    }
}

/// A patch to build.
#[derive(Debug, Serialize, Deserialize)]
pub struct Task {
    pub old: Input,
    pub new: Input,
    pub output: PathBuf,
    #[serde(with = "by_name")]
    pub format: Format,
    #[serde(with = "by_name")]
    pub encoding: Encoding,
    /// The newest revision that a native patch may need.
    pub max_revision: u32,
    #[serde(with = "by_name")]
    pub effort: Effort,
    pub threads: usize,
    pub max_expanded: u64,
    pub max_memory: u64,
    /// The most that the patch, or any temporary file, may take.
    pub max_file: Option<u64>,
}

/// The child's answer: JSON on its standard output.
#[derive(Debug, Serialize, Deserialize)]
pub enum Outcome {
    Built(Built),
    /// Trying again cannot help.
    Unsuitable(String),
    /// A file would have passed [`Task::max_file`].
    OverFileLimit,
    DiskFull(String),
    Failed(String),
}

/// Serves one [`Request`] as a child process.
pub fn main() -> Result<()> {
    let mut line = String::new();
    io::stdin().read_line(&mut line)?;
    let request: Request =
        serde_json::from_str(&line).context("this command is for a worker's use")?;
    // The worker holds the pipe open, so its end means that the worker is gone, however it died.
    std::thread::spawn(|| {
        io::copy(&mut io::stdin(), &mut io::sink()).ok();
        std::process::exit(1);
    });
    // Unlike the address-space limit, the data limit leaves out read-only maps of the inputs.
    lower_limit(Resource::Data, request.max_memory())?;
    lower_limit(Resource::Core, 0)?;
    let has_file_limit = request.max_file().map_or(Ok(false), limit_files)?;
    // A diff that keeps its priority is only less polite.
    rustix::process::nice(NICENESS).ok();
    let outcome = |built: Result<Built>| match built {
        Ok(built) => Outcome::Built(built),
        Err(error) if is_unsuitable(&error) => Outcome::Unsuitable(format!("{error:#}")),
        Err(error) if has_file_limit && is_too_large(&error) => Outcome::OverFileLimit,
        Err(error) if is_disk_full(&error) => Outcome::DiskFull(format!("{error:#}")),
        Err(error) => Outcome::Failed(format!("{error:#}")),
    };
    match request {
        Request::Build(task) => answer(outcome(task.run())),
        Request::Compress(copy) => answer(outcome(copy.run())),
        Request::Check(check) => answer(check.run().map_err(|error| format!("{error:#}"))),
    }
}

fn answer(answer: impl Serialize) -> Result<()> {
    Ok(serde_json::to_writer(io::stdout(), &answer)?)
}

fn is_unsuitable(error: &anyhow::Error) -> bool {
    error.downcast_ref().is_some_and(patchway_delta::Error::is_unsuitable)
}

fn is_too_large(error: &anyhow::Error) -> bool {
    io_causes(error).any(|cause| cause.kind() == io::ErrorKind::FileTooLarge)
}

/// Has a write fail if it takes a file past `limit`. False if a lower limit was in force already.
fn limit_files(limit: u64) -> io::Result<bool> {
    // Such a write also raises a signal. tokio's handler, which stays, keeps that from being fatal.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
    let _inside = runtime.enter();
    drop(signal(SignalKind::from_raw(Signal::XFSZ.as_raw()))?);
    lower_limit(Resource::Fsize, limit)?;
    Ok(getrlimit(Resource::Fsize).current == Some(limit))
}

fn lower_limit(resource: Resource, limit: u64) -> io::Result<()> {
    let limit = Some(getrlimit(resource).current.map_or(limit, |current| current.min(limit)));
    Ok(setrlimit(resource, Rlimit { current: limit, maximum: limit })?)
}

impl Task {
    fn run(&self) -> Result<Built> {
        let started = Instant::now();
        let (old, new) = (self.old.open()?, self.new.open()?);

        let mut options = DiffOptions::new(self.format);
        options.encoding = Some(self.encoding);
        if self.format == Format::Native {
            options.revision = self.max_revision;
        }
        options.effort = self.effort;
        options.threads = self.threads;
        options.max_expanded = self.max_expanded;
        let mut output = BufWriter::new(File::create(&self.output)?);
        patchway_delta::diff(&old, &new, &mut output, &options)?;
        output.flush()?;

        let patch = map(&self.output)?;
        let mut options = ApplyOptions::default();
        options.max_expanded = self.max_expanded;
        self.verify(&old, &patch, &options).context("the patch failed verification")?;
        let cross_checked = self.cross_check(&old, &patch)?;
        let revision = native_revision(&patch);
        if let Some(needed) = revision {
            let allowed = self.max_revision;
            ensure!(needed <= allowed, "the patch needs revision {needed}, not {allowed}");
        }
        Ok(Built {
            sha256: Sha256::of(&patch),
            size: patch.len() as u64,
            revision,
            build_ms: started.elapsed().as_millis() as u64,
            cross_checked,
        })
    }

    /// Verifies a patch again with the `bsdiff` crate. False means that the crate cannot take it.
    fn cross_check(&self, old: &[u8], patch: &[u8]) -> Result<bool> {
        let room = self.max_memory / CROSS_CHECK_DIVISOR;
        if !self.format.is_bsdiff_family() || old.len() as u64 > room {
            return Ok(false);
        }
        let mut options = ApplyOptions::default();
        (options.max_output, options.max_expanded) = (room, room);
        options.bsdiff_applier = Some(|old, mut delta, new| bsdiff::patch(old, &mut delta, new));
        match self.verify(old, patch, &options) {
            Ok(()) => Ok(true),
            Err(error) if is_unsuitable(&error) => Ok(false),
            Err(error) => Err(error.context("the patch failed verification by the bsdiff crate")),
        }
    }

    fn verify(&self, old: &[u8], patch: &[u8], options: &ApplyOptions) -> Result<()> {
        let mut result = HashingWriter::new(io::sink());
        patchway_delta::apply(old, patch, &mut result, options)?;
        let (actual, expected) = (result.sha256(), self.new.sha256);
        ensure!(actual == expected, "it gives {actual}, not {expected}");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn task(dir: &Path, old: &[u8], new: &[u8]) -> Task {
        let input = |name, bytes| {
            std::fs::write(dir.join(name), bytes).unwrap();
            Input { path: dir.join(name), sha256: Sha256::of(bytes) }
        };
        Task {
            old: input("old", old),
            new: input("new", new),
            output: dir.join("patch"),
            format: Format::Bsdiff,
            encoding: Encoding::None,
            max_revision: 0,
            effort: Effort::Fast,
            threads: 1,
            max_expanded: 1 << 20,
            max_memory: 1 << 20,
            max_file: None,
        }
    }

    #[test]
    fn a_patch_that_gives_other_bytes_fails_verification() {
        let dir = tempfile::tempdir().unwrap();
        let (old, new, other) = (b"the old file", b"the new file", b"another file");
        task(dir.path(), old, other).run().unwrap();
        let patch = std::fs::read(dir.path().join("patch")).unwrap();
        let error =
            task(dir.path(), old, new).verify(old, &patch, &ApplyOptions::default()).unwrap_err();
        assert!(error.to_string().contains(&Sha256::of(other).to_string()), "{error}");
    }

    #[test]
    fn the_second_applier_runs_only_where_it_fits_in_memory() {
        let dir = tempfile::tempdir().unwrap();
        for (old, new, expected) in
            [(1000, 1000, true), (1000, 500_000, false), (500_000, 1000, false)]
        {
            let built = task(dir.path(), &vec![6; old], &vec![7; new]).run().unwrap();
            assert_eq!(built.cross_checked, expected);
        }
    }
}
