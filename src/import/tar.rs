//! The members of a tar, bare or compressed.

use std::cell::Cell;
use std::fmt::Display;
use std::io::{self, Read};

use patchway_delta::folder::Manifest;
use tar::{Archive, Entry, EntryType, Header};

use super::{Collector, Error, HEADER_LEN, Member, Result, SPECIAL, invalid, refuse};

/// The most bytes between two contents. The library holds long names and pax records in memory.
const MAX_HEAD_LEN: u64 = 1 << 20;
/// The most after the last member: zeros, or the manifest of an archive that was compressed.
const MAX_END_LEN: u64 = 16 << 20;

pub fn has_magic(bytes: &[u8]) -> bool {
    bytes.get(257..262) == Some(b"ustar")
}

pub fn read(upload: &[u8], collector: &mut Collector) -> Result<()> {
    let mut plain = patchway_delta::decompressed(upload)?;
    let mut first = Vec::new();
    plain.by_ref().take(HEADER_LEN).read_to_end(&mut first).map_err(damaged)?;
    if !starts_tar(&first) {
        return Err(invalid("it is no zip, and no tar that is bare or in gzip, bzip2, xz or zstd"));
    }

    let meter = &Meter { read: Cell::new(0), limit: Cell::new(MAX_HEAD_LEN) };
    let mut archive = Archive::new(Metered { inner: first.chain(plain), meter });
    for entry in archive.entries().map_err(damaged)? {
        add(&mut entry.map_err(damaged)?, collector, meter)?;
        collector.reach(meter.read.get())?;
        meter.allow(MAX_HEAD_LEN);
    }

    // Only its end shows that the tar was not cut at a member's border, and has a compressor's check.
    meter.allow(MAX_END_LEN);
    let mut end = Vec::new();
    archive.into_inner().read_to_end(&mut end).map_err(damaged)?;
    match &end[..] {
        [] => Err(damaged("it has no end")),
        end if is_zeros(end) || Manifest::parse(end).is_ok() => Ok(()),
        _ => Err(damaged("more follows a block of zeros, as in two tars that were joined")),
    }
}

/// The oldest tars have no magic, so this only asks for a number in a header's checksum.
fn starts_tar(block: &[u8]) -> bool {
    block.len() as u64 == HEADER_LEN
        && (is_zeros(block) || Header::from_byte_slice(block).cksum().is_ok())
}

fn is_zeros(bytes: &[u8]) -> bool {
    bytes.iter().all(|&byte| byte == 0)
}

fn damaged(why: impl Display) -> Error {
    let why = why.to_string().replace(|it: char| it.is_control(), "?");
    invalid(format_args!("it is no whole tar: {why:.200}"))
}

fn add(entry: &mut Entry<impl Read>, collector: &mut Collector, meter: &Meter) -> Result<()> {
    let (name, size) = (&entry.path_bytes().into_owned(), entry.size());
    let target = entry.link_name_bytes().unwrap_or_default().into_owned();
    match entry.header().entry_type() {
        EntryType::Directory => collector.add(name, Member::Folder),
        // The oldest tars mark a folder so.
        EntryType::Regular if name.ends_with(b"/") => collector.add(name, Member::Folder),
        EntryType::Regular | EntryType::Continuous | EntryType::GNUSparse => {
            let mut records = entry.pax_extensions().map_err(damaged)?.into_iter().flatten();
            // The library would take the map of its holes for content.
            if records.any(|it| it.is_ok_and(|it| it.key_bytes().starts_with(b"GNU.sparse."))) {
                return Err(refuse(
                    name,
                    "is a sparse file in pax form; pack it with --format=gnu",
                ));
            }
            meter.allow(size.saturating_add(MAX_HEAD_LEN));
            collector.file(name, entry.header().mode().map_err(damaged)?, size, entry)
        }
        EntryType::Symlink => collector.add(name, Member::Link(target)),
        EntryType::Link => collector.hard_link(name, &target),
        EntryType::XGlobalHeader => Ok(()),
        _ => Err(refuse(name, SPECIAL)),
    }
}

/// How much of the tar has been read, and how much may be.
struct Meter {
    read: Cell<u64>,
    limit: Cell<u64>,
}

impl Meter {
    fn allow(&self, more: u64) {
        self.limit.set(self.read.get().saturating_add(more));
    }
}

struct Metered<'a, R> {
    inner: R,
    meter: &'a Meter,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (len, Meter { read, limit }) = (self.inner.read(buffer)?, self.meter);
        read.set(read.get() + len as u64);
        if read.get() > limit.get() {
            return Err(io::Error::other("it has too much that is no file's content"));
        }
        Ok(len)
    }
}
