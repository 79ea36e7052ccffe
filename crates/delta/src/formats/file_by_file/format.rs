//! The header, which is big-endian. The inner delta follows it.

use std::io::BufRead;
use std::ops::Range;

use crate::bytes::Reader;
use crate::codec::deflate::zlib::{Settings, Strategy};
use crate::error::{check_limit, ensure};
use crate::{Error, Result};

pub const MAGIC: &[u8] = b"GFbFv1_0";
/// The stock applier keeps blob sizes in a Java `int`.
pub const MAX_BLOB_LEN: u64 = i32::MAX as u64;

/// A range of the new blob that the applier deflates.
pub struct Recompression {
    pub range: Range<u64>,
    pub settings: Settings,
}

pub struct Header {
    pub old_blob_len: u64,
    /// The raw deflate streams of the old archive that are inflated in its blob.
    pub inflations: Vec<Range<u64>>,
    pub recompressions: Vec<Recompression>,
    pub new_blob_len: u64,
    pub delta_len: u64,
}

impl Header {
    /// Reads the header, in at most about `memory_limit` bytes.
    pub fn read(patch: &mut Reader<impl BufRead>, memory_limit: u64) -> Result<Self> {
        ensure!(patch.array::<8>()? == MAGIC, "the File-by-File magic is missing");
        let _flags = patch.u32_be()?;
        let old_blob_len = read_size(patch)?;
        let inflations = read_operations(patch, memory_limit, |_, range| Ok(range))?;
        let recompressions = read_operations(patch, memory_limit, |patch, range| {
            Ok(Recompression { range, settings: read_settings(patch)? })
        })?;

        let (deltas, delta_format) = (patch.u32_be()?, patch.u8()?);
        if (deltas, delta_format) != (1, 0) {
            return Err(Error::unsupported(format!(
                "File-by-File v1 has one bsdiff delta, not {deltas} of format {delta_format}"
            )));
        }
        let (old_region, new_region) = (read_range(patch)?, read_range(patch)?);
        ensure!(old_region == (0..old_blob_len), "the delta does not cover the old blob");
        ensure!(new_region.start == 0, "the delta does not cover the new blob");
        ensure!(
            recompressions.last().is_none_or(|last| last.range.end <= new_region.end),
            "a recompression runs past the new blob"
        );
        let delta_len = patch.u64_be()?;
        Ok(Self {
            old_blob_len,
            inflations,
            recompressions,
            new_blob_len: new_region.end,
            delta_len,
        })
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let range =
            |range: &Range<u64>| [range.start, range.end - range.start].map(u64::to_be_bytes);
        let mut bytes = [MAGIC, &[0; 4], &self.old_blob_len.to_be_bytes()].concat();
        bytes.extend((self.inflations.len() as u32).to_be_bytes());
        for inflation in &self.inflations {
            bytes.extend(range(inflation).as_flattened());
        }
        bytes.extend((self.recompressions.len() as u32).to_be_bytes());
        for Recompression { range: plain, settings } in &self.recompressions {
            bytes.extend(range(plain).as_flattened());
            bytes.extend([0, settings.level, settings.strategy as u8, u8::from(!settings.wrapped)]);
        }
        bytes.extend([0, 0, 0, 1, 0]);
        bytes.extend(range(&(0..self.old_blob_len)).as_flattened());
        bytes.extend(range(&(0..self.new_blob_len)).as_flattened());
        bytes.extend(self.delta_len.to_be_bytes());
        bytes
    }
}

/// A count, then that many operations, each of which starts with a range after the last one's.
fn read_operations<R: BufRead, T>(
    patch: &mut Reader<R>,
    memory_limit: u64,
    finish: impl Fn(&mut Reader<R>, Range<u64>) -> Result<T>,
) -> Result<Vec<T>> {
    let mut operations = Vec::new();
    let mut end = 0;
    for _ in 0..patch.u32_be()? {
        let range = read_range(patch)?;
        ensure!(range.start >= end, "operations overlap or are out of order at byte {end}");
        end = range.end;
        operations.push(finish(patch, range)?);
        check_limit("the list of operations", size_of_val(&operations[..]) as u64, memory_limit)?;
    }
    Ok(operations)
}

fn read_size(patch: &mut Reader<impl BufRead>) -> Result<u64> {
    let size = patch.u64_be()?;
    ensure!(size <= MAX_BLOB_LEN, "a size of {size} is more than File-by-File allows");
    Ok(size)
}

fn read_range(patch: &mut Reader<impl BufRead>) -> Result<Range<u64>> {
    let start = read_size(patch)?;
    Ok(start..start + read_size(patch)?)
}

fn read_settings(patch: &mut Reader<impl BufRead>) -> Result<Settings> {
    let [window, level, strategy, raw] = patch.array()?;
    if window != 0 {
        return Err(Error::unsupported(format!("deflate compatibility window {window}")));
    }
    ensure!((1..=9).contains(&level), "deflate level {level} does not exist");
    ensure!(raw <= 1, "wrap mode {raw} does not exist");
    let Some(&strategy) = Strategy::ALL[..3].get(usize::from(strategy)) else {
        return Err(Error::corrupt(format!("deflate strategy {strategy} does not exist")));
    };
    Ok(Settings { level, strategy, wrapped: raw == 0 })
}
