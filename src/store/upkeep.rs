//! Listing and removing, for garbage collection.

use std::path::Path;
use std::time::{Duration, SystemTime};
use std::{fs, io};

use futures_util::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::{ObjectMeta, ObjectStoreExt};
use patchway_client::wire::Sha256;

use super::{ANSWER_TIME, BLOBS, Result, Store, blob_path, within};

impl Store {
    /// Every blob, in no order, with its size and the time it was written. Objects that are not
    /// named as blobs are left out.
    pub fn list(&self) -> BoxStream<'static, Result<(Sha256, u64, SystemTime)>> {
        let objects =
            stream::try_unfold(self.objects.list(Some(&BLOBS.into())), |mut rest| async {
                Ok(within(ANSWER_TIME, rest.try_next()).await?.map(|object| (object, rest)))
            });
        objects.try_filter_map(|object| async move { Ok(as_blob(&object)) }).boxed()
    }

    /// Removes a blob. That it is gone already is no error.
    pub async fn delete(&self, sha256: Sha256) -> Result<()> {
        let deleted = within(ANSWER_TIME, self.objects.delete(&blob_path(sha256))).await;
        self.cache.forget(sha256).await;
        unless_gone(deleted).map(drop)
    }

    /// Removes the half-copied files that crashes left in a folder and that have lain untouched for
    /// `older_than`. Returns how many there are, and their bytes.
    ///
    /// A bucket shows none: the parts of an unfinished upload are for its lifecycle rule to expire.
    pub async fn sweep_staging(&self, older_than: Duration, dry_run: bool) -> Result<(u64, u64)> {
        let Some(folder) = &self.folder else { return Ok((0, 0)) };
        let blobs = folder.root.join(BLOBS);
        tokio::task::spawn_blocking(move || sweep(&blobs, older_than, dry_run)).await?
    }
}

fn as_blob(object: &ObjectMeta) -> Option<(Sha256, u64, SystemTime)> {
    let sha256 = object.location.filename()?.parse().ok()?;
    (object.location == blob_path(sha256))
        .then(|| (sha256, object.size, object.last_modified.into()))
}

fn sweep(blobs: &Path, older_than: Duration, dry_run: bool) -> Result<(u64, u64)> {
    let (mut files, mut bytes) = (0, 0);
    for shard in fs::read_dir(blobs)? {
        let shard = shard?.path();
        if !shard.is_dir() {
            continue;
        }
        for entry in fs::read_dir(shard)? {
            let entry = entry?;
            if entry.file_name().to_str().is_some_and(is_staged)
                && let Some(file) = unless_gone(entry.metadata())?
                && file.modified()?.elapsed().is_ok_and(|age| age >= older_than)
            {
                if !dry_run {
                    unless_gone(fs::remove_file(entry.path()))?;
                }
                (files, bytes) = (files + 1, bytes + file.len());
            }
        }
    }
    Ok((files, bytes))
}

/// object_store writes `NAME#1`, which it hides from listings, and then renames it.
fn is_staged(name: &str) -> bool {
    name.split_once('#').is_some_and(|(hash, serial)| {
        hash.parse::<Sha256>().is_ok() && serial.parse::<u64>().is_ok()
    })
}

fn unless_gone<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
