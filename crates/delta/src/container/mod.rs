//! Where the parts of an archive lie. Nothing here fails on a damaged archive: what cannot be
//! understood is simply not listed, and is patched as plain bytes.
//!
//! [`zip`], [`gzip`], [`tar`] and [`ar`] know the headers. On them, `members` lists what an archive
//! says it holds, and [`scan`] finds every header in any bytes, from front to back.
//! `ext4` lists the files of a disk image.

pub mod ar;
#[cfg(feature = "generate")]
pub mod ext4;
pub mod gzip;
#[cfg(feature = "generate")]
mod members;
pub mod scan;
#[cfg(feature = "generate")]
mod streams;
pub mod tar;
pub mod zip;

#[cfg(feature = "generate")]
pub use self::{
    members::{Member, members},
    streams::{DeflateStream, deflate_streams, embedded_deflate_streams},
};
use crate::codec::deflate::{InflateError, measure};

/// How a member's content is kept.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Method {
    Stored,
    Deflate,
    /// Encrypted, or compressed in some other way.
    Other,
}

/// Finds the ends of deflate streams, within one limit for them all.
struct Gauge {
    room: u64,
    exhausted: bool,
}

impl Gauge {
    /// The length of the stream that `bytes` start with, and that of its content.
    fn measure(&mut self, bytes: &[u8]) -> Option<(usize, u64)> {
        let measured = measure(bytes, self.room);
        self.exhausted |= measured == Err(InflateError::TooLong);
        measured.ok().inspect(|(_, plain_len)| self.room -= plain_len)
    }
}
