//! The header, and the messages of `proto/crau.proto`.

use crate::bytes::Reader;
use crate::error::ensure;
use crate::{Error, Format, Result};

mod proto {
    include!(concat!(env!("OUT_DIR"), "/crau.rs"));
}
pub use proto::operation::Kind;
#[cfg(feature = "generate")]
pub use proto::signatures::Signature;
pub use proto::{Extent, ImageInfo, Manifest, Operation, Partition, Signatures};

pub const MAGIC: &[u8] = b"CrAU";
/// The length of the magic and the major version.
pub const PREFIX_LEN: usize = 12;
pub const BLOCK_LEN: u64 = 4096;
/// The first block of an extent that lies nowhere on the disk.
pub const SPARSE_HOLE: u64 = u64::MAX;

pub const WRONG_RESULT: &str = "the new image has the wrong SHA-256";

pub type Hash = [u8; 32];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Major {
    InPlace = 1,
    Ab = 2,
}

impl Major {
    pub fn of(payload: &[u8]) -> Result<Self> {
        let mut header = Reader::new(payload, "the payload");
        if header.take(MAGIC.len() as u64)? != MAGIC {
            return Err(Error::unsupported("the patch is not a CrAU payload"));
        }
        match header.u64_be()? {
            1 => Ok(Self::InPlace),
            2 => Ok(Self::Ab),
            other => Err(Error::unsupported(format!("CrAU major version {other}"))),
        }
    }
}

pub fn format_of(payload: &[u8]) -> Result<Format> {
    match Major::of(payload)? {
        Major::InPlace => Ok(Format::CrauInPlace),
        Major::Ab => Ok(Format::Crau),
    }
}

/// What a manifest says of one image.
#[derive(Clone, Copy)]
pub struct Listing<'a> {
    pub name: &'a str,
    pub operations: &'a [Operation],
    pub old_info: Option<&'a ImageInfo>,
    pub new_info: Option<&'a ImageInfo>,
}

impl Manifest {
    /// The name by which to choose the main image of a payload of major version 1.
    pub const MAIN_IMAGE: &str = "image";
    /// The names of the other images that such a payload may have.
    pub const PROCEDURES: [&str; 2] = ["kernel", "pcr-policy"];

    /// Every image of either major version, in the order of their blobs.
    pub fn listings(&self) -> impl Iterator<Item = Listing<'_>> {
        let main = (Self::MAIN_IMAGE, &self.operations, &self.old_info, &self.new_info);
        let [kernel, pcr_policy] = Self::PROCEDURES;
        let procedures = self.procedures.iter().map(move |it| {
            let name = match it.kind.map(proto::procedure::Kind::try_from) {
                Some(Ok(proto::procedure::Kind::Kernel)) => kernel,
                Some(Ok(proto::procedure::Kind::PcrPolicy)) => pcr_policy,
                _ => "unknown",
            };
            (name, &it.operations, &it.old_info, &it.new_info)
        });
        let partitions = (self.partitions.iter())
            .map(|it| (it.name.as_str(), &it.operations, &it.old_info, &it.new_info));
        let all = [main].into_iter().chain(procedures).chain(partitions);
        all.map(|(name, operations, old_info, new_info)| Listing {
            name,
            operations,
            old_info: old_info.as_ref(),
            new_info: new_info.as_ref(),
        })
    }
}

impl Operation {
    /// The kind, which must be among `supported`.
    pub fn kind_among(&self, supported: &[Kind]) -> Result<Kind> {
        let kind = Kind::try_from(self.kind).ok().filter(|kind| supported.contains(kind));
        kind.ok_or_else(|| Error::unsupported(format!("the operation {}", self.kind_name())))
    }

    pub fn kind_name(&self) -> String {
        Kind::try_from(self.kind)
            .map_or_else(|_| format!("number {}", self.kind), |kind| kind.as_str_name().into())
    }
}

/// An image's length and hash.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Identity {
    pub len: u64,
    pub hash: Hash,
}

impl Identity {
    /// Keeps every sum of offsets far from overflow.
    pub const MAX_LEN: u64 = 1 << 56;

    /// `side` is "old" or "new".
    pub fn read(info: Option<&ImageInfo>, side: &str) -> Result<Self> {
        let stated = info.and_then(|info| Some((info.size?, info.sha256().try_into().ok()?)));
        let (len, hash) = stated.ok_or_else(|| {
            Error::corrupt(format!("the manifest lacks the {side} image's size or hash"))
        })?;
        ensure!(len <= Self::MAX_LEN, "the {side} image is said to have {len} bytes");
        Ok(Self { len, hash })
    }

    /// The last block may be partial.
    pub fn blocks(self) -> u64 {
        self.len.div_ceil(BLOCK_LEN)
    }
}

#[cfg(feature = "generate")]
impl ImageInfo {
    pub fn of(image: &[u8]) -> Self {
        use sha2::{Digest, Sha256};
        Self { size: Some(image.len() as u64), sha256: Some(Sha256::digest(image).to_vec()) }
    }
}
