//! Flags and file handling that several subcommands have in common.

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::str::FromStr;

use anyhow::{Context, Result, bail};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use patchway_client::files::{AtomicFile, MappedFile};

use super::secrets;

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

/// Whether `path` stands for standard input or output. A file of that name is `./-`.
pub fn is_dash(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Where to open an input that may be a dash.
pub fn input_path(path: &Path) -> &Path {
    if is_dash(path) { "/dev/stdin".as_ref() } else { path }
}

pub fn open_input(path: &Path) -> Result<MappedFile> {
    MappedFile::open(input_path(path)).with_context(|| format!("cannot read {}", path.display()))
}

pub fn is_same_file(a: &Path, b: &Path) -> bool {
    !is_dash(a)
        && a.canonicalize().is_ok_and(|a| a.is_file() && b.canonicalize().is_ok_and(|b| a == b))
}

/// Refuses an output at `path` that is one of the inputs in `keep`.
pub fn keep_inputs(path: &Path, keep: &[&Path]) -> Result<()> {
    if keep.iter().any(|input| is_same_file(path, input)) {
        bail!(UsageError(format!("the output would replace the input {}", path.display())));
    }
    Ok(())
}

/// Has `write` fill standard output or the file at `path`, which changes only if all goes well. If
/// it is the next version of a file, that is `old`.
pub fn write_output(
    path: &Path,
    old: Option<&Path>,
    write: impl FnOnce(&mut dyn Write) -> Result<()>,
) -> Result<()> {
    if is_dash(path) {
        let mut output = BufWriter::new(io::stdout());
        write(&mut output)?;
        return output.flush().context("cannot write to standard output");
    }
    let cannot_write = || format!("cannot write {}", path.display());
    let mut file = AtomicFile::create_from(path, old.unwrap_or(path)).with_context(cannot_write)?;
    write(&mut file)?;
    file.commit_with_warnings().with_context(cannot_write)?.into_iter().for_each(warn);
    Ok(())
}

/// Prints one line on standard error, with no secret in it.
pub fn complain(message: impl Display) {
    let line = secrets::hide(&message.to_string()).replace(char::is_control, " ");
    let _ = writeln!(io::stderr(), "patchway: {line}");
}

pub fn warn(message: impl Display) {
    complain(format_args!("warning: {message}"));
}

/// Prints the result of work that is done, and that a closed pipe must not turn into a failure.
pub fn report(line: impl Display) {
    let _ = writeln!(io::stdout(), "{line}");
}
