//! `patchway apply`.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytesize::ByteSize;
use patchway_client::files::{HashingWriter, MappedFile};
use patchway_client::folder::{self, Exclude};
use patchway_client::image::{self, Settings};
use patchway_client::wire::Sha256;
use patchway_delta::crau::{self, VerifyingKey};
use patchway_delta::{ApplyOptions, Format};

use super::exclude::Excluded;
use super::key::read_key;
use super::patch_source::PatchSource;
use super::progress::with_bar;
use super::remote::Network;
use super::shared::{
    UsageError, is_dash, is_same_file, keep_inputs, open_input, warn, write_output,
};
use super::values;

#[derive(clap::Args)]
pub struct Args {
    /// The file or the folder that the patch was made from
    old: PathBuf,
    /// The patch: a file, `-` for standard input, or an http(s) URL. Its format and outer
    /// compression are recognised
    patch: PatchSource,
    /// Where to write the result, or `-` for standard output. It may be OLD if the patch has a checksum or --sha256 is given
    #[arg(short, long, value_name = "NEW", required_unless_present = "in_place")]
    output: Option<PathBuf>,
    /// Change OLD itself: a folder, or an image with a crau-in-place payload. If interrupted, run it again
    #[arg(long, conflicts_with = "output")]
    in_place: bool,
    /// Fail unless the patch is a CrAU payload that was signed for this RSA key (PEM)
    #[arg(long, value_name = "FILE")]
    public_key: Option<PathBuf>,
    /// The partition to take from a payload that has several
    #[arg(long, value_name = "NAME", conflicts_with = "in_place")]
    partition: Option<String>,
    /// Where to keep the journal of an image that is written directly; a device needs this
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
    /// Fail unless the result has this hash. Some formats carry no checksum, and only this catches
    /// every wrong OLD
    #[arg(long, value_name = "HEX", value_parser = values::sha256)]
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
    /// Refuse a native patch that needs more compressing than this, such as 30s of one desktop core
    #[arg(long, value_name = "TIME", value_parser = crate::settings::duration)]
    max_work: Option<Duration>,
    #[command(flatten)]
    excluded: Excluded,
    #[command(flatten)]
    network: Network,
}

pub fn run(args: Args) -> Result<()> {
    let key = args.public_key.as_deref().map(|path| read_key(path, VerifyingKey::from_pem));
    let key = key.transpose()?;
    let exclude = args.excluded.matcher(&args.old)?;
    keep_inputs(args.output.as_ref().unwrap_or(&args.old), args.patch.file().as_slice())?;
    let opened = args.patch.open(&args.network.roots()?, args.network.retry_for);
    let opened = opened.and_then(image::recognise);
    let (format, mut patch) = opened.with_context(|| format!("cannot read {}", args.patch))?;

    with_bar(|progress| {
        let mut options = ApplyOptions::default();
        options.max_output = args.max_output.map_or(options.max_output, |size| size.0);
        options.max_expanded = args.max_expanded.map_or(options.max_expanded, |size| size.0);
        options.max_memory = args.max_memory.map_or(options.max_memory, |size| size.0);
        options.max_work = args.max_work.unwrap_or(options.max_work);
        options.partition = args.partition.as_deref();
        options.public_key = key.as_ref();
        options.progress = progress;
        match (&args.output, format) {
            _ if args.old.is_dir() => args.apply_to_folder(&mut patch, options, &exclude),
            (None, Some(Format::CrauInPlace)) => args.apply_in_place(&mut patch, options),
            (None, _) => bail!("--in-place takes only a {} payload", Format::CrauInPlace),
            (Some(new), Some(format)) if is_disk_for(format, new) => {
                Ok(image::apply(&args.old, &mut patch, new, &args.settings(options))?)
            }
            (Some(new), _) => args.apply_whole(&mut patch, new, &options),
        }
    })
    .with_context(|| format!("cannot apply {}", args.patch))
}

/// Whether a payload can be applied to `new` at any offset, which rules out a pipe.
fn is_disk_for(format: Format, new: &Path) -> bool {
    if is_dash(new) {
        return false;
    }
    let Ok(metadata) = new.metadata() else { return true };
    #[cfg(unix)]
    if std::os::unix::fs::FileTypeExt::is_block_device(&metadata.file_type()) {
        return format == Format::Crau;
    }
    metadata.is_file()
}

impl Args {
    fn settings<'a>(&'a self, options: ApplyOptions<'a>) -> Settings<'a> {
        let mut settings = Settings::default();
        settings.options = options;
        settings.is_whole = self.patch.file().is_some();
        settings.sha256 = self.sha256;
        settings.state_dir = self.state_dir.as_deref();
        settings.on_warning = Some(&warn);
        settings
    }

    fn apply_in_place(&self, payload: &mut dyn Read, options: ApplyOptions) -> Result<()> {
        // A stream shows its damage or a bad signature only on the way. A file can before.
        if let Some(path) = self.patch.file() {
            crau::verify_in_place(&mut File::open(path)?, &options)?;
        }
        match image::apply_in_place(&self.old, payload, &self.settings(options)) {
            Err(error) if error.is_disk_full() => {
                bail!("{error}; make room and run this again, as the image may be half updated")
            }
            result => Ok(result?),
        }
    }

    fn apply_to_folder(
        &self,
        stream: &mut dyn Read,
        options: ApplyOptions,
        exclude: Exclude,
    ) -> Result<()> {
        let new = self.output.as_ref().unwrap_or(&self.old);
        if is_dash(new) {
            bail!(UsageError("a folder cannot be written to standard output".into()));
        }
        ensure!(options.public_key.is_none(), "a folder's patch is never signed");
        let patch = self.patch.file().map_or_else(|| spool(stream, &options), open_input)?;
        let mut settings = folder::Settings::default();
        (settings.options, settings.sha256, settings.exclude) =
            (options, self.sha256, Some(exclude));
        folder::apply(&self.old, &patch, new, &settings)?.warnings.into_iter().for_each(warn);
        Ok(())
    }

    /// Applies a patch that must be at hand all at once.
    fn apply_whole(&self, stream: &mut dyn Read, new: &Path, options: &ApplyOptions) -> Result<()> {
        let old = open_input(&self.old)?;
        // An output that cannot be written shows before the patch is downloaded.
        write_output(new, Some(&self.old), |output| {
            let patch = self.patch.file().map_or_else(|| spool(stream, options), open_input)?;
            // Applied to a wrong old file, a patch with no checksum succeeds. That must not cost
            // the file.
            let unchecked = || Format::of_patch(&patch).is_ok_and(|format| !format.has_checksum());
            if self.sha256.is_none() && is_same_file(new, &self.old) && unchecked() {
                let why = "this patch has no checksum, so replacing OLD needs --sha256";
                bail!(UsageError(why.into()));
            }
            let apply = |new: &mut dyn Write| patchway_delta::apply(&old, &patch, new, options);
            let Some(expected) = self.sha256 else { return Ok(apply(output)?) };
            let mut new = HashingWriter::new(output);
            apply(&mut new)?;
            ensure!(
                new.sha256() == expected,
                "the result has SHA-256 {}, not {expected}: was the patch made from {}?",
                new.sha256(),
                self.old.display()
            );
            Ok(())
        })
    }
}

fn spool(stream: &mut dyn Read, options: &ApplyOptions) -> Result<MappedFile> {
    let cannot_copy = || format!("cannot copy it to {}", std::env::temp_dir().display());
    let mut file = tempfile::tempfile().with_context(cannot_copy)?;
    let limit = options.max_output.saturating_add(options.max_expanded);
    let len =
        io::copy(&mut stream.take(limit), &mut file).map_err(|error| match error
            .downcast::<patchway_client::Error>(
        ) {
            Ok(of_the_download) => of_the_download.into(),
            Err(error) => anyhow::Error::new(error).context(cannot_copy()),
        })?;
    ensure!(len < limit, "the patch is over the limit of {limit} bytes");
    Ok(MappedFile::of(file)?)
}
