//! Downloading parts of a folder's archive: its manifest, or some of its files.

use std::io::{self, Read};

use patchway_delta::folder::Manifest;

use crate::download::DOWNLOAD;
use crate::error::verify;
use crate::folder::Installation;
use crate::net::SharedStream;
use crate::update::install::Install;
use crate::wire::{PlanOption, Target};
use crate::{Error, Result};

/// Files that lie no further apart come in one request. Trades bytes for round trips.
const MAX_GAP: u64 = 4 << 10;

impl Install<'_> {
    /// The manifest of `release`, whose full file is `archive`.
    pub(super) fn fetch_manifest(
        &mut self,
        release: &Target,
        archive: &PlanOption,
    ) -> Result<Manifest> {
        let manifest = self.read_archive(release, archive, |stream| {
            let read_end = |len: usize| {
                let start = archive.size.checked_sub(len as u64);
                let start = start
                    .ok_or_else(|| Error::Protocol("a folder's archive is too short".into()))?;
                stream.lock().select(start..archive.size);
                let mut bytes = Vec::new();
                Read::take(stream, len as u64).read_to_end(&mut bytes).map_err(unwrapped)?;
                Ok::<_, Error>(bytes)
            };
            let len = Manifest::len_from_trailer(&read_end(Manifest::TRAILER_LEN)?)?;
            Ok(Manifest::parse(&read_end(len)?)?)
        })?;
        verify(DOWNLOAD, manifest.sha256().into(), release.sha256).map(|()| manifest)
    }

    /// Brings the files at `indices`, which ascend, into the folder's stock.
    pub(super) fn fetch_files(
        &mut self,
        release: &Target,
        archive: &PlanOption,
        manifest: &Manifest,
        indices: &[usize],
        folder: &mut Installation,
    ) -> Result<()> {
        let range = |index: &usize| manifest.content_range(*index);
        let total = indices.iter().map(|&index| manifest.entries()[index].size()).sum();
        let progress = self.update.progress();
        folder.stock.make_folder()?;
        self.read_archive(release, archive, |mut stream| {
            let mut done = 0;
            for run in indices.chunk_by(|one, next| range(next).start - range(one).end <= MAX_GAP) {
                let mut at = range(&run[0]).start;
                stream.lock().select(at..range(&run[run.len() - 1]).end);
                for index in run {
                    let Some(file) = manifest.entries()[*index].file() else { continue };
                    progress("downloading", done, total);
                    let gap = &mut Read::take(&mut stream, range(index).start - at);
                    io::copy(gap, &mut io::sink()).map_err(unwrapped)?;
                    let (_, sha256) = folder.stock.add(&mut Read::take(&mut stream, file.size))?;
                    verify(DOWNLOAD, sha256, file.sha256.into())?;
                    (at, done) = (range(index).end, done + file.size);
                }
            }
            Ok(())
        })
    }

    fn read_archive<T>(
        &mut self,
        release: &Target,
        archive: &PlanOption,
        read: impl FnOnce(&SharedStream) -> Result<T>,
    ) -> Result<T> {
        let stream =
            SharedStream::new(self.open_for(&release.version, archive, 0), self.update.cancel());
        let result = read(&stream);
        self.downloaded += stream.lock().received();
        result
    }
}

/// A stream's errors are all our own.
fn unwrapped(error: io::Error) -> Error {
    error.downcast().unwrap_or_else(|error| Error::Protocol(error.to_string()))
}
