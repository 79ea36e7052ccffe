//! The canonical tar: GNU's format, with no times or owners.
//!
//! A release's hash covers these bytes, so they may never change, nor depend on a library.

use std::io::BufRead;
use std::ops::Range;

use super::rules::MAX_PATH_LEN;
use super::{Entry, Kind};
use crate::Result;
use crate::bytes::Reader;
use crate::container::tar::{self, BLOCK_LEN, CHECKSUM, NAME, SIZE, TIME};
use crate::error::ensure;

const MODE: Range<usize> = 100..108;
const OWNER: Range<usize> = 108..116;
const GROUP: Range<usize> = 116..124;
const TYPE: usize = 156;
const TARGET: Range<usize> = 157..257;
const MAGIC: Range<usize> = 257..265;

const FILE: u8 = b'0';
const LINK: u8 = b'2';
const FOLDER: u8 = b'5';
/// These records hold the next one's path or target, if that does not fit its field.
const LONG_PATH: u8 = b'L';
const LONG_TARGET: u8 = b'K';

/// What follows the last entry.
pub const END: [u8; 2 * BLOCK_LEN] = [0; _];

/// All that comes before an entry's content.
pub fn head(entry: &Entry) -> Vec<u8> {
    let (code, mode, target): (_, _, &[u8]) = match &entry.kind {
        Kind::Folder => (FOLDER, 0o755, b""),
        Kind::Link(target) => (LINK, 0o777, target),
        Kind::File(file) => (FILE, if file.is_executable { 0o755 } else { 0o644 }, b""),
    };
    let mut head = Vec::new();
    for (code, text) in [(LONG_PATH, &entry.path[..]), (LONG_TARGET, target)] {
        if text.len() > NAME.len() {
            head.extend(block(code, 0o644, b"././@LongLink", b"", text.len() as u64 + 1));
            head.extend(text);
            head.resize((head.len() + 1).next_multiple_of(BLOCK_LEN), 0);
        }
    }
    head.extend(block(code, mode, &entry.path, target, entry.size()));
    head
}

/// The length of [`head`].
pub fn head_len(entry: &Entry) -> u64 {
    let target_len = if let Kind::Link(target) = &entry.kind { target.len() } else { 0 };
    let long = [entry.path.len(), target_len].into_iter().filter(|&len| len > NAME.len());
    let blocks: usize = long.map(|len| 1 + (len + 1).div_ceil(BLOCK_LEN)).sum();
    ((1 + blocks) * BLOCK_LEN) as u64
}

/// The zeros after `len` bytes of content.
pub fn padding(len: u64) -> &'static [u8] {
    &END[..len.wrapping_neg() as usize % BLOCK_LEN]
}

/// Reads the next head, or the end. A file has no hash yet.
pub fn read_head(reader: &mut Reader<impl BufRead>) -> Result<Option<Entry>> {
    let mut block: [u8; BLOCK_LEN] = reader.array()?;
    if block == [0; _] {
        return reader.array::<BLOCK_LEN>().map(|_| None);
    }
    let mut long = |code| {
        let Some(len) = tar::size(&block).filter(|_| block[TYPE] == code) else { return Ok(None) };
        ensure!(len <= MAX_PATH_LEN as u64 + 1, "a path in the archive is too long");
        let mut text = Vec::new();
        reader.copy_to(len + padding(len).len() as u64, &mut text)?;
        block = reader.array()?;
        Ok(Some(before_nul(&text)))
    };
    let (path, target) = (long(LONG_PATH)?, long(LONG_TARGET)?);
    let kind = match block[TYPE] {
        FOLDER => Kind::Folder,
        LINK => Kind::Link(target.unwrap_or_else(|| before_nul(&block[TARGET]))),
        _ => Kind::unhashed(tar::size(&block).unwrap_or(0), tar::octal(&block[MODE]) & 1 != 0),
    };
    let entry = Entry { path: path.unwrap_or_else(|| before_nul(&block[NAME])), kind };
    ensure!(head(&entry).ends_with(&block), "the archive is not a canonical tar");
    Ok(Some(entry))
}

fn before_nul(text: &[u8]) -> Vec<u8> {
    text.iter().copied().take_while(|&byte| byte != 0).collect()
}

fn block(code: u8, mode: u64, path: &[u8], target: &[u8], size: u64) -> [u8; BLOCK_LEN] {
    let mut block = [0; BLOCK_LEN];
    for (field, text) in [(NAME, path), (TARGET, target), (MAGIC, b"ustar  ")] {
        block[field].iter_mut().zip(text).for_each(|(place, &byte)| *place = byte);
    }
    for (field, number) in [(MODE, mode), (OWNER, 0), (GROUP, 0), (SIZE, size), (TIME, 0)] {
        put_number(&mut block[field], number);
    }
    block[TYPE] = code;
    let checksum = tar::checksum(&block);
    put_number(&mut block[CHECKSUM], checksum);
    block
}

/// Octal digits and a NUL, or GNU's binary form if those do not suffice.
fn put_number(field: &mut [u8], number: u64) {
    let digits = field.len() - 1;
    if number >> (3 * digits) == 0 {
        field[..digits].fill(b'0');
        tar::xor_octal(field, number);
    } else {
        field[0] = 0x80;
        field[digits - 7..].copy_from_slice(&number.to_be_bytes());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_head_is_read_as_it_was_written_at_every_border() {
        for len in [1, 100, 101, 511, 512, MAX_PATH_LEN] {
            let sizes = [0, (8 << 30) - 1, 8 << 30].map(|size| Kind::unhashed(size, size == 0));
            for kind in sizes.into_iter().chain([Kind::Folder, Kind::Link(vec![b't'; len])]) {
                let entry = Entry { path: vec![b'p'; len], kind };
                let head = head(&entry);
                assert_eq!(head.len() as u64, head_len(&entry));
                assert_eq!(read_head(&mut Reader::new(&head[..], "it")).unwrap(), Some(entry));
            }
        }
    }
}
