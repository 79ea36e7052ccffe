//! Flags and file handling that several subcommands have in common.

use std::fmt::Display;
use std::io::{self, Write};
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use patchway_client::files::{AtomicFile, MappedFile};

/// Arguments that parse one by one but make no sense together. The exit status is 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct UsageError(pub String);

/// A parser for one of `all`, whose names show in the help and in errors.
pub fn one_of<T>(
    all: &[T],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> + use<T>
where
    T: FromStr<Err: std::error::Error + Send + Sync> + Copy + Send + Sync + 'static,
{
    PossibleValuesParser::new(all.iter().copied().map(name)).try_map(|text| text.parse::<T>())
}

pub fn open_input(path: &Path) -> Result<MappedFile> {
    MappedFile::open(path).with_context(|| format!("cannot read {}", path.display()))
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    a.canonicalize().is_ok_and(|a| a.is_file() && b.canonicalize().is_ok_and(|b| a == b))
}

/// Refuses an output at `path` that is one of the inputs in `keep`.
pub fn keep_inputs(path: &Path, keep: &[&Path]) -> Result<()> {
    if keep.iter().any(|input| is_same_file(path, input)) {
        bail!(UsageError(format!("the output would replace the input {}", path.display())));
    }
    Ok(())
}

/// Has `write` fill the file at `path`, which changes only if all goes well. It may not be one of
/// the inputs in `keep`.
pub fn write_output(
    path: &Path,
    keep: &[&Path],
    write: impl FnOnce(&mut AtomicFile) -> Result<()>,
) -> Result<()> {
    keep_inputs(path, keep)?;
    let cannot_write = || format!("cannot write {}", path.display());
    let mut file = AtomicFile::create(path).with_context(cannot_write)?;
    write(&mut file)?;
    file.commit().with_context(cannot_write)
}

/// Prints the result of work that is done, and that a closed pipe must not turn into a failure.
pub fn report(line: impl Display) {
    let _ = writeln!(io::stdout(), "{line}");
}
