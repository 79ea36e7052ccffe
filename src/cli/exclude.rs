//! `--exclude`: what of a folder is no part of its release.

use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use ignore::gitignore::GitignoreBuilder;
use patchway_client::folder;
use tempfile::NamedTempFile;

use super::shared::UsageError;

#[derive(clap::Args)]
pub struct Excluded {
    /// Leave out of a folder what this matches, as a line of .gitignore would; repeat it for several
    #[arg(long, value_name = "PATTERN")]
    exclude: Vec<String>,
}

impl Excluded {
    /// The test for an entry of `input`, which must be a folder if there is any pattern.
    pub fn matcher(&self, input: &Path) -> Result<impl Fn(&Path, bool) -> bool + Sync + use<>> {
        if !self.exclude.is_empty() && input.exists() && !input.is_dir() {
            bail!(UsageError(format!(
                "--exclude is for a folder, and {} is none",
                input.display()
            )));
        }
        let mut builder = GitignoreBuilder::new(".");
        for pattern in &self.exclude {
            // Here these can mean nothing but themselves, and the top.
            let line = match pattern.strip_prefix("./") {
                Some(rest) => format!("/{rest}"),
                None if pattern.starts_with('#') => format!("\\{pattern}"),
                None => pattern.clone(),
            };
            builder
                .add_line(None, &line)
                .map_err(|error| UsageError(format!("--exclude: {error}")))?;
        }
        let patterns = builder.build()?;
        Ok(move |path: &Path, is_folder| patterns.matched(path, is_folder).is_ignore())
    }

    /// Has `act` see `paths`, in which each folder that needs the patterns has given way to its archive.
    pub fn with_archives<T>(
        &self,
        paths: &[PathBuf],
        act: impl FnOnce(Vec<PathBuf>) -> Result<T>,
    ) -> Result<T> {
        let (mut paths, mut archives) = (paths.to_vec(), Vec::new());
        for path in paths.iter_mut().filter(|path| path.is_dir() && !self.exclude.is_empty()) {
            let archive = NamedTempFile::new()?;
            folder::pack(path, Some(&self.matcher(path)?), &mut BufWriter::new(&archive))?;
            *path = archive.path().into();
            archives.push(archive);
        }
        act(paths)
    }
}
