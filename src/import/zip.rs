//! The members of a zip.

use std::io::{Cursor, Read};
use std::ops::Range;

use zip::{CompressionMethod, System, ZipArchive};

use super::{Collector, Member, Result, SPECIAL, invalid, refuse};

/// The bits of a Unix mode that give a member's kind, and the kinds beside folder and link that can be
/// released: a file, and none stated.
const KIND: u32 = 0o170000;
const FILE_KINDS: [u32; 2] = [0o100000, 0];
/// More than any link's target has.
const MAX_TARGET_LEN: u64 = 8 << 10;
/// A record of the central directory. A name, an extra field and a comment follow it.
const RECORD_MAGIC: &[u8] = b"PK\x01\x02";
const RECORD_LEN: usize = 46;
const TEXT_LENGTHS: Range<usize> = 28..34;

pub fn read(upload: &[u8], collector: &mut Collector) -> Result<()> {
    let damaged = |error| invalid(format_args!("its zip cannot be read: {error}"));
    let mut archive = ZipArchive::new(Cursor::new(upload)).map_err(damaged)?;
    // The library keeps only the last member of a name.
    if count_records(upload, archive.central_directory_start()) > archive.len() {
        return Err(invalid("a name is in it twice"));
    }
    for index in 0..archive.len() {
        let raw = archive.by_index_raw(index).map_err(damaged)?;
        if ![CompressionMethod::STORE, CompressionMethod::DEFLATE].contains(&raw.compression()) {
            return Err(refuse(raw.name_raw(), "is neither stored nor deflated"));
        }
        drop(raw);
        let mut member = archive.by_index(index).map_err(damaged)?;
        // Windows writes names in a code page, and some of its tools write backslashes.
        let name = &match member.system() {
            System::Dos => member.name().map_err(damaged)?.replace('\\', "/").into_bytes(),
            _ => member.name_raw().to_vec(),
        };
        let mode = member.unix_mode().unwrap_or(0);
        if name.ends_with(b"/") {
            collector.add(name, Member::Folder)?;
        } else if member.is_symlink() {
            let mut target = Vec::new();
            let read = member.by_ref().take(MAX_TARGET_LEN).read_to_end(&mut target);
            read.map_err(|error| damaged(error.into()))?;
            collector.add(name, Member::Link(target))?;
        } else if FILE_KINDS.contains(&(mode & KIND)) {
            collector.file(name, mode, member.size(), &mut member)?;
        } else {
            return Err(refuse(name, SPECIAL));
        }
    }
    Ok(())
}

/// The records of the central directory that begins at `start`.
fn count_records(zip: &[u8], start: u64) -> usize {
    let record_at = |at: usize| {
        let header: &[u8; RECORD_LEN] = zip.get(at..)?.first_chunk()?;
        let lengths = header[TEXT_LENGTHS].as_chunks().0.iter();
        let texts_len: usize = lengths.map(|&len| usize::from(u16::from_le_bytes(len))).sum();
        header.starts_with(RECORD_MAGIC).then_some(at + RECORD_LEN + texts_len)
    };
    std::iter::successors(usize::try_from(start).ok().and_then(record_at), |&end| record_at(end))
        .count()
}
