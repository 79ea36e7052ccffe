//! What a child process needs on this machine: its inputs, and room for what it writes.
//!
//! All the room is reserved before anything is fetched, so work that has begun can finish.

use std::sync::Arc;

use anyhow::{Context, Result};
use futures_util::future::try_join_all;
use patchway_client::wire::Sha256;
use patchway_delta::Format;

use super::input::Input;
use super::outage::blame;
use crate::store::{LocalFile, Room, Shortage, Store};

/// A file that the child writes may outgrow a release by this fraction, and by [`HEADERS`]. A
/// larger patch would save nothing.
const GROWTH: u64 = 64;
const HEADERS: u64 = 64 << 10;

/// Holds its files and its room until it is dropped.
pub struct Workspace<const N: usize> {
    inputs: Vec<(Sha256, LocalFile)>,
    /// The most that the child may write to one file, if the spool is bounded.
    pub max_file: Option<u64>,
    /// What to blame if that is not enough, unless it is enough for any patch worth having.
    pub shortage: Option<Shortage>,
    _room: Arc<Room>,
}

impl<const N: usize> Workspace<N> {
    /// For a child that reads `blobs`, and has up to `files` files at a time, each the size of an
    /// input or of `new_size`.
    pub async fn new(store: &Store, blobs: [Sha256; N], new_size: u64, files: u64) -> Result<Self> {
        let size = async |blob| reading(blob, blame(store, || store.size(blob)).await);
        let sizes = try_join_all(blobs.map(size)).await?;
        let copies = sizes.iter().map(|&size| store.room_for_local_file(size)).sum();
        let largest = sizes.into_iter().fold(new_size, u64::max);
        let wanted = largest + largest / GROWTH + HEADERS;

        // Most patches are far smaller than the worst, so a small spool is worth a try.
        let limit = store.quota.limit;
        let share = |limit: u64| limit.saturating_sub(copies) / files.max(1);
        let max_file = limit.map(|limit| wanted.min(share(limit.as_u64())));
        let shortage =
            limit.filter(|_| max_file < Some(wanted)).map(|limit| Shortage::TooSmall { limit });
        let room = Arc::new(store.quota.reserve(copies + files * max_file.unwrap_or(0))?);

        let fetch = async |blob| {
            reading(blob, blame(store, || store.local_file_in(blob, &room)).await)
                .map(|file| (blob, file))
        };
        let inputs = try_join_all(blobs.map(fetch)).await?;
        Ok(Self { inputs, max_file, shortage, _room: room })
    }

    pub fn inputs(&self) -> [Input; N] {
        std::array::from_fn(|index| {
            let (sha256, file) = &self.inputs[index];
            Input { path: file.path().into(), sha256: *sha256 }
        })
    }
}

/// How many temporary files a format has at a time, while it is generated or applied.
pub fn temporary_files(format: Format) -> u64 {
    matches!(format, Format::Crau | Format::CrauInPlace).into()
}

fn reading<T>(blob: Sha256, result: Result<T>) -> Result<T> {
    result.with_context(|| format!("cannot read blob {blob}"))
}
