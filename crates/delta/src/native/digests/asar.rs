//! Electron's asar archive: a JSON index, and then the files, stored. The index has the SHA-256 of
//! each file and of each of its blocks.

use std::ops::Range;

use serde_json::Value;

use super::manifests::Name;
use crate::bytes::Reader;

/// Every writer hashes blocks of this length. A file of one block has the same digest as that.
const BLOCK_LEN: usize = 4 << 20;
/// Four words of 32 bits come before the index: 4, and then three nested lengths.
const INDEX_START: usize = 16;

pub struct Asar {
    pub index: Range<usize>,
    /// The blocks of its files, in order and apart. They may lie past the bytes that were read.
    pub blocks: Vec<(Name, Range<usize>)>,
}

impl Asar {
    /// The archive that `bytes` start with. They need hold no more of it than the index, and blocks
    /// that end past `max_len` are left out.
    pub fn read(bytes: &[u8], max_len: usize) -> Option<Self> {
        let mut header = Reader::new(bytes.strip_prefix(&4u32.to_le_bytes())?, "");
        let mut word = || header.u32_le().ok().map(|it| it as usize);
        let (content_start, _, index_len) = (word()?.checked_add(8)?, word()?, word()?);
        let index = INDEX_START..INDEX_START.checked_add(index_len)?;
        let json = bytes.get(index.clone()).filter(|it| it.starts_with(br#"{"files":"#))?;
        let mut files = Vec::new();
        list(&serde_json::from_slice(json).ok()?, Name::default(), &mut files);
        files.sort_by_key(|(_, file)| file.start);

        let (mut blocks, mut at) = (Vec::new(), index.end);
        for (name, file) in files {
            let [start, end] = [file.start, file.end].map(|it| it.saturating_add(content_start));
            if at <= start && end <= max_len {
                let starts = (start..end).step_by(BLOCK_LEN).enumerate();
                blocks.extend(starts.map(|(number, start)| {
                    (name.and(number), start..end.min(start.saturating_add(BLOCK_LEN)))
                }));
                at = end;
            }
        }
        Some(Self { index, blocks })
    }
}

/// Adds the files at or under `entry`. The JSON parser bounds the depth.
fn list(entry: &Value, name: Name, files: &mut Vec<(Name, Range<usize>)>) {
    for (child, entry) in entry["files"].as_object().into_iter().flatten() {
        list(entry, name.and(child), files);
    }
    files.extend(extent(entry).map(|range| (name, range)));
}

/// Links, folders and files that are left unpacked have no offset.
fn extent(entry: &Value) -> Option<Range<usize>> {
    let start: usize = entry["offset"].as_str()?.parse().ok()?;
    Some(start..start.checked_add(entry["size"].as_u64()?.try_into().ok()?)?)
}
