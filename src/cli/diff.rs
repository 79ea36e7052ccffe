//! `patchway diff`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use bytesize::ByteSize;
use patchway_client::files::MappedFile;
use patchway_client::folder;
use patchway_delta::crau::SigningKey;
use patchway_delta::{DiffOptions, Effort, Encoding, Format, NATIVE_REVISION};

use super::exclude::Excluded;
use super::key::read_key;
use super::progress::with_bar;
use super::shared::{UsageError, input_path, keep_inputs, one_of, open_input, warn, write_output};

#[derive(clap::Args)]
pub struct Args {
    /// The file or the folder that clients have
    old: PathBuf,
    /// The one that they should get
    new: PathBuf,
    /// Where to write the patch; `-` is standard output
    #[arg(short, long, value_name = "PATCH")]
    output: PathBuf,
    /// The patch format
    #[arg(long, default_value_t = Format::DEFAULT, value_parser = one_of(Format::ALL, Format::name))]
    format: Format,
    /// Outer compression, for a format that has none of its own [default: xz for those]
    #[arg(long, value_parser = one_of(Encoding::ALL, Encoding::name))]
    encoding: Option<Encoding>,
    /// The newest revision that a native patch may need [default: the newest]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=i64::from(NATIVE_REVISION)))]
    revision: Option<u32>,
    /// How much time to trade for a smaller patch
    #[arg(long, default_value_t = Effort::Default, value_parser = one_of(Effort::ALL, Effort::name))]
    effort: Effort,
    /// How many threads to use; 0 is one for each core. The patch is the same for any number
    #[arg(long, value_name = "N", default_value_t = 0)]
    threads: u16,
    /// Refuse an archive that expands past this size, such as 500MB or 2GiB
    #[arg(long, value_name = "SIZE")]
    max_expanded: Option<ByteSize>,
    /// The most that a client must recompress to apply the patch
    #[arg(long, value_name = "SIZE")]
    recompress_budget: Option<ByteSize>,
    /// The partition that a crau payload names [default: system]
    #[arg(long, value_name = "NAME")]
    partition: Option<String>,
    /// Sign a crau or crau-in-place payload with this private RSA key (PEM)
    #[arg(long, value_name = "FILE", visible_alias = "private-key")]
    signing_key: Option<PathBuf>,
    #[command(flatten)]
    excluded: Excluded,
}

pub fn run(args: Args) -> Result<()> {
    let format = args.format;
    if let Some(encoding) = args.encoding.filter(|&encoding| !format.accepts(encoding)) {
        bail!(UsageError(format!("the {format} format takes no {encoding} encoding")));
    }
    if args.revision.is_some() && format != Format::Native {
        bail!(UsageError(format!("the {format} format has no revisions")));
    }
    if args.partition.is_some() && format != Format::Crau {
        bail!(UsageError(format!("the {format} format names no partition")));
    }
    if args.signing_key.is_some() && !format.can_be_signed() {
        bail!(UsageError(format!("the {format} format cannot be signed")));
    }
    let key = args.signing_key.as_deref().map(|path| read_key(path, SigningKey::from_pem));
    let key = key.transpose()?;
    let (old, new) = args.open_inputs()?;
    let inputs = [&args.old, &args.new].into_iter().chain(&args.signing_key);
    let inputs: Vec<_> = inputs.map(PathBuf::as_path).collect();
    keep_inputs(&args.output, &inputs)?;
    write_output(&args.output, None, |patch| {
        with_bar(|progress| {
            let mut options = DiffOptions::new(format);
            options.encoding = args.encoding;
            options.revision = args.revision.unwrap_or(options.revision);
            options.effort = args.effort;
            options.threads = args.threads.into();
            options.max_expanded = args.max_expanded.map_or(options.max_expanded, |size| size.0);
            options.recompress_budget =
                args.recompress_budget.map_or(options.recompress_budget, |size| size.0);
            options.partition = args.partition.as_deref().unwrap_or(options.partition);
            options.signing_key = key.as_ref();
            options.progress = progress;
            patchway_delta::diff(&old, &new, patch, &options)
        })
        .with_context(|| format!("cannot make {}", args.output.display()))
    })
}

impl Args {
    /// Two files, or the archives of two folders.
    fn open_inputs(&self) -> Result<(MappedFile, MappedFile)> {
        let exclude = self.excluded.matcher(&self.old)?;
        let [old, new] = [&self.old, &self.new].map(|path| input_path(path).is_dir());
        if !old && !new {
            return Ok((open_input(&self.old)?, open_input(&self.new)?));
        }
        if old != new {
            let (folder, other) = if old { (&self.old, &self.new) } else { (&self.new, &self.old) };
            open_input(other)?;
            bail!(
                "cannot read {}: Is a directory; diff two files or two folders",
                folder.display()
            );
        }
        if self.format != Format::Native || self.revision == Some(1) {
            bail!(UsageError("a folder's patch is native, of revision 2 or later".into()));
        }
        let pack = |path| {
            let (archive, manifest) = folder::pack_to_temporary_file(path, Some(&exclude))
                .with_context(|| format!("cannot read {}", Path::display(path)))?;
            anyhow::Ok((MappedFile::of(archive)?, manifest))
        };
        let ((old, _), (new, manifest)) = (pack(&self.old)?, pack(&self.new)?);
        folder::warnings(&manifest).into_iter().for_each(warn);
        Ok((old, new))
    }
}
