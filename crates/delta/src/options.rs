//! The settings of a diff and of an apply.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;
use std::{fmt, io};

use crate::crau::{SigningKey, VerifyingKey};
use crate::{Effort, Encoding, Error, Format, NATIVE_REVISION, Result};

const DEFAULT_MAX_EXPANDED: u64 = 1 << 30;

/// Called, from any thread, with the current stage's name, the bytes done and the stage's total.
pub type Progress<'a> = &'a (dyn Fn(&'static str, u64, u64) + Sync);

/// Another implementation of bspatch. It is given the old bytes and a bare stream of interleaved
/// control, diff and extra data, and appends the new bytes. `bsdiff::patch` has this shape.
pub type BsdiffApplier = fn(&[u8], &[u8], &mut Vec<u8>) -> io::Result<()>;

/// How to generate a patch.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct DiffOptions<'a> {
    /// The wire format.
    pub format: Format,
    /// The outer compression; `None` means the format's default.
    pub encoding: Option<Encoding>,
    /// How hard to try.
    pub effort: Effort,
    /// The newest revision that a native patch may need. It is stamped with the lowest that it does
    /// need. Default: [`NATIVE_REVISION`].
    pub revision: u32,
    /// How many threads to use; 0 means one per core. The patch is the same for any number.
    pub threads: usize,
    /// The most bytes to inflate out of either file. Default: 1 GiB.
    pub max_expanded: u64,
    /// The most bytes that a File-by-File patch may ask a client to recompress. Default: 256 MiB.
    pub recompress_budget: u64,
    /// The most bytes of either file that a native patch diffs at once. Memory follows it, and
    /// larger files are diffed in windows. Default: 256 MiB.
    pub window: usize,
    /// The partition that an A/B payload names. Default: `system`.
    pub partition: &'a str,
    /// Signs the patch, whose format must [allow that](Format::can_be_signed).
    pub signing_key: Option<&'a SigningKey>,
    /// Called as the work advances.
    pub progress: Option<Progress<'a>>,
    /// Setting this, from any thread, soon ends the call with [`Error::Cancelled`].
    ///
    /// A suffix sort and one brotli call run to their end, which can take many seconds on a large
    /// file. So does each single pass that lists an archive or an image, or that parses one
    /// executable or deflate stream.
    pub cancel: Option<&'a AtomicBool>,
}

impl DiffOptions<'_> {
    /// The default settings for `format`.
    pub fn new(format: Format) -> Self {
        Self {
            format,
            encoding: None,
            effort: Effort::Default,
            revision: NATIVE_REVISION,
            threads: 0,
            max_expanded: DEFAULT_MAX_EXPANDED,
            recompress_budget: 256 << 20,
            window: 256 << 20,
            partition: "system",
            signing_key: None,
            progress: None,
            cancel: None,
        }
    }
}

/// Shows whether there is a key, but not the key. Callbacks are left out.
impl fmt::Debug for DiffOptions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DiffOptions")
            .field("format", &self.format)
            .field("encoding", &self.encoding)
            .field("effort", &self.effort)
            .field("revision", &self.revision)
            .field("threads", &self.threads)
            .field("max_expanded", &self.max_expanded)
            .field("recompress_budget", &self.recompress_budget)
            .field("window", &self.window)
            .field("partition", &self.partition)
            .field("cancel", &self.cancel)
            .field("has_signing_key", &self.signing_key.is_some())
            .finish_non_exhaustive()
    }
}

/// How to apply a patch.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct ApplyOptions<'a> {
    /// The most bytes to write. Default: 64 GiB.
    pub max_output: u64,
    /// The most bytes to inflate into memory, out of the old file or the patch. Default: 1 GiB.
    pub max_expanded: u64,
    /// The most memory that a native patch may ask for, beyond the old file and the patch. One that
    /// states a greater need is declined before any work is done. Default: 4 GiB.
    pub max_memory: u64,
    /// The most compressing that a native patch may ask for, as the time of one desktop core. One
    /// that states more is declined before any work is done. Default: an hour.
    pub max_work: Duration,
    /// Applies a patch's bsdiff delta in place of this crate's own code, as a cross-check. The
    /// delta and both its sides are then held in memory.
    pub bsdiff_applier: Option<BsdiffApplier>,
    /// The partition to take from an A/B payload. Needed only if it has several.
    pub partition: Option<&'a str>,
    /// Refuses any patch that is not signed for this key.
    pub public_key: Option<&'a VerifyingKey>,
    /// Moves a streamed payload's reader ahead by this many bytes, which a resumed update has no use
    /// for. Without it, or with a [`public_key`](Self::public_key), they are read.
    pub skip: Option<&'a (dyn Fn(u64) + Sync)>,
    /// Called as the work advances.
    pub progress: Option<Progress<'a>>,
    /// Setting this, from any thread, soon ends the call with [`Error::Cancelled`].
    ///
    /// It is checked at each write, but not while an outer compression is removed or one executable
    /// is rebuilt. A disk that was being updated is left as by any interruption,
    /// so the update can resume.
    pub cancel: Option<&'a AtomicBool>,
}

impl Default for ApplyOptions<'_> {
    fn default() -> Self {
        Self {
            max_output: 64 << 30,
            max_expanded: DEFAULT_MAX_EXPANDED,
            max_memory: 4 << 30,
            max_work: Duration::from_hours(1),
            bsdiff_applier: None,
            partition: None,
            public_key: None,
            skip: None,
            progress: None,
            cancel: None,
        }
    }
}

/// Shows whether there is a key, but not the key. Callbacks are left out.
impl fmt::Debug for ApplyOptions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ApplyOptions")
            .field("max_output", &self.max_output)
            .field("max_expanded", &self.max_expanded)
            .field("max_memory", &self.max_memory)
            .field("max_work", &self.max_work)
            .field("partition", &self.partition)
            .field("cancel", &self.cancel)
            .field("has_public_key", &self.public_key.is_some())
            .finish_non_exhaustive()
    }
}

/// Whoever watches an operation, and may cancel it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Monitor<'a> {
    pub progress: Option<Progress<'a>>,
    cancel: Option<&'a AtomicBool>,
}

impl<'a> DiffOptions<'a> {
    #[cfg(feature = "generate")]
    pub(crate) fn monitor(&self) -> Monitor<'a> {
        Monitor { progress: self.progress, cancel: self.cancel }
    }
}

impl<'a> ApplyOptions<'a> {
    pub(crate) fn monitor(&self) -> Monitor<'a> {
        Monitor { progress: self.progress, cancel: self.cancel }
    }
}

impl Monitor<'_> {
    /// Fails once the operation has been cancelled.
    pub fn check(self) -> Result<()> {
        let is_cancelled = self.cancel.is_some_and(|flag| flag.load(Ordering::Relaxed));
        if is_cancelled { Err(Error::Cancelled) } else { Ok(()) }
    }
}

/// Counts the work of one stage, for whoever listens.
pub(crate) struct Stage<'a> {
    monitor: Monitor<'a>,
    name: &'static str,
    done: AtomicU64,
    total: u64,
}

impl<'a> Stage<'a> {
    pub fn start(monitor: Monitor<'a>, name: &'static str, total: u64) -> Self {
        monitor.progress.inspect(|progress| progress(name, 0, total));
        Self { monitor, name, done: 0.into(), total }
    }

    /// Fails once the operation has been cancelled.
    pub fn advance(&self, bytes: usize) -> Result<()> {
        if let Some(progress) = self.monitor.progress {
            let before = self.done.fetch_add(bytes as u64, Ordering::Relaxed);
            progress(self.name, before + bytes as u64, self.total);
        }
        self.monitor.check()
    }
}
