//! The child process's side of a job that makes a release's compressed copy.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Instant;

use anyhow::{Result, ensure};
use patchway_client::files::HashingWriter;
use patchway_client::wire::Sha256;
use serde::{Deserialize, Serialize};

use super::input::{Input, map};
use crate::catalog::Built;
use crate::planner::copies::compresses;

/// 8 MiB: what decompressing takes of a device's memory, and the most that HTTP's `zstd` allows.
const WINDOW_LOG: u32 = 23;
/// Whether a release compresses at all is judged by this many pieces of it, of this length.
const SAMPLES: usize = 64;
const SAMPLE_LEN: usize = 128 << 10;

/// A copy to make.
#[derive(Debug, Serialize, Deserialize)]
pub struct Compression {
    pub release: Input,
    pub output: PathBuf,
    pub level: i32,
    pub max_memory: u64,
    pub max_file: Option<u64>,
}

impl Compression {
    pub fn run(&self) -> Result<Built> {
        let (started, release) = (Instant::now(), self.release.open()?);
        let pieces = release.chunks((release.len() / SAMPLES).max(SAMPLE_LEN));
        let sample =
            Vec::from_iter(pieces.map(|piece| &piece[..piece.len().min(SAMPLE_LEN)])).concat();
        if !compresses(&sample) {
            let reason = "the release does not compress".into();
            return Err(patchway_delta::Error::Unsuitable { reason }.into());
        }

        let mut encoder = zstd::Encoder::new(File::create(&self.output)?, self.level)?;
        encoder.window_log(WINDOW_LOG)?;
        encoder.set_pledged_src_size(Some(release.len() as u64))?;
        encoder.write_all(&release)?;
        encoder.finish()?;
        let (sha256, size) = verify(&self.output, self.release.sha256)?;
        let build_ms = started.elapsed().as_millis() as u64;
        Ok(Built { sha256, size, revision: None, build_ms, cross_checked: false })
    }
}

/// The hash and the size of the copy at `path`, if a client gets `release` out of it.
fn verify(path: &Path, release: Sha256) -> Result<(Sha256, u64)> {
    let (copy, mut content) = (map(path)?, HashingWriter::new(io::sink()));
    io::copy(&mut patchway_delta::decompressed(&copy)?, &mut content)?;
    ensure!(content.sha256() == release, "the copy gives {}, not {release}", content.sha256());
    Ok((Sha256::of(&copy), copy.len() as u64))
}
