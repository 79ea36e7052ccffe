//! `patchway apply`.

use std::path::PathBuf;

use anyhow::{Context, Result, bail};
use bytesize::ByteSize;
use patchway_client::files::HashingWriter;
use patchway_client::wire::Sha256;
use patchway_delta::{ApplyOptions, Format};

use super::progress::with_bar;
use super::shared::{UsageError, is_same_file, open_input, write_output};

#[derive(clap::Args)]
pub struct Args {
    /// The file that the patch was made from
    old: PathBuf,
    /// The patch; its format and outer compression are recognised
    patch: PathBuf,
    /// Where to write the result; it may be OLD if the patch has a checksum or --sha256 is given
    #[arg(short, long, value_name = "NEW")]
    output: PathBuf,
    /// Fail unless the result has this hash. Some formats carry no checksum, and only this catches
    /// every wrong OLD
    #[arg(long, value_name = "HEX")]
    sha256: Option<Sha256>,
    /// Refuse a result larger than this, such as 500MB or 2GiB
    #[arg(long, value_name = "SIZE")]
    max_output: Option<ByteSize>,
    /// Refuse a patch that expands an archive past this size
    #[arg(long, value_name = "SIZE")]
    max_expanded: Option<ByteSize>,
    /// Refuse a native patch that needs more memory than this
    #[arg(long, value_name = "SIZE")]
    max_memory: Option<ByteSize>,
}

pub fn run(args: Args) -> Result<()> {
    let (old, patch) = (open_input(&args.old)?, open_input(&args.patch)?);
    // Applied to a wrong old file, a patch with no checksum succeeds. That must not cost the file.
    let unchecked = || Format::of_patch(&patch).is_ok_and(|format| !format.has_checksum());
    if args.sha256.is_none() && is_same_file(&args.output, &args.old) && unchecked() {
        bail!(UsageError("this patch has no checksum, so replacing OLD needs --sha256".into()));
    }
    write_output(&args.output, &[&args.patch], |new| {
        let Some(expected) = args.sha256 else { return args.apply(&old, &patch, new) };
        let mut new = HashingWriter::new(new);
        args.apply(&old, &patch, &mut new)?;
        if new.sha256() != expected {
            bail!(
                "the result has SHA-256 {}, not {expected}: was the patch made from {}?",
                new.sha256(),
                args.old.display()
            );
        }
        Ok(())
    })
}

impl Args {
    fn apply(&self, old: &[u8], patch: &[u8], new: &mut dyn std::io::Write) -> Result<()> {
        with_bar(|progress| {
            let mut options = ApplyOptions::default();
            options.max_output = self.max_output.map_or(options.max_output, |size| size.0);
            options.max_expanded = self.max_expanded.map_or(options.max_expanded, |size| size.0);
            options.max_memory = self.max_memory.map_or(options.max_memory, |size| size.0);
            options.progress = progress;
            patchway_delta::apply(old, patch, new, &options)
        })
        .with_context(|| format!("cannot apply {}", self.patch.display()))
    }
}
