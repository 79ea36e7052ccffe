//! Writes a payload of either major version. The manifest comes first and is known last, so the
//! blobs wait in a temporary file.

use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Mutex, PoisonError};

use prost::Message;
use sha2::{Digest, Sha256};
use tempfile::SpooledTempFile;

use super::disk::in_temporary_file;
use super::format::{
    BLOCK_LEN, Extent, Hash, Kind, MAGIC, Major, Manifest, Operation, SPARSE_HOLE,
};
use super::keys::SigningKey;
use crate::{Error, Result};

/// Blobs stay in memory up to this many bytes in all.
const MAX_UNSPOOLED_LEN: usize = 4 << 20;

/// Holds blobs, which any thread may add in any order.
pub struct Spool(Mutex<SpooledTempFile>);

/// A blob in a [`Spool`].
#[derive(Debug, Clone, Copy)]
pub struct Blob {
    at: u64,
    pub len: u64,
    hash: Hash,
}

impl Spool {
    pub fn new() -> Self {
        Self(Mutex::new(SpooledTempFile::new(MAX_UNSPOOLED_LEN)))
    }

    pub fn add(&self, bytes: &[u8]) -> io::Result<Blob> {
        let hash = Sha256::digest(bytes).into();
        let mut file = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let at = file.seek(SeekFrom::End(0))?;
        file.write_all(bytes).map_err(in_temporary_file)?;
        Ok(Blob { at, len: bytes.len() as u64, hash })
    }
}

/// A payload that is ready to be written.
pub struct Payload {
    major: Major,
    manifest: Manifest,
    spool: Spool,
    blobs: Vec<Blob>,
}

impl Payload {
    /// Lays out the blobs in the order of `steps`. `manifest` is given the operations, which by then
    /// name their blobs, and puts them where its major version keeps them.
    pub fn new(
        major: Major,
        spool: Spool,
        steps: impl IntoIterator<Item = (Operation, Option<Blob>)>,
        manifest: impl FnOnce(Vec<Operation>) -> Manifest,
    ) -> Self {
        let (mut blobs, mut at) = (Vec::new(), 0);
        let operations = steps.into_iter().map(|(mut operation, blob)| {
            if let Some(blob) = blob {
                (operation.data_offset, operation.data_length) = (Some(at), Some(blob.len));
                operation.data_sha256 = Some(blob.hash.to_vec());
                at += blob.len;
                blobs.push(blob);
            }
            operation
        });
        let manifest =
            Manifest { block_size: Some(BLOCK_LEN as u32), ..manifest(operations.collect()) };
        Self { major, manifest, spool, blobs }
    }

    pub fn write(mut self, key: Option<&SigningKey>, out: &mut dyn Write) -> Result<()> {
        let major = self.major;
        let blobs_len: u64 = self.blobs.iter().map(|blob| blob.len).sum();
        if major == Major::InPlace && blobs_len > u32::MAX.into() {
            return Err(Error::unsuitable("the offsets of an in-place payload stop at 4 GiB"));
        }
        let signatures_len = key.map_or(0, |key| key.signatures_len(major));
        if key.is_some() {
            self.announce_signatures(blobs_len, signatures_len as u64);
        }

        let manifest = self.manifest.encode_to_vec();
        let mut metadata = MAGIC.to_vec();
        metadata.extend((major as u64).to_be_bytes());
        metadata.extend((manifest.len() as u64).to_be_bytes());
        if major == Major::Ab {
            metadata.extend((signatures_len as u32).to_be_bytes());
        }
        metadata.extend(manifest);
        out.write_all(&metadata)?;

        // The payload's signature covers everything but the two signatures.
        let mut signed = Sha256::new_with_prefix(&metadata);
        if let Some(key) = key.filter(|_| major == Major::Ab) {
            out.write_all(&key.sign(&signed.clone().finalize().into(), major)?)?;
        }
        let mut file = self.spool.0.into_inner().unwrap_or_else(PoisonError::into_inner);
        let mut bytes = Vec::new();
        for blob in self.blobs {
            bytes.resize(blob.len as usize, 0);
            file.seek(SeekFrom::Start(blob.at))?;
            file.read_exact(&mut bytes)?;
            signed.update(&bytes);
            out.write_all(&bytes)?;
        }
        if let Some(key) = key {
            out.write_all(&key.sign(&signed.finalize().into(), major)?)?;
        }
        Ok(())
    }

    fn announce_signatures(&mut self, at: u64, len: u64) {
        (self.manifest.signatures_offset, self.manifest.signatures_size) = (Some(at), Some(len));
        if self.major == Major::InPlace {
            let nowhere = Extent {
                start_block: Some(SPARSE_HOLE),
                num_blocks: Some(len.div_ceil(BLOCK_LEN)),
            };
            self.manifest.noop_operations.push(Operation {
                kind: Kind::Replace.into(),
                data_offset: Some(at),
                data_length: Some(len),
                dst_extents: vec![nowhere],
                ..Operation::default()
            });
        }
    }
}
