//! Reads a payload of either major version, once, from front to back.

use std::io::{self, Read, Write};

use prost::Message;
use sha2::{Digest, Sha256};

use super::format::{BLOCK_LEN, Hash, Major, Manifest, Operation, PREFIX_LEN};
use super::keys::VerifyingKey;
use crate::error::{check_limit, ensure};
use crate::{ApplyOptions, Error, Result};

/// A phone's whole system has a manifest of a megabyte or two.
const MAX_MANIFEST_LEN: u64 = 16 << 20;
const MAX_SIGNATURES_LEN: u64 = 64 << 10;

pub struct PayloadReader<'a> {
    pub major: Major,
    /// The hash of the header and the manifest as sent, which tells payloads apart.
    pub id: Hash,
    /// The bytes before the first blob.
    pub metadata_len: u64,
    input: &'a mut dyn Read,
    /// The hash of all that the payload's signature covers, so far.
    signed: Sha256,
    /// The offset of the next byte, counted from the first blob.
    at: u64,
    /// Where the blobs end, and the length of the signatures that follow them.
    blobs_len: u64,
    signatures_len: u64,
    key: Option<&'a VerifyingKey>,
    skip: Option<&'a (dyn Fn(u64) + Sync)>,
    max_blob_len: u64,
}

impl<'a> PayloadReader<'a> {
    /// Reads up to the first blob. Given a public key, it refuses an unsigned payload, and in major
    /// version 2 checks the manifest's own signature before parsing it.
    pub fn open(input: &'a mut dyn Read, options: &ApplyOptions<'a>) -> Result<(Self, Manifest)> {
        options.monitor().check()?;
        let mut header = read(input, PREFIX_LEN as u64)?;
        let major = Major::of(&header)?;
        let mut number = |len| {
            let bytes = read(input, len)?;
            header.extend(&bytes);
            Ok::<_, Error>(bytes.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
        };
        let manifest_len = number(8)?;
        let signature_len = if major == Major::Ab { number(4)? } else { 0 };
        check_limit("the manifest", manifest_len, MAX_MANIFEST_LEN)?;
        check_limit("the manifest's signature", signature_len, MAX_SIGNATURES_LEN)?;

        let (manifest, signature) = (read(input, manifest_len)?, read(input, signature_len)?);
        let signed = Sha256::new().chain_update(&header).chain_update(&manifest);
        let id = signed.clone().finalize().into();
        let key = options.public_key;
        let unsigned = || Error::Signature { reason: "the payload is not signed".into() };
        match key {
            Some(_) if major == Major::Ab && signature.is_empty() => return Err(unsigned()),
            Some(key) if major == Major::Ab => key.verify("the manifest", &id, &signature)?,
            _ => {}
        }

        let manifest = Manifest::decode(&manifest[..])
            .map_err(|error| Error::corrupt(format!("the manifest cannot be read: {error}")))?;
        if u64::from(manifest.block_size()) != BLOCK_LEN {
            return Err(Error::unsupported(format!("blocks of {} bytes", manifest.block_size())));
        }
        let signatures_len = manifest.signatures_size();
        check_limit("the payload's signature", signatures_len, MAX_SIGNATURES_LEN)?;
        if key.is_some() && signatures_len == 0 {
            return Err(unsigned());
        }
        let reader = Self {
            major,
            id,
            metadata_len: header.len() as u64 + manifest_len + signature_len,
            input,
            signed,
            at: 0,
            blobs_len: blobs_len(&manifest)?,
            signatures_len,
            key,
            // A signature covers every byte.
            skip: options.skip.filter(|_| key.is_none()),
            max_blob_len: options.max_expanded,
        };
        Ok((reader, manifest))
    }

    /// The blob of `operation`, checked against its hash. Earlier blobs that nobody asked for are
    /// passed over, which is how an update resumes.
    pub fn blob(&mut self, operation: &Operation) -> Result<Vec<u8>> {
        let (at, len) = (operation.data_offset(), operation.data_length());
        if len == 0 {
            return Ok(Vec::new());
        }
        check_limit("an operation's data", len, self.max_blob_len)?;
        self.skip_to(at)?;
        let blob = read(self.input, len)?;
        self.signed.update(&blob);
        self.at += len;
        ensure!(
            operation.data_sha256.as_ref().is_none_or(|hash| Sha256::digest(&blob)[..] == hash[..]),
            "the {} data at offset {at} has the wrong SHA-256",
            operation.kind_name()
        );
        Ok(blob)
    }

    /// Reads to the end and, given a public key, checks the payload's signature.
    pub fn finish(mut self) -> Result<()> {
        self.skip_to(self.blobs_len)?;
        let signatures = read(self.input, self.signatures_len)?;
        let left_over = io::copy(&mut self.input.take(1), &mut io::sink())?;
        ensure!(left_over == 0, "the payload has bytes left over");
        let hash = self.signed.finalize().into();
        self.key.map_or(Ok(()), |key| key.verify("the payload", &hash, &signatures))
    }

    fn skip_to(&mut self, at: u64) -> Result<()> {
        ensure!(at >= self.at, "the blobs are not in the order of their operations");
        match self.skip {
            Some(skip) => skip(at - self.at),
            None => copy(self.input, at - self.at, &mut self.signed)?,
        }
        self.at = at;
        Ok(())
    }
}

/// Where the blobs end. They must come in the order of their operations.
fn blobs_len(manifest: &Manifest) -> Result<u64> {
    let mut end = 0;
    for operation in manifest.listings().flat_map(|image| image.operations) {
        let (at, len) = (operation.data_offset(), operation.data_length());
        if len > 0 {
            ensure!(at >= end, "the blobs are not in the order of their operations");
            end = at.checked_add(len).ok_or_else(|| Error::corrupt("a blob is endless"))?;
        }
    }
    if manifest.signatures_size() == 0 {
        return Ok(end);
    }
    ensure!(manifest.signatures_offset() >= end, "the signature lies among the blobs");
    Ok(manifest.signatures_offset())
}

/// Memory follows the bytes that arrive, not `len`.
fn read(input: &mut dyn Read, len: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    copy(input, len, &mut bytes)?;
    Ok(bytes)
}

/// A failure of the input stays an I/O error: unlike a damaged payload, it is worth another try.
fn copy(input: &mut dyn Read, len: u64, out: &mut impl Write) -> Result<()> {
    ensure!(io::copy(&mut input.take(len), out)? == len, "the payload is truncated");
    Ok(())
}
