//! Predicts the heads and tails of one level's records.
//!
//! A head is first *masked*: each field that follows from the body is exclusive-ored with its
//! value, and timestamps are taken out. The rest is compared with a prediction from earlier records.
//! Every function takes any bytes, since a wrong prediction only costs space.

use super::layout::xor;
use super::times::{Clock, Field};
use super::zip::{self, Directory};
use crate::container::scan::Kind;
use crate::container::{ar, tar};

/// What is known of a body once it has been written.
#[derive(Clone, Copy, Default)]
pub struct Facts {
    pub stored_len: u64,
    /// These two are zero unless the content is in the flat form.
    pub plain_len: u64,
    pub checksum: u32,
}

/// The checksum that a kind of record keeps of its content.
pub enum Checksum {
    None,
    Crc(crc32fast::Hasher),
    Adler(adler2::Adler32),
}

impl Checksum {
    pub fn of(kind: Kind) -> Self {
        match kind {
            Kind::ZipEntry | Kind::Gzip => Self::Crc(crc32fast::Hasher::new()),
            Kind::Zlib => Self::Adler(adler2::Adler32::new()),
            _ => Self::None,
        }
    }

    pub fn update(&mut self, bytes: &[u8]) {
        match self {
            Self::None => {}
            Self::Crc(crc) => crc.update(bytes),
            Self::Adler(adler) => adler.write_slice(bytes),
        }
    }

    pub fn finish(self) -> u32 {
        match self {
            Self::None => 0,
            Self::Crc(crc) => crc.finalize(),
            Self::Adler(adler) => adler.checksum(),
        }
    }
}

#[derive(Default)]
pub struct Model {
    pub zip: Directory,
    /// The last masked head of a tar or `ar` entry, without its name.
    template: Vec<u8>,
}

impl Model {
    /// The masked head that is expected at offset `at`.
    pub fn predict_head(&self, kind: Kind, at: u64) -> Vec<u8> {
        match kind {
            Kind::ZipListing => self.zip.predict_listing(),
            Kind::ZipEnd => self.zip.predict_end(at),
            Kind::Tar | Kind::Ar => self.template.clone(),
            Kind::ZipEntry | Kind::Gzip | Kind::Zlib => Vec::new(),
        }
    }

    pub fn saw_masked_head(&mut self, kind: Kind, masked: &[u8]) {
        let names = match kind {
            Kind::Tar => [tar::NAME, tar::PREFIX],
            Kind::Ar => [ar::NAME, 0..0],
            _ => return,
        };
        self.template = masked.to_vec();
        for name in names {
            self.template.get_mut(name).unwrap_or_default().fill(0);
        }
    }

    pub fn predict_tail(&self, kind: Kind, head: &[u8], facts: Facts) -> Vec<u8> {
        let padding = |unit: usize| facts.stored_len.wrapping_neg() as usize % unit;
        match kind {
            Kind::ZipEntry => self.zip.predict_descriptor(head, facts),
            Kind::Gzip => [facts.checksum, facts.plain_len as u32].map(u32::to_le_bytes).concat(),
            Kind::Zlib => facts.checksum.to_be_bytes().to_vec(),
            Kind::Tar => vec![0; padding(tar::BLOCK_LEN)],
            Kind::Ar => vec![b'\n'; padding(2)],
            Kind::ZipListing | Kind::ZipEnd => Vec::new(),
        }
    }

    /// Learns from the whole record at offset `at`.
    pub fn saw(&mut self, kind: Kind, at: u64, head: &[u8], tail: &[u8]) {
        match kind {
            Kind::ZipEntry => self.zip.saw_entry(at, head, tail),
            Kind::ZipListing => self.zip.saw_listing(at, head),
            Kind::ZipEnd => self.zip.saw_end(head),
            _ => {}
        }
    }
}

/// Masks, or unmasks, the fields that follow from the body.
pub fn mask_sizes(kind: Kind, head: &mut [u8], facts: Facts) {
    match (kind, head.len()) {
        (Kind::ZipEntry, _) => zip::mask_sizes(head, facts),
        (Kind::Tar, tar::BLOCK_LEN) => tar::xor_octal(&mut head[tar::SIZE], facts.stored_len),
        (Kind::Ar, ar::HEADER_LEN) => {
            xor(&mut head[ar::SIZE], format!("{:<10}", facts.stored_len).as_bytes());
        }
        _ => {}
    }
}

/// Masks, or unmasks, the fields that follow from the rest of the head, which must be whole.
pub fn mask_own(kind: Kind, head: &mut [u8]) {
    match (kind, head.len()) {
        (Kind::ZipEntry, _) => zip::mask_name_len(head),
        (Kind::Tar, tar::BLOCK_LEN) => {
            let checksum = tar::checksum(head);
            tar::xor_octal(&mut head[tar::CHECKSUM], checksum);
        }
        _ => {}
    }
}

pub fn time_fields(kind: Kind, head: &[u8]) -> Vec<Field> {
    match (kind, head.len()) {
        (Kind::ZipEntry, _) => zip::time_fields(head),
        (Kind::Tar, tar::BLOCK_LEN) => vec![Field(Clock::Tar, tar::TIME)],
        _ => Vec::new(),
    }
}
