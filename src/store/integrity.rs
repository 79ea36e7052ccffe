//! Whether bytes are what their name says.

use std::io::{self, Write};

use futures_util::TryStreamExt;
use patchway_client::files::HashingWriter;
use patchway_client::wire::Sha256;
use serde::Serialize;

use super::reading::Chunks;
use super::{Result, Store};

/// What is wrong with a blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Fault {
    Missing,
    Altered,
}

impl std::fmt::Display for Fault {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.serialize(formatter)
    }
}

impl Store {
    /// Hashes what the store holds under this name now. It takes no room in the spool.
    pub async fn fault(&self, sha256: Sha256) -> Result<Option<Fault>> {
        match self.read_uncached(sha256).await {
            Ok(chunks) => Ok((hash(chunks).await? != sha256).then_some(Fault::Altered)),
            // A folder that is not mounted, or a bucket that is gone, lacks every blob.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.ping().await.map(|()| Some(Fault::Missing))
            }
            Err(error) => Err(error),
        }
    }
}

pub(super) async fn hash(mut chunks: Chunks) -> Result<Sha256> {
    let mut hasher = HashingWriter::new(io::sink());
    while let Some(chunk) = chunks.try_next().await? {
        hasher.write_all(&chunk)?;
    }
    Ok(hasher.sha256())
}
