//! The table of page hashes in a Mach-O code signature. Every hash changes with its page and none
//! compresses, so the delta carries zeros and the decoder hashes its own output.

use std::io::{self, Write};

use sha2::{Digest, Sha256};

use crate::Result;
use crate::coding::{Coder, Number};
use crate::error::{check_limit, ensure};
use crate::native::parameters::Frame;

const HASH_LEN: usize = 32;

/// The SHA-256 of each of `count` pages from `start` on stands at `table`, which lies after them.
#[derive(Debug, Clone, Copy, Default)]
pub struct PageHashes {
    start: usize,
    page_bits: u32,
    count: usize,
    table: usize,
}

impl PageHashes {
    /// The table in the image that lies at `start` of a file, if it hashes the first page.
    #[cfg(feature = "generate")]
    pub fn find(image: &[u8], start: usize) -> Option<Self> {
        [12, 14].into_iter().find_map(|page_bits| {
            let first = Sha256::digest(image.get(..1 << page_bits)?);
            let table = memchr::memmem::rfind(image, &first)?;
            let pairs = image[..table]
                .chunks_exact(1 << page_bits)
                .zip(image[table..].chunks_exact(HASH_LEN));
            let count = pairs.take_while(|(page, hash)| Sha256::digest(page)[..] == **hash).count();
            (count > 0).then_some(Self { start, page_bits, count, table: start + table })
        })
    }

    pub fn table(&self) -> std::ops::Range<usize> {
        self.table..self.table + self.count * HASH_LEN
    }

    fn pages_end(&self) -> usize {
        self.start + (self.count << self.page_bits)
    }
}

/// Codes a list of tables that lie in order and apart in the new file.
pub fn code_all(coder: &mut impl Coder, tables: &mut Vec<PageHashes>, frame: Frame) -> Result<()> {
    let Frame { new_len, max_memory, .. } = frame;
    let (mut number, mut end) = (Number::default(), 0);
    for index in 0..number.code(coder, tables.len() as u64) as usize {
        let known = tables.get(index).copied().unwrap_or_default();
        let fields = [
            known.start.wrapping_sub(end),
            known.page_bits as usize,
            known.count,
            known.table - known.pages_end(),
        ];
        let [skip, page_bits, count, padding] =
            fields.map(|field| u128::from(number.code(coder, field as u64)));
        ensure!(
            (9..=20).contains(&page_bits) && count > 0 && !coder.has_run_dry(),
            "a signature's pages are out of range"
        );
        let table = end as u128 + skip + (count << page_bits) + padding;
        ensure!(
            table + count * HASH_LEN as u128 <= new_len as u128,
            "a signature lies outside the new file"
        );
        check_limit(
            "the memory for page hashes",
            (count as u64 + index as u64) * HASH_LEN as u64,
            max_memory,
        )?;
        let hashes = PageHashes {
            start: end + skip as usize,
            page_bits: page_bits as u32,
            count: count as usize,
            table: table as usize,
        };
        end = hashes.table().end;
        if index == tables.len() {
            tables.push(hashes);
        }
    }
    Ok(())
}

/// Passes a new file on, with the hashes of its pages in place of each table's bytes.
pub struct PageHasher<'a> {
    out: &'a mut dyn Write,
    pending: &'a [PageHashes],
    at: usize,
    page: Sha256,
    hashes: Vec<u8>,
}

impl<'a> PageHasher<'a> {
    pub fn new(out: &'a mut dyn Write, tables: &'a [PageHashes]) -> Self {
        Self { out, pending: tables, at: 0, page: Sha256::new(), hashes: Vec::new() }
    }
}

impl Write for PageHasher<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(next) = self.pending.first() else { return self.out.write(bytes) };
        let until = |end: usize| &bytes[..bytes.len().min(end - self.at)];
        let written = if self.at < next.start {
            until(next.start)
        } else if self.at < next.pages_end() {
            let page_end = next.start + ((self.hashes.len() / HASH_LEN + 1) << next.page_bits);
            self.page.update(until(page_end));
            if self.at + bytes.len() >= page_end {
                self.hashes.extend(self.page.finalize_reset());
            }
            until(page_end)
        } else if self.at < next.table {
            until(next.table)
        } else {
            &self.hashes[self.at - next.table..][..until(next.table().end).len()]
        };
        self.out.write_all(written)?;
        let len = written.len();
        self.at += len;
        if self.at == next.table().end {
            self.pending = &self.pending[1..];
            self.hashes.clear();
        }
        Ok(len)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
