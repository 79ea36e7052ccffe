//! The files that a child process reads.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use patchway_client::files::MappedFile;
use patchway_client::wire::Sha256;
use serde::{Deserialize, Serialize};

/// A blob's file, and the hash that it must have.
#[derive(Debug, Serialize, Deserialize)]
pub struct Input {
    pub path: PathBuf,
    pub sha256: Sha256,
}

impl Input {
    /// A patch from a damaged copy would pass verification here, and fail on every device.
    pub fn open(&self) -> Result<MappedFile> {
        let file = map(&self.path)?;
        let actual = Sha256::of(&file);
        ensure!(actual == self.sha256, "blob {} is damaged: it hashes to {actual}", self.sha256);
        Ok(file)
    }
}

pub fn map(path: &Path) -> Result<MappedFile> {
    MappedFile::open(path).with_context(|| format!("cannot read {}", path.display()))
}
