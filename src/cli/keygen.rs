//! `patchway keygen`.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use patchway_client::PrivateKey;

use super::shared::{UsageError, is_dash, report};

#[derive(clap::Args)]
pub struct Args {
    /// Where to write the private key; the public key goes to FILE.pub
    #[arg(default_value = "patchway.key")]
    file: PathBuf,
    /// The same as FILE
    #[arg(short, long, value_name = "FILE", conflicts_with = "file")]
    output: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    let private = args.output.unwrap_or(args.file);
    if is_dash(&private) {
        bail!(UsageError("a private key is never printed; name a file for it".into()));
    }
    let public = private.with_added_extension("pub");
    let key = PrivateKey::generate()?;
    create(&private, &key.to_pem(), 0o600)?;
    create(&public, &key.public_key().to_pem(), 0o644).inspect_err(|_| {
        let _ = fs::remove_file(&private);
    })?;
    report(format!("private key, for `publish --key`: {}", private.display()));
    report(format!("public key, for `update --public-key`: {}", public.display()));
    Ok(())
}

fn create(path: &Path, pem: &str, #[cfg_attr(not(unix), allow(unused))] mode: u32) -> Result<()> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
    let cannot_write = || format!("cannot write {}", path.display());
    let mut file = match options.write(true).create_new(true).open(path) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            bail!("{} already exists, and a key never overwrites anything", path.display())
        }
        file => file.with_context(cannot_write)?,
    };
    let written = file.write_all(pem.as_bytes()).and_then(|()| file.sync_all());
    written.inspect_err(|_| drop(fs::remove_file(path))).with_context(cannot_write)
}
