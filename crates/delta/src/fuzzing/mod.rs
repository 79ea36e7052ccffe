//! The bodies and the seeds of the fuzz targets, which `docs/fuzzing.md` describes.
//!
//! An input is a byte that picks the *mode*, a byte that picks one of the [`pairs`], and *fields*
//! with a separator between them. The harness makes up the lengths, checksums and compression that
//! a mutation would otherwise break.

mod codecs;
#[cfg(test)]
mod exhaustion;
mod files;
mod folders;
mod native;
mod pairs;
mod patches;
mod tables;
#[cfg(test)]
mod tests;
pub(crate) mod xz;

use std::fs;
use std::io::{self, Write};
use std::path::Path;
use std::sync::LazyLock;

use memchr::memmem;

pub use self::codecs::CODECS;
pub use self::files::{CONTAINERS, DEFLATE, EXECUTABLES, EXT4, FILE_SYSTEMS};
pub use self::folders::FOLDERS;
pub use self::native::NATIVE;
use self::pairs::{PAIRS, Pair};
pub use self::patches::{BSDIFF, CRAU, CRAU_IN_PLACE, FILE_BY_FILE, PUFFIN, ZUCCHINI};
pub use self::tables::TABLES;
pub use self::xz::SPARSE_XZ;
use crate::bytes::Reader;
use crate::compression::Compressor;
use crate::{ApplyOptions, DiffOptions, Effort, Encoding, Format, Result};

const SEPARATOR: &[u8] = b"\xfe|\xfd";
/// The most bytes that an input may make, or expand to.
const MAX_LEN: u64 = 256 << 10;
/// Enough for a native patch with several deflate streams inside one another.
const MAX_MEMORY: u64 = 96 << 20;

/// What one fuzzer runs.
pub struct Target {
    name: &'static str,
    body: fn(Input),
    seeds: fn() -> Vec<Vec<u8>>,
}

impl Target {
    /// Readies a fuzzer's process, and gives its corpus the seeds if it lacks them.
    pub fn prepare(&self) {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread();
        pool.build_global().expect("no thread pool yet");
        // Otherwise the first input would be credited with the code that makes them.
        LazyLock::force(&PAIRS);
        let corpus = Path::new("fuzz/corpus").join(self.name);
        if corpus.is_dir() && !corpus.join("seed-0").exists() {
            for (number, seed) in (self.seeds)().iter().enumerate().rev() {
                fs::write(corpus.join(format!("seed-{number}")), seed).expect("a writable corpus");
            }
        }
    }

    /// Panics if `input` shows a fault.
    pub fn run(&self, input: &[u8]) {
        if let [mode, pair, rest @ ..] = input {
            (self.body)(Input { mode: *mode, pair: *pair, rest });
        }
    }
}

struct Input<'a> {
    mode: u8,
    pair: u8,
    rest: &'a [u8],
}

impl<'a> Input<'a> {
    fn pair(&self) -> &'static Pair {
        &PAIRS[usize::from(self.pair) % PAIRS.len()]
    }

    /// The next field, which is empty if there are no more.
    fn field(&mut self) -> &'a [u8] {
        let end = memmem::find(self.rest, SEPARATOR).unwrap_or(self.rest.len());
        let (field, rest) = self.rest.split_at(end);
        self.rest = rest.get(SEPARATOR.len()..).unwrap_or_default();
        field
    }
}

/// The input that has these fields.
fn seed(mode: u8, pair: &Pair, fields: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let fields: Vec<_> = fields.iter().map(AsRef::as_ref).collect();
    [&[mode, pair.number][..], &fields.join(SEPARATOR)].concat()
}

fn apply_options() -> ApplyOptions<'static> {
    let limits = ApplyOptions { max_memory: MAX_MEMORY, ..ApplyOptions::default() };
    ApplyOptions { max_output: MAX_LEN, max_expanded: MAX_LEN, ..limits }
}

fn diff_options(format: Format) -> DiffOptions<'static> {
    let encoding = Some(Encoding::None);
    DiffOptions { encoding, threads: 1, max_expanded: MAX_LEN, ..DiffOptions::new(format) }
}

fn diff(old: &[u8], new: &[u8], options: &DiffOptions) -> Result<Vec<u8>> {
    let mut patch = Vec::new();
    crate::diff(old, new, &mut patch, options).map(|()| patch)
}

fn decompress(compressor: Compressor, bytes: &[u8]) -> Vec<u8> {
    Reader::new(compressor.decoder(bytes).unwrap(), "a seed").rest(u64::MAX).unwrap()
}

/// Applies and explains a patch, and holds both to what they promise.
fn apply_and_explain(old: &[u8], patch: &[u8], options: &ApplyOptions) {
    let mut new = Vec::new();
    let applied = crate::apply(old, patch, &mut new, options);
    assert!(new.len() as u64 <= options.max_output, "the output is over its limit");
    if let Ok(explanation) = crate::explain(patch, options) {
        let size = patch.len() as u64;
        assert_eq!(explanation.sections.iter().map(|it| it.bytes).sum::<u64>(), size);
        assert!(explanation.parts.iter().map(|it| it.bytes).sum::<u64>() <= size);
    }
    #[cfg(test)]
    tests::APPLIED.set(applied.is_ok());
    drop(applied);
}

/// Any two files get a patch that applies, or a refusal.
fn round_trip(format: Format, old: &[u8], new: &[u8]) {
    match diff(old, new, &DiffOptions { effort: Effort::Fast, ..diff_options(format) }) {
        Ok(patch) => {
            let mut made = Vec::new();
            crate::apply(old, &patch, &mut made, &ApplyOptions::default()).unwrap();
            assert!(made == new, "{format} made other bytes");
        }
        Err(error) => assert!(error.is_unsuitable(), "{format}: {error}"),
    }
}

/// Drops what is written, and fails after [`MAX_LEN`] bytes.
#[derive(Default)]
struct Sink(u64);

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        if self.0 > MAX_LEN { Err(io::ErrorKind::FileTooLarge.into()) } else { Ok(bytes.len()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
