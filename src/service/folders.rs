//! Taking an upload as a folder.

use std::fs::File;
use std::io::{self, BufWriter};

use patchway_client::files::MappedFile;
use patchway_client::folder::warnings;
use patchway_delta::Content;
use patchway_delta::folder::Manifest;

use super::releases::Received;
use super::{Error, Result, Service};
use crate::import::{self, Members};
use crate::store::BlobWriter;

impl Service {
    /// The archive of the folder that `upload` holds. One that is canonical already stays as it is.
    pub(super) async fn import_folder(&self, mut upload: BlobWriter) -> Result<Received> {
        let received = |blob, manifest: &Manifest| Received {
            blob,
            content: Content::Folder,
            may_compress: true,
            warnings: warnings(manifest),
        };
        let bytes = MappedFile::open(upload.flushed().await.map_err(Error::of_upload)?)?;
        let (manifest, bytes) = blocking(move || (Manifest::of_archive(&bytes), bytes)).await?;
        if let Ok(manifest) = manifest {
            return Ok(received(upload, &manifest));
        }

        let (store, limit) = (&self.node.store, self.settings.max_upload);
        let (contents, mut room) =
            (store.scratch_file()?, store.quota.reserve(0).map_err(Error::Spool)?);
        let file = File::options().read(true).write(true).open(&contents)?;
        let (members, _room) = blocking(move || {
            let admit = &mut |size| match size > limit.as_u64() {
                true => Err(import::Error::TooLarge),
                false => room.grow_to(size).map_err(|shortage| io::Error::from(shortage).into()),
            };
            Members::read(&bytes, file, admit).map(|members| (members, room))
        })
        .await?
        .map_err(|error| self.refusal(error))?;
        drop(upload);

        let mut blob = store.writer(0).await.map_err(Error::of_upload)?;
        let runtime = tokio::runtime::Handle::current();
        let packed = blocking(move || {
            let out = BufWriter::with_capacity(512 << 10, blob.blocking(&runtime));
            members.pack(out).map(|manifest| (blob, manifest))
        });
        let (blob, manifest) = packed.await?.map_err(|error| self.refusal(error))?;
        self.check_size(blob.size())?;
        Ok(received(blob, &manifest))
    }

    fn refusal(&self, error: import::Error) -> Error {
        match error {
            import::Error::Invalid(why) => {
                Error::Invalid(format!("the upload cannot be released as a folder: {why}"))
            }
            import::Error::TooLarge => Error::TooLarge { limit: self.settings.max_upload },
            import::Error::Spool(error) => Error::of_upload(error),
        }
    }
}

async fn blocking<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    Ok(tokio::task::spawn_blocking(work).await.map_err(io::Error::from)?)
}
